//! Sources that send one file after another to random receivers, as in MesoNet.

use serde_json::{Value, json};

use super::population::multiply_counts;
use super::text;
use super::web::SizeLaw;
use crate::base::scale::{Role, Scale, Scaling};
use crate::base::units::{Delay, FlowRate, TraceTime};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sources {
    pub sites: Vec<Site>,
    /// The mean of the exponential pause between files.
    pub think: Delay,
    pub sizes: SizeLaw,
    /// A factor on the size, and the share of files that have it.
    pub larger: Vec<[f64; 2]>,
    /// Of a host's interface, and of a fast one; the share of hosts that have that.
    pub rates: [FlowRate; 2],
    pub fast_share: f64,
    /// The share of sources that give up on a flow which keeps under `least_rate` for as long as `patience`.
    pub impatient_share: f64,
    pub patience: Delay,
    pub min_rate: FlowRate,
    /// The shares of sources whose first pause is none, a third and two thirds of the usual.
    pub startup: [f64; 3],
    pub jumbo: Option<Jumbo>,
}

/// The hosts at one node. A source sends only to receivers in other regions.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Site {
    pub node: String,
    pub class: String,
    pub region: String,
    pub sources: u64,
    pub receivers: u64,
}

/// A time in which the files of one group are larger.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Jumbo {
    pub group: String,
    pub start: TraceTime,
    pub stop: TraceTime,
    pub factor: f64,
}

pub(super) const STARTUP: [&str; 3] = ["sending", "second", "third"];

impl Sources {
    pub fn count(&self) -> u64 {
        self.sites.iter().map(|site| site.sources).sum()
    }

    /// The places of each two sites between which a flow may run, and the share of the first's flows that do.
    pub fn pairs(sites: &[Site]) -> impl Iterator<Item = ([usize; 2], f64)> {
        sites.iter().enumerate().flat_map(move |(from, source)| {
            let others =
                || sites.iter().enumerate().filter(|(_, other)| other.region != source.region);
            let all: u64 = others().map(|(_, other)| other.receivers).sum();
            others()
                .map(move |(to, other)| ([from, to], other.receivers as f64 / all.max(1) as f64))
        })
    }

    pub(super) fn multiply(&mut self, multiply: impl Fn(f64) -> f64) {
        multiply_counts(self.sites.iter_mut().map(|site| &mut site.sources), multiply);
    }

    pub(super) fn to_json(&self) -> Value {
        let Self {
            sites,
            think,
            sizes,
            larger,
            rates,
            fast_share,
            impatient_share,
            patience,
            min_rate,
            startup,
            jumbo,
        } = self;
        let larger = larger.iter().map(|[factor, share]| json!({"factor": factor, "share": share}));
        let jumbo = jumbo.as_ref().map(|Jumbo { group, start, stop, factor }| {
            json!({"group": group, "start": text(start), "stop": text(stop), "factor": factor})
        });
        json!({
            "think": text(think), "sizes": sizes.0, "rate": text(rates[0]), "fast_rate": text(rates[1]),
            "fast_share": fast_share, "impatient_share": impatient_share, "patience": text(patience),
            "least_rate": text(min_rate), "startup": STARTUP.into_iter().zip(*startup).collect::<Value>(),
            "larger": larger.collect::<Value>(), "jumbo": jumbo, "site": sites.iter().map(Site::to_json).collect::<Value>(),
        })
    }
}

impl Site {
    pub(super) fn to_json(&self) -> Value {
        let Self { node, class, region, sources, receivers } = self;
        json!({"node": node, "class": class, "region": region, "sources": sources, "receivers": receivers})
    }
}

/// Receivers only say where flows go, and stay as many.
impl Scale for Sources {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            sites: _,
            think,
            sizes: _,
            larger: _,
            rates,
            fast_share: _,
            impatient_share: _,
            patience,
            min_rate,
            startup: _,
            jumbo: _,
        } = self;
        let mut small = Self {
            think: think.scaled(by),
            rates: rates.map(|rate| rate.scaled(by)),
            patience: patience.scaled(by),
            min_rate: min_rate.scaled(by),
            ..self.clone()
        };
        small.multiply(|count| by.apply(Role::Occupancy, count));
        small
    }
}

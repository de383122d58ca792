//! Sources that send one file after another to random receivers, as in MesoNet.

use super::population::multiply_counts;
use crate::base::scale::{Role, Scale, Scaling};
use crate::base::settings::{apply, table, table_with_own_scale};
use crate::base::units::{Delay, FlowRate, Share, TraceTime};
use crate::model::sizes::SizeLaw;

pub(super) const MAX_SOURCES: u64 = 10_000_000;
pub(super) const MAX_SIZE_FACTOR: f64 = 1e9;

#[apply(table_with_own_scale)]
pub(crate) struct Sources {
    /// The mean of the exponential pause between files.
    #[default(Delay(5.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub think: Delay,
    /// Of files, as for `shrink generate --sizes`.
    #[default(SizeLaw::usual("pareto:mean=150kB,shape=1.5"))]
    pub sizes: SizeLaw,
    /// Of a host's interface.
    #[default(FlowRate(96e6))]
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub rate: FlowRate,
    /// Of a fast host's interface.
    #[default(FlowRate(960e6))]
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub fast_rate: FlowRate,
    /// The share of hosts that are fast.
    #[schemars(with = "Share")]
    pub fast_share: f64,
    /// The share of sources that give up on a flow which keeps under `least_rate` for as long as `patience`.
    #[schemars(with = "Share")]
    pub impatient_share: f64,
    /// Between two looks at a flow.
    #[default(Delay(10.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub patience: Delay,
    /// Below which they give up.
    #[default(FlowRate(120e3))]
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub least_rate: FlowRate,
    pub startup: Startup,
    /// Kinds of larger files.
    pub larger: Vec<Larger>,
    pub jumbo: Option<Jumbo>,
    #[serde(rename = "site")]
    pub sites: Vec<Site>,
}

/// The hosts at one node.
#[apply(table)]
pub(crate) struct Site {
    /// Where they are.
    #[schemars(example = &"r1")]
    pub node: String,
    /// For the groups.
    #[schemars(example = &"N")]
    pub class: String,
    /// No flow stays within one. Default: the node.
    pub region: String,
    /// How many hosts send.
    #[schemars(range(min = 0, max = 100 * MAX_SOURCES))]
    pub sources: u64,
    /// How many receive.
    #[schemars(range(min = 0, max = 100 * MAX_SOURCES))]
    pub receivers: u64,
}

/// The shares of sources whose first pause is shorter than usual.
#[apply(table)]
#[derive(Copy)]
pub(crate) struct Startup {
    /// They have none.
    #[default(0.25)]
    #[schemars(with = "Share")]
    pub sending: f64,
    /// They have a third of it.
    #[default(0.08)]
    #[schemars(with = "Share")]
    pub second: f64,
    /// They have two thirds of it.
    #[default(0.17)]
    #[schemars(with = "Share")]
    pub third: f64,
}

#[apply(table)]
#[derive(Copy)]
pub(crate) struct Larger {
    /// On the size.
    #[schemars(example = 10, range(min = 1, max = MAX_SIZE_FACTOR))]
    pub factor: f64,
    /// Of the files.
    #[schemars(with = "Share", example = 0.04)]
    pub share: f64,
}

/// A time in which the files of one group are larger.
#[apply(table)]
pub(crate) struct Jumbo {
    /// Its name.
    #[schemars(example = &"DD")]
    pub group: String,
    /// When that begins.
    pub start: TraceTime,
    /// When it ends.
    #[schemars(example = &"60s")]
    pub stop: TraceTime,
    /// On the size.
    #[schemars(example = 100, range(min = 1, max = MAX_SIZE_FACTOR))]
    pub factor: f64,
}

impl Startup {
    pub fn shares(self) -> [f64; 3] {
        [self.sending, self.second, self.third]
    }
}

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
}

/// Receivers only say where flows go, and stay as many.
impl Scale for Sources {
    fn scaled(&self, by: Scaling) -> Self {
        let mut small = self.fields_scaled(by);
        small.multiply(|count| by.apply(Role::Occupancy, count));
        small
    }
}

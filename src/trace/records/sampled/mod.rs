//! Puts back the flows that packet sampling hid.
//!
//! The result is one draw from the posterior, so it is as bursty as the traffic and no more. Each seen flow
//! gets a size that suits its samples. What those stand for beyond that goes to hidden flows, with its
//! addresses, so the load of each prefix and direction stays what the counters say.

mod deck;
mod intensity;
mod pace;
mod recovery;
mod seen;
mod size_law;
mod stratum;

use std::collections::BTreeMap;

use recovery::Recovery;
pub(super) use seen::Sampling;
use seen::{Kind, Seen};
use size_law::{SizeLaw, by_octave};
use stratum::Stratum;

use crate::base::error::Result;
use crate::base::units::{human, significant};
use crate::model::outcome::WarningCode;
use crate::trace::clock::Rounding;
use crate::trace::collect::Collector;
use crate::trace::entry::Entry;
use crate::trace::idle::{Durations, IdleTimeouts};
use crate::trace::prior::Prior;
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::sort::Sorter;

/// A flow with so many samples would show both its directions, if both were exported.
const MIN_TELLING_SAMPLES: f64 = 12.0;
/// A port has sizes of its own if it has so many connections, and this share of all samples.
const MIN_PORT_CONNECTIONS: f64 = 30.0;
const MIN_PORT_SHARE: f64 = 0.01;

#[derive(Default)]
pub(super) struct Estimator {
    seen: Sorter<Seen>,
    /// By the port that they were opened to: the connections, and their samples.
    ports: BTreeMap<(Kind, u16), [f64; 2]>,
    samples: f64,
    /// Of the flows with many samples: those that show one direction, and those that show both.
    directions: [u64; 2],
    rounding: Rounding,
    /// Of those whose close was sampled, and an earlier packet too.
    closings: Durations,
    highest_rate: u32,
}

/// What all the records show of their exporter and its traffic.
struct Context {
    /// In nanoseconds, or 0.
    clock_step: i64,
    timeouts: IdleTimeouts,
    is_one_way: bool,
}

impl Estimator {
    /// Passes a flow on, unless it was sampled.
    pub fn add(
        &mut self,
        mut entry: Entry,
        sampling: Sampling,
        collector: &mut Collector,
    ) -> Result<()> {
        // What a filter leaves out must not lend its sizes to the rest.
        if sampling.rate <= 1 || collector.leaves_out(&entry.flow) {
            return collector.push_observed(entry);
        }
        let ([there, back], flow) = (sampling.samples, &mut entry.flow);
        (flow.estimated, self.highest_rate) = (sampling.rate, self.highest_rate.max(sampling.rate));
        let sums = self.ports.entry((Kind::of(flow), flow.dst_port.unwrap_or(0))).or_default();
        (*sums, self.samples) =
            ([sums[0] + 1.0, sums[1] + there + back], self.samples + there + back);
        if there + back >= MIN_TELLING_SAMPLES {
            self.directions[usize::from(there.min(back) > 0.0)] += 1;
        }
        if sampling.closes != [0.0; 2] && there + back > 1.0 {
            self.closings.add(flow);
        }
        self.rounding.add(entry.start);
        self.seen.push(Seen { entry, sampling, class: 0 })
    }

    pub fn finish(
        self,
        prior: Option<&Prior>,
        collector: &mut Collector,
        stats: &mut ReadStats,
    ) -> Result<()> {
        if self.highest_rate == 0 {
            return Ok(());
        }
        let context = Context {
            clock_step: self.rounding.dated_step().unwrap_or(0),
            timeouts: self.closings.timeouts(f64::INFINITY),
            is_one_way: self.directions[0] > self.directions[1],
        };
        // By kind, by port, and by half a factor of two in the rate.
        let mut strata = BTreeMap::new();
        for seen in self.seen.finish()? {
            let seen: Seen = seen?;
            let (flow, rate) = (&seen.entry.flow, seen.sampling.rate);
            let (kind, port) = (Kind::of(flow), flow.dst_port.unwrap_or(0));
            let [connections, samples] = self.ports[&(kind, port)];
            let has_own =
                connections >= MIN_PORT_CONNECTIONS && samples >= MIN_PORT_SHARE * self.samples;
            let key = (kind, has_own.then_some(port), u64::from(rate).pow(2).ilog2());
            let stratum =
                strata.entry(key).or_insert_with(|| Stratum::new(kind, rate, seen.entry.start));
            stratum.count(&seen);
            match seen.entry.flow.payload() {
                // The replay makes its own handshakes and ACKs.
                0 if kind != Kind::Datagrams => stats.skip(Skip::SampledControl),
                _ => stratum.keep(seen)?,
            }
        }
        // For each factor of two in size: the flows that were fitted, and those of the extremes.
        let (mut mixes, mut by_prior): ([Vec<f64>; 5], _) = (Default::default(), [0.0; 2]);
        for (number, stratum) in (0..).zip(strata.into_values()) {
            let law = SizeLaw::fit(&stratum.samples(context.is_one_way), prior);
            if stratum.kind != Kind::Datagrams && stratum.payload > 0 {
                by_prior[usize::from(law.follows_prior)] += stratum.payload as f64;
                let laws = [law.flows.clone()].into_iter().chain(law.extremes());
                for (sums, flows) in mixes.iter_mut().zip(laws) {
                    let earlier = sums.iter().copied().chain(std::iter::repeat(0.0));
                    *sums = by_octave(&flows).zip(earlier).map(|(own, sum)| own + sum).collect();
                }
            }
            stats.exports.estimated_flows +=
                Recovery::new(stratum, &law, &context, number).run(collector)?;
        }
        let [fitted, extremes @ ..] = mixes;
        let ratio =
            |(other, fitted): (f64, &f64)| significant(other / fitted.max(1e-300), 3) as f32;
        let relative = |other: Vec<f64>| Vec::from_iter(other.into_iter().zip(&fitted).map(ratio));
        stats.other_mixes =
            extremes.into_iter().map(relative).filter(|mix| !mix.is_empty()).collect();
        let rate = human::count(self.highest_rate.into());
        let added = human::counted(stats.exports.estimated_flows, "flow");
        let basis = match prior {
            None => "",
            Some(_) if by_prior[0] > by_prior[1] => {
                " without those of --prior, which the samples contradict"
            }
            Some(_) => " with those of --prior",
        };
        stats.warn(
            WarningCode::PacketSampled,
            format!("the exporter counted 1 packet in {rate}: the load is restored, sizes are estimated{basis}, and {added} that no sample shows were added"),
        );
        Ok(())
    }
}

//! Puts back the flows that packet sampling hid.
//!
//! The result is one draw from the posterior, so it is as bursty as the traffic and no more. Each seen flow
//! gets a size that suits its samples. What those stand for beyond that goes to hidden flows, with its
//! addresses, so the load of each prefix and direction stays what the counters say.

mod deck;
mod intensity;
mod pace;
mod recovery;
mod size_law;

use std::collections::BTreeMap;

use recovery::Recovery;
use size_law::{LARGE, Samples, SizeLaw, by_octave};

use crate::error::Result;
use crate::flow::{Flow, TCP, USUAL_MSS};
use crate::store::flow_row::GroupNames;
use crate::trace::clock::Rounding;
use crate::trace::collect::Collector;
use crate::trace::entry::Entry;
use crate::trace::prior::Prior;
use crate::trace::sort::{Decoder, Sortable, Sorter};
use crate::trace::tally::{Skip, Tally};
use crate::units::{human, significant};

/// A flow with so many samples would show both its directions, if both were exported.
const MIN_TELLING_SAMPLES: f64 = 12.0;
const MIN_FLOWS_FOR_A_SYN: f64 = 300.0;

/// How a connection was sampled. Arrays are of the opener, and of the responder.
#[derive(Clone, Copy)]
pub(super) struct Sampling {
    /// 1 if either direction had all its packets counted.
    pub rate: u32,
    /// The connections that a sampled SYN stands for.
    pub handshakes: [f64; 2],
    pub samples: [f64; 2],
    pub has_flags: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Tcp,
    Quic,
    Datagrams,
}

#[derive(Default)]
pub(super) struct Estimator {
    /// By kind, and by half a factor of two in the rate.
    strata: BTreeMap<(Kind, u32), Stratum>,
    rounding: Rounding,
}

/// The flows that one distribution of sizes is fitted to.
struct Stratum {
    rate: u32,
    seen: Sorter<Seen>,
    /// By class: how many there are, and their expected number, as the last segment may not be full.
    classes: [u64; LARGE + 1],
    expected: [f64; LARGE + 1],
    /// The part of a segment that the next flow's class is rounded up by.
    carry: f64,
    /// Of those under [`LARGE`], as scaled up.
    payload: u64,
    segments: f64,
    /// The first and the last sample, in nanoseconds.
    extent: [i64; 2],
    connections: u64,
    has_flags: bool,
    handshakes: [f64; 2],
    samples: [f64; 2],
    /// Of the flows with many samples: those that show one direction, and those that show both.
    directions: [u64; 2],
    /// Between the samples of one flow: how many gaps there were, and their seconds.
    gaps: [f64; 2],
}

/// A connection with sampled payload.
struct Seen {
    entry: Entry,
    /// Its sampled segments, up to [`LARGE`].
    class: u8,
    samples: u32,
    has_syn: bool,
}

/// The bytes of one of its segments or, for datagrams, of one packet.
fn segment_bytes(flow: &Flow) -> f64 {
    let own = flow.packet_payload().unwrap_or(USUAL_MSS.into());
    own.max(if flow.is_controlled() { USUAL_MSS.into() } else { 1.0 })
}

impl Estimator {
    /// Passes a flow on, unless it was sampled.
    pub fn add(
        &mut self,
        mut entry: Entry,
        sampling: Sampling,
        collector: &mut Collector,
        tally: &mut Tally,
    ) -> Result<()> {
        let (flow, rate) = (&mut entry.flow, sampling.rate);
        if rate <= 1 {
            return collector.push_observed(entry);
        }
        flow.estimated = rate;
        let kind = match flow.protocol {
            TCP => Kind::Tcp,
            _ if flow.is_quic => Kind::Quic,
            _ => Kind::Datagrams,
        };
        self.rounding.add(entry.start);
        let key = (kind, u64::from(rate).pow(2).ilog2());
        let stratum = self.strata.entry(key).or_insert_with(|| Stratum::new(rate, entry.start));
        stratum.count(&entry, sampling);
        if entry.flow.payload() == 0 && kind != Kind::Datagrams {
            // The replay makes its own handshakes and ACKs.
            tally.skip(Skip::SampledControl);
            return Ok(());
        }
        stratum.keep(entry, sampling)
    }

    pub fn finish(
        self,
        prior: Option<&Prior>,
        collector: &mut Collector,
        tally: &mut Tally,
    ) -> Result<()> {
        let Some(rate) = self.strata.values().map(|stratum| stratum.rate).max() else {
            return Ok(());
        };
        let clock_step = self.rounding.dated_step().unwrap_or(0);
        // For each factor of two in size: the flows that were fitted, and those of the extremes.
        let mut mixes: [Vec<f64>; 5] = Default::default();
        for (number, ((kind, _), stratum)) in (0..).zip(self.strata) {
            let law = SizeLaw::fit(&stratum.samples(kind), prior);
            if kind != Kind::Datagrams && stratum.payload > 0 {
                for (sums, flows) in
                    mixes.iter_mut().zip([law.flows.clone()].into_iter().chain(law.extremes()))
                {
                    let earlier = sums.iter().copied().chain(std::iter::repeat(0.0));
                    *sums = by_octave(&flows).zip(earlier).map(|(own, sum)| own + sum).collect();
                }
            }
            tally.exports.estimated_flows +=
                Recovery::new(stratum, kind, &law, clock_step, number).run(collector)?;
        }
        let [fitted, extremes @ ..] = mixes;
        let relative = |other: Vec<f64>| {
            Vec::from_iter(
                other
                    .iter()
                    .zip(&fitted)
                    .map(|(other, fitted)| significant(other / fitted.max(1e-300), 3) as f32),
            )
        };
        tally.other_mixes =
            extremes.into_iter().map(relative).filter(|mix| !mix.is_empty()).collect();
        let (rate, added) =
            (human::count(rate.into()), human::counted(tally.exports.estimated_flows, "flow"));
        tally.warn(
            "packet-sampled",
            format!("the exporter counted 1 packet in {rate}: the load is restored, sizes are estimated, and {added} that no sample shows were added"),
        );
        Ok(())
    }
}

impl Stratum {
    fn new(rate: u32, time: i64) -> Self {
        Self {
            rate,
            seen: Sorter::default(),
            classes: [0; LARGE + 1],
            expected: [0.0; LARGE + 1],
            carry: 0.5,
            payload: 0,
            segments: 0.0,
            extent: [time; 2],
            connections: 0,
            has_flags: false,
            handshakes: [0.0; 2],
            samples: [0.0; 2],
            directions: [0; 2],
            gaps: [0.0; 2],
        }
    }

    fn count(&mut self, entry: &Entry, Sampling { handshakes, samples, has_flags, .. }: Sampling) {
        let end = entry.start.saturating_add(entry.haul.map_or(0, |haul| haul.length));
        self.extent = [self.extent[0].min(entry.start), self.extent[1].max(end)];
        (self.connections, self.has_flags) = (self.connections + 1, self.has_flags | has_flags);
        self.handshakes = [0, 1].map(|side| self.handshakes[side] + handshakes[side]);
        self.samples = [0, 1].map(|side| self.samples[side] + samples[side]);
        if samples[0] + samples[1] >= MIN_TELLING_SAMPLES {
            self.directions[usize::from(samples[0].min(samples[1]) > 0.0)] += 1;
        }
        self.gaps[0] += (samples[0] + samples[1] - 1.0).max(0.0);
        self.gaps[1] += entry.flow.duration.unwrap_or_default().0;
    }

    fn keep(&mut self, entry: Entry, sampling: Sampling) -> Result<()> {
        let (payload, rate) = (entry.flow.payload(), f64::from(self.rate));
        let segments = (payload as f64 / segment_bytes(&entry.flow) / rate).min(LARGE as f64);
        let (whole, fraction) = (segments as usize, segments.fract());
        self.expected[whole] += 1.0 - fraction;
        self.expected[(whole + 1).min(LARGE)] += fraction;
        self.carry += fraction;
        // Datagrams without payload still load the link, so they stay as they are.
        let class = if payload == 0 { LARGE } else { whole + self.carry as usize };
        self.carry = self.carry.fract();
        self.classes[class] += 1;
        if class < LARGE {
            self.payload = self.payload.saturating_add(payload);
            self.segments += segments * rate;
        }
        let samples = (sampling.samples[0] + sampling.samples[1]).round() as u32;
        self.seen.push(Seen {
            entry,
            class: class as u8,
            samples,
            has_syn: sampling.handshakes != [0.0; 2],
        })
    }

    fn samples(&self, kind: Kind) -> Samples {
        let rate = f64::from(self.rate);
        let [syns, answers] = self.handshakes.map(|connections| connections / rate);
        let is_one_way = self.directions[0] > self.directions[1] || self.samples.contains(&0.0);
        let handshakes = match is_one_way {
            true => [syns + answers, 1.0],
            // A scan's SYNs are no connections.
            false if syns - answers > 3.0 * (syns + answers).sqrt() && answers > 0.0 => {
                [answers, 1.0]
            }
            false => [syns + answers, 2.0],
        };
        // Some exporters fill the flags in, and never with a SYN. Among many flows, one would have been sampled.
        let has_syns =
            self.has_flags && (syns + answers > 0.0 || self.expected[1] < MIN_FLOWS_FOR_A_SYN);
        Samples {
            rate,
            flows: self.expected,
            handshakes: (kind == Kind::Tcp && has_syns).then_some(handshakes),
            is_of_packets: kind == Kind::Datagrams,
        }
    }
}

impl Sortable for Seen {
    type Key = (i64, u64);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        self.entry.key()
    }

    fn heap_bytes(&self) -> usize {
        self.entry.heap_bytes()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[self.class, self.has_syn.into()]);
        out.extend_from_slice(&self.samples.to_le_bytes());
        self.entry.encode(out);
    }

    fn decode(input: &mut Decoder<'_>, groups: &mut GroupNames) -> Option<Self> {
        let ([class, has_syn], samples) = (input.array()?, u32::from_le_bytes(input.array()?));
        Some(Self { entry: Entry::decode(input, groups)?, class, samples, has_syn: has_syn == 1 })
    }
}

//! Draws the flows of one stratum: first those that were seen, and then the hidden ones.

use rand::RngExt;
use rand_distr::Exp1;

use super::Context;
use super::deck::Deck;
use super::intensity::Intensity;
use super::pace::{Pace, duration_like};
use super::seen::{Kind, Seen, segment_bytes};
use super::size_law::{LARGE, SizeLaw};
use super::stratum::Stratum;
use crate::base::error::Result;
use crate::base::random::{Purpose, RandomStream, Seed, uniform};
use crate::base::units::Delay;
use crate::model::burst::Bursts;
use crate::model::flow::Flow;
use crate::trace::busy_period::BusyPeriod;
use crate::trace::collect::Collector;
use crate::trace::entry::Entry;
use crate::trace::sort::Sorter;
use crate::trace::time::{SECOND, nanoseconds, seconds};

/// So that a few records cannot ask for any number of flows.
const MAX_HIDDEN_PER_SAMPLE: f64 = 2000.0;
/// With fewer, datagrams are only scaled up. Their number decides no figure.
const MIN_DATAGRAM_FLOWS: u64 = 20;
/// The most of the payload that seen flows get, which only matters if there are very few.
const MAX_SEEN_SHARE: f64 = 0.98;
/// In seconds.
const MIN_LONG_FLOW: f64 = 5.0;
/// A span of so many seconds may hold an idle time, unless so many samples lie in it and none is of a close.
const MIN_IDLE_TIME: f64 = 2.0;
const MIN_STEADY_SAMPLES: u32 = 5;
/// In seconds: no burst of datagrams is made up that is shorter.
const MIN_DATAGRAM_TIME: f64 = 1.0;

pub(super) struct Recovery<'a> {
    stratum: Stratum,
    /// By class, with the mean of its segments.
    decks: Vec<(Deck, f64)>,
    hidden_flows: u64,
    /// Of datagrams, as the flows with several samples show it.
    seconds_per_packet: f64,
    context: &'a Context,
    pace: Pace,
    random: RandomStream,
}

impl<'a> Recovery<'a> {
    pub fn new(mut stratum: Stratum, law: &SizeLaw, context: &'a Context, number: u64) -> Self {
        stratum.extent[1] = stratum.extent[1].saturating_add(context.clock_step);
        let max = MAX_HIDDEN_PER_SAMPLE * stratum.connections as f64;
        let hidden_flows = law.of_class(0).iter().sum::<f64>().min(max).ceil().max(1.0) as u64;
        let decks = (0..LARGE).map(|class| {
            let cards = if class == 0 { hidden_flows } else { stratum.classes[class] };
            let deck = Deck::new(&law.of_class(class), cards);
            let mean = deck.total() / cards.max(1) as f64;
            (deck, mean)
        });
        let decks = Vec::from_iter(decks);
        let timed_packets: f64 =
            stratum.timed.iter().zip(&decks).map(|(flows, (_, mean))| flows * mean).sum();
        Self {
            decks,
            seconds_per_packet: stratum.timed_seconds / timed_packets.max(1.0),
            stratum,
            hidden_flows,
            context,
            pace: Pace::default(),
            random: Seed(0).stream(Purpose::HiddenFlows, number),
        }
    }

    /// Returns how many hidden flows it added.
    pub fn run(mut self, collector: &mut Collector) -> Result<u64> {
        let Stratum { rate, classes, segments, connections, extent, .. } = self.stratum;
        let is_left_alone =
            self.stratum.kind == Kind::Datagrams && connections < MIN_DATAGRAM_FLOWS;
        let in_seen: f64 =
            (1..LARGE).map(|class| classes[class] as f64 * self.decks[class].1).sum();
        let factor = (MAX_SEEN_SHARE * segments / in_seen).min(1.0);
        let mut intensity = Intensity::new(extent, classes[1..LARGE].iter().sum::<u64>() as f64);
        let (mut donors, mut weights, mut left) = (Sorter::default(), 0.0, self.stratum.payload);
        for seen in std::mem::take(&mut self.stratum.seen).finish()? {
            let mut seen: Seen = seen?;
            self.spread_over_clock_step(&mut seen.entry);
            let (class, sampled) = (usize::from(seen.class), seen.entry.flow.payload());
            if class == LARGE || is_left_alone {
                collector.push_observed(self.timed(seen))?;
                continue;
            }
            let (unit, mut donor) =
                (segment_bytes(&seen.entry.flow), seen.entry.moved_to(seen.entry.start));
            let segments = if class > 0 { self.decks[class].0.deal(&mut self.random) } else { 0.0 };
            let size = ((factor * segments * unit) as u64).min(left);
            if size > 0 {
                resize(&mut seen.entry.flow, size);
                let entry = self.timed(seen);
                let duration = entry.flow.duration.unwrap_or_default().0;
                // A long flow says nothing of the moment at which it was first seen.
                let is_long = duration > MIN_LONG_FLOW;
                let within = if is_long { uniform(&mut self.random) * duration } else { 0.0 };
                donor.start = entry.start.saturating_add(nanoseconds(within));
                let usual = self.pace.duration(sampled, 0, 0.0);
                donor.flow.duration = Some(Delay(usual));
                collector.push_observed(entry)?;
                left -= size;
            }
            let beyond = class as f64 * f64::from(rate) - factor * self.decks[class].1;
            // Never nothing, so that some flow has addresses to give.
            donor.flow.weight = (beyond * unit).max(1e-6 * sampled as f64);
            donor.flow.own.bursts = Bursts::default();
            intensity.add(donor.start, donor.flow.weight);
            weights += donor.flow.weight;
            donors.push(donor)?;
        }
        if is_left_alone || left == 0 {
            return Ok(0);
        }
        self.add_hidden(donors, weights, left, intensity, collector)
    }

    /// Each takes after the donor that is as far through the trace. `weights` is the sum of theirs.
    fn add_hidden(
        mut self,
        donors: Sorter<Entry>,
        weights: f64,
        payload: u64,
        intensity: Intensity,
        collector: &mut Collector,
    ) -> Result<u64> {
        let time_at = intensity.smoothed(&mut self.random);
        let bytes_per_segment = payload as f64 / (self.decks[0].1 * self.hidden_flows as f64);
        let (mut donors, mut donor, mut reached) = (donors.finish()?, None::<Entry>, 0.0);
        let (mut share, mut due, mut given, mut added) = (0.0, 0.0, 0, 0);
        for later in (0..self.hidden_flows).rev() {
            // The next of so many uniform points, in order.
            share += (1.0 - share)
                * -libm::expm1(-self.random.sample::<f64, _>(Exp1) / (later + 1) as f64);
            while reached <= share * weights
                && let Some(next) = donors.next().transpose()?
            {
                reached += next.flow.weight;
                donor = Some(next);
            }
            due += self.decks[0].0.deal(&mut self.random) * bytes_per_segment;
            let size = if later == 0 { payload } else { (due as u64).min(payload) } - given;
            let Some(Entry { flow, tags, .. }) = donor.as_ref().filter(|_| size > 0) else {
                continue;
            };
            let duration = duration_like(size, flow.payload(), flow.duration.unwrap_or_default().0);
            let (mut flow, start) = (Flow { weight: 1.0, ..flow.clone() }, time_at(share));
            resize(&mut flow, size);
            let entry = Entry::new(start, flow, *tags);
            collector.push_observed(match self.stratum.kind {
                Kind::Datagrams => self.of_datagrams(entry, None, 0.0),
                Kind::Tcp | Kind::Quic => self.lasting(entry, [0.0, duration]),
            })?;
            (given, added) = (given + size, added + 1);
        }
        Ok(added)
    }

    fn spread_over_clock_step(&mut self, entry: &mut Entry) {
        // A flow that lasts through whole steps belongs in just those.
        let step = self.context.clock_step;
        let fills_steps = entry.flow.duration >= Some(Delay(seconds(step)));
        let max = if fills_steps { step.min(SECOND) } else { step };
        entry.start = entry.start.saturating_add((uniform(&mut self.random) * max as f64) as i64);
    }

    /// A flow began before its first sample, and ended after its last.
    fn timed(&mut self, seen: Seen) -> Entry {
        let (steady_duration, Seen { mut entry, sampling, .. }) = (seen.likely_duration(), seen);
        let (flow, samples) =
            (&mut entry.flow, (sampling.samples[0] + sampling.samples[1]).round() as u32);
        let span = flow.duration.unwrap_or_default().0;
        if !flow.own.bursts.is_empty() {
            return self.lasting(entry, [0.0, span]);
        }
        if self.stratum.kind == Kind::Datagrams {
            return self.of_datagrams(entry, steady_duration, span);
        }
        // Its last sample may be of a close that came long after its data.
        let idle = self.context.timeouts.of(flow).map(|(timeout, _)| timeout);
        let may_have_idled =
            span >= MIN_IDLE_TIME && (sampling.closes != [0.0; 2] || samples < MIN_STEADY_SAMPLES);
        flow.is_rate_in_doubt = may_have_idled && idle.is_none();
        let (span, duration) = match idle {
            Some(timeout) => (
                span - timeout,
                self.pace.duration(flow.payload(), samples.saturating_sub(1), span - timeout),
            ),
            None if may_have_idled && sampling.closes != [0.0; 2] => (span, span),
            None => (span, self.pace.duration(flow.payload(), samples, span)),
        };
        let (saw_start, unseen) = (sampling.handshakes != [0.0; 2], (duration - span).max(0.0));
        let before = if saw_start { 0.0 } else { uniform(&mut self.random) * unseen };
        self.lasting(entry, [before, duration - before])
    }

    /// Without a `duration` of its own, a flow keeps the packet rate that the others have.
    fn of_datagrams(&mut self, entry: Entry, duration: Option<f64>, span: f64) -> Entry {
        let packets = entry.flow.packets.unwrap_or(0) + entry.flow.reverse_packets.unwrap_or(0);
        let duration =
            duration.unwrap_or(packets as f64 * self.seconds_per_packet).max(MIN_DATAGRAM_TIME);
        let before = uniform(&mut self.random) * (duration - span);
        self.lasting(entry, [before, duration - before])
    }

    /// From so many seconds before its time to so many after, within the trace.
    fn lasting(&self, mut entry: Entry, [before, after]: [f64; 2]) -> Entry {
        let [first, last] = self.stratum.extent;
        let start = entry.start.saturating_sub(nanoseconds(before)).max(first);
        let end = entry.start.saturating_add(nanoseconds(after)).min(last);
        let min = if self.stratum.kind == Kind::Datagrams { MIN_DATAGRAM_TIME } else { 0.0 };
        entry.flow.duration = Some(Delay(seconds(end.saturating_sub(start)).max(min)));
        Entry { start, busy_period: Some(BusyPeriod::of_whole(start, &entry.flow)), ..entry }
    }
}

/// Keeps the shares of its directions, and the size of its packets.
fn resize(flow: &mut Flow, payload: u64) {
    let factor = payload as f64 / flow.payload() as f64;
    let bytes = ((flow.bytes as f64 * factor) as u64).min(payload);
    (flow.bytes, flow.reverse_bytes) =
        if flow.reverse_bytes == 0 { (payload, 0) } else { (bytes, payload - bytes) };
    for (packets, bytes) in
        [(&mut flow.packets, flow.bytes), (&mut flow.reverse_packets, flow.reverse_bytes)]
    {
        *packets = packets.map(|count| ((count as f64 * factor).round() as u64).max(bytes.min(1)));
    }
}

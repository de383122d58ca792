//! Joins the records of one connection: its two directions, the pieces of each, and the views that
//! several observers had of it.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::headers::{self, Counted};
use super::meters::Meters;
use super::overlap::TELLING_SAMPLES;
use super::record::Unit;
use super::restore::Provenance;
use super::sampled::Sampling;
use super::timing;
use super::view::{Settled, View};
use crate::base::random::unit_interval;
use crate::base::units::Delay;
use crate::model::flow::{Flow, TCP};
use crate::trace::TraceOptions;
use crate::trace::busy_period::BusyPeriod;
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, FIN, RST, SYN};
use crate::trace::entry::Entry;
use crate::trace::read_stats::ReadStats;
use crate::trace::sides::Tag;
use crate::trace::skip::Skip;
use crate::trace::time::{SECOND, seconds};

/// Of two views that are not sampled, the one of lower rank gives way if the other has this much more.
const MIN_FULLER_RATIO: f64 = 1.1;
/// Further observers of one connection add nothing that the first have not seen.
const MAX_VIEWS: usize = 128;

/// The records so far of one connection. They come in order of their ends, then of their start.
#[derive(Default)]
pub(super) struct Joined<'a> {
    ends: Ends,
    end: i64,
    first_source: usize,
    views: Vec<View<'a>>,
}

/// A flow, with what the later stages need to know of its records.
pub(super) struct Connection {
    pub entry: Entry,
    pub ends: Ends,
    pub sampling: Sampling,
    pub provenance: Provenance,
    /// By side, if every packet is said to be counted, with its headers.
    pub counted: Option<[Counted; 2]>,
}

impl<'a> Joined<'a> {
    pub fn continues_with(&self, settled: &Settled<'_>, idle_timeout: i64) -> bool {
        let record = &settled.record;
        if self.views.is_empty() {
            return true;
        }
        if record.ends != self.ends || settled.meaning.counters.unit == Unit::WholeConnection {
            return false;
        }
        let own_view = self.views.iter().find(|view| view.is_of(settled, record.source));
        if record.is_aggregate() {
            // With whole seconds, the records of two connections are often the same in all.
            let is_precise = record.start % SECOND != 0 && record.end > record.start;
            return own_view.is_some_and(|view| match settled.meaning.is_cumulative() {
                true => record.began_with(&view.latest.record),
                false => is_precise && *record == view.latest.record,
            });
        }
        // A side that has acknowledged anything is past its handshake.
        let is_new_handshake = self.ends.protocol == TCP
            && record.flags[record.source] & SYN != 0
            && own_view.is_some_and(|view| view.counted.flags & ACK != 0 && !view.knows(settled));
        record.start.saturating_sub(self.end) <= idle_timeout && !is_new_handshake
    }

    pub fn add(&mut self, settled: &Settled<'a>, stats: &mut ReadStats) {
        let record = &settled.record;
        if self.views.is_empty() {
            (self.ends, self.end, self.first_source) = (record.ends, record.start, record.source);
        }
        self.end = self.end.max(record.end);
        for side in 0..2 {
            let is_mentioned = record.bytes[side] > 0 || record.packets[side] > 0;
            if side != record.source && !is_mentioned && !settled.meaning.has_teardown_totals() {
                continue;
            }
            if self.views.len() < MAX_VIEWS
                && !self.views.iter().any(|view| view.is_of(settled, side))
            {
                self.views.push(View::new(settled, side));
            }
            let view = self.views.iter_mut().find(|view| view.is_of(settled, side));
            if !view.is_some_and(|view| view.add(settled)) && side == record.source {
                stats.skip(Skip::SeenTwice);
            }
        }
    }

    /// The view from the point of the lowest rank. If that point's traffic passes a better one too,
    /// the better one's records stand for this flow already, though they missed it.
    fn best_view(&self, side: usize) -> Option<&View<'a>> {
        let views = || self.views.iter().filter(|view| view.side == side);
        let first = views().min_by_key(|view| view.latest.point.rank)?;
        let fullest =
            views().filter(|view| view.latest.meaning.rate == 1).max_by_key(|view| view.bytes());
        let is_fuller =
            |view: &&View<'_>| view.bytes() as f64 > MIN_FULLER_RATIO * first.bytes() as f64;
        let best = fullest.filter(is_fuller).unwrap_or(first);
        let Ends { addresses, ports, .. } = self.ends;
        let start = if best.latest.record.is_aggregate() { best.start } else { 0 };
        let draw = || unit_interval(FixedState::default().hash_one((addresses, ports, start)));
        let point = first.latest.point;
        let is_surely_alone = point.rate > 1 && first.samples >= TELLING_SAMPLES;
        let share =
            if first.latest.record.is_aggregate() { point.unique_share } else { point.kept_share };
        (share == 1.0 || is_surely_alone || draw() < share).then_some(best)
    }

    fn opener(&self, views: [Option<&View<'_>>; 2]) -> usize {
        let flags = views.map(|view| view.map_or(0, |view| view.counted.flags & (SYN | ACK)));
        if let Some(unanswered) = flags.iter().position(|&flags| flags == SYN) {
            return unanswered;
        }
        let [Some(one), Some(other)] = views else {
            return self.ends.likely_opener(self.first_source);
        };
        // Times tell only if one clock saw both sides begin.
        let saw_both_begin = one.observer().exporter == other.observer().exporter
            && one.latest.meaning.rate == 1
            && (self.ends.protocol != TCP || flags.iter().all(|flags| flags & SYN != 0));
        match (one.is_source, other.is_source) {
            (true, true) if saw_both_begin && one.start != other.start => {
                usize::from(other.start < one.start)
            }
            (true, true) => self.ends.likely_opener(self.first_source),
            _ => usize::from(other.is_source),
        }
    }

    /// Leaves it empty, for the next connection.
    pub fn finish(
        &mut self,
        serial: u64,
        meters: &Meters,
        options: &TraceOptions,
        stats: &mut ReadStats,
    ) -> Option<Connection> {
        let best = [0, 1].map(|side| self.best_view(side));
        let records = |view: &View<'_>| if view.is_source { view.records } else { 0 };
        let kept: u64 = best.into_iter().flatten().map(records).sum();
        stats.skip_many(Skip::SeenTwice, self.views.iter().map(records).sum::<u64>() - kept);
        let connection = self.connection(best, serial, meters, options);
        self.views.clear();
        connection
    }

    fn connection(
        &self,
        views: [Option<&View<'_>>; 2],
        serial: u64,
        meters: &Meters,
        options: &TraceOptions,
    ) -> Option<Connection> {
        let (opener, seen) = (self.opener(views), || views.into_iter().flatten());
        let main = views[opener].or(views[1 - opener])?;
        let (start, end) =
            (seen().map(|view| view.start).min()?, seen().map(|view| view.end).max()?);
        let counted = views.map(|view| view.map_or(Counted::default(), |view| view.counted));
        let estimated = headers::payload(&self.ends, counted);
        let payload = [0, 1]
            .map(|side| estimated[side].saturating_add(views[side].map_or(0, |view| view.payload)));
        let counts_packets = counted.iter().any(|side| side.packets > 0);
        let packets = counted.map(|side| counts_packets.then_some(side.packets));
        let mut flow = self.ends.flow(opener, payload, packets);
        (flow.id, flow.duration) = (serial, Some(Delay(seconds(end.saturating_sub(start)))));
        flow.is_quic = Flow::looks_like_quic(flow.protocol, flow.dst_port);
        self.ends.add_tunnel_headers(main.latest.record.tunnel_bytes, &mut flow);

        let (sides, Settled { record, point, meaning }) = ([opener, 1 - opener], main.latest);
        let (exporter, interfaces) =
            (point.observer.exporter, sides.map(|side| point.interfaces[side ^ record.entry_side]));
        let timings = sides.map(|side| views[side].map(|view| &view.timing));
        flow.own.bursts = timing::bursts(timings, flow.payload(), [start, end]);
        flow.exporter = meters.address(exporter);
        flow.interface = Some(interfaces[0])
            .filter(|&number| number != 0 && meters.interface_name(number).is_none());
        let tags = interfaces.map(|number| match meters.is_chosen(exporter, number, options) {
            true => Tag::CHOSEN_INTERFACE,
            false => Tag::exporter_interface(exporter, number),
        });

        let rate = seen().map(|view| view.latest.meaning.rate).max()?;
        let (flags, busy_period) =
            (counted[0].flags | counted[1].flags, BusyPeriod::of_whole(start, &flow));
        if flow.protocol == TCP && rate == 1 && flags != 0 && flags & SYN == 0 {
            flow.own.running_rate = Some(busy_period.running_rate(&flow));
        }
        let is_exact = rate == 1
            && seen().all(|view| view.payload == 0)
            && meaning.counters.unit != Unit::WholeConnection
            && !record.is_aggregate();
        let flagged = |flags: u8| {
            let with_one =
                sides.map(|side| views[side].filter(|view| view.counted.flags & flags != 0));
            with_one.map(|view| view.map_or(0.0, |view| view.latest.weight()))
        };
        Some(Connection {
            entry: Entry { busy_period: Some(busy_period), ..Entry::new(start, flow, tags) },
            ends: self.ends,
            sampling: Sampling {
                rate: if seen().any(|view| view.latest.meaning.rate == 1) { 1 } else { rate },
                handshakes: flagged(SYN),
                closes: flagged(FIN | RST),
                samples: sides.map(|side| views[side].map_or(0.0, |view| view.samples)),
                has_flags: flags != 0,
            },
            provenance: Provenance {
                exporter,
                domain: point.observer.domain,
                records: seen().map(|view| view.records).max()?,
                is_cumulative: meaning.is_cumulative(),
                flow_rate: meaning.flow_rate,
            },
            counted: is_exact.then_some(counted),
        })
    }
}

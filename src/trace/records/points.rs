//! Observation points, and which of them count. A point is one observer's view of the traffic from
//! one interface to another.
//!
//! The choice is made for a whole point and not for each flow. Two samplers catch different flows,
//! each of which then stands for all the traffic, so their union would double the load.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashMap;

use super::counters::Meaning;
use super::meters::Meters;
use super::record::{Meter, Observer, Traffic};
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::TraceOptions;
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;

/// An observer that saw less than this share of what its rival did was not always watching.
const MIN_COVERAGE: f64 = 0.9;
/// A router with this share of its load in hairpins may hang on the link by one port.
const MIN_STICK_SHARE: f64 = 0.9;
/// With less beside them, tunnels were not opened.
const MIN_CONTENTS_SHARE: f64 = 0.6;

#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub observer: Observer,
    pub interfaces: [u32; 2],
    pub traffic: Traffic,
    pub is_chosen: bool,
    pub records: u64,
    /// For all packets: from the first interface to the second, and back.
    pub bytes: [f64; 2],
    /// Of those, what has an inside address behind each interface.
    pub inside_bytes: [f64; 2],
    pub samples: f64,
    pub extent: Option<(i64, i64)>,
    /// The highest sampling rate.
    pub rate: u32,
    /// Of points that saw the same flow, the one with the lowest counts.
    pub rank: u32,
    pub left_out: Option<Skip>,
    /// The share of its load that no better point sees.
    pub unique_share: f64,
    /// Of its flows that a better point may have missed, the share that did not pass there.
    pub kept_share: f64,
    /// Whether it reports each packet twice, on ingress and on egress, without saying which is which.
    pub is_doubled: bool,
}

impl Point {
    pub fn total_bytes(&self) -> f64 {
        self.bytes[0] + self.bytes[1]
    }

    /// The share of its load that counts.
    pub fn counted_share(&self) -> f64 {
        match self.left_out {
            Some(_) => 0.0,
            None => self.unique_share * if self.is_doubled { 0.5 } else { 1.0 },
        }
    }

    pub fn is_counted(&self) -> bool {
        self.is_chosen && self.left_out.is_none()
    }

    pub fn has_both_interfaces(&self) -> bool {
        !self.interfaces.contains(&0)
    }
}

pub(super) struct Points {
    pub list: Vec<Point>,
    /// By meter, its place in `list`.
    places: Vec<u32>,
    /// The addresses of NATs whose traffic is recorded under its hosts' own too.
    pub translators: BTreeSet<u128>,
}

impl Points {
    pub fn new(
        meters: &Meters,
        meanings: &[Meaning],
        options: &TraceOptions,
        stats: &mut ReadStats,
    ) -> Self {
        let (mut list, mut places, mut known) = (Vec::new(), Vec::new(), HashMap::default());
        for ((meter, sums), meaning) in meters.list.iter().zip(meanings) {
            let Meter { observer, interfaces, traffic, .. } = *meter;
            let is_chosen = sums.is_chosen;
            let place = *known.entry((observer, interfaces, traffic)).or_insert_with(|| {
                let whole = Point { unique_share: 1.0, kept_share: 1.0, ..Point::default() };
                list.push(Point { observer, interfaces, traffic, is_chosen, ..whole });
                list.len() - 1
            });
            let (point, load) = (&mut list[place], meaning.load(sums.bytes));
            let scale = (load[0] + load[1]) / (sums.bytes[0] + sums.bytes[1]).max(1.0);
            for (side, load) in load.into_iter().enumerate() {
                point.bytes[side] += load;
                point.inside_bytes[side] += scale * sums.inside_bytes[side];
            }
            point.records += sums.records;
            point.samples += meaning.samples(sums.packets);
            point.rate = point.rate.max(meaning.rate);
            point.extent = [point.extent, sums.extent].into_iter().flatten().reduce(spanning);
            places.push(place as u32);
        }
        let mut points = Self { list, places, translators: BTreeSet::new() };
        points.leave_out_hairpins(options, stats);
        points.leave_out_drops_and_tunnels();
        points.choose_ingress_or_egress();
        points.rank();
        points
    }

    pub fn place_of(&self, meter: u32) -> usize {
        self.places[meter as usize] as usize
    }

    pub fn of(&self, meter: u32) -> &Point {
        &self.list[self.place_of(meter)]
    }

    /// Traffic that leaves by the interface that it came in by crosses no other link. A probe is
    /// different: it gives the interface that it listens on as both, in all its records.
    fn leave_out_hairpins(&mut self, options: &TraceOptions, stats: &mut ReadStats) {
        #[derive(Default)]
        struct Router {
            has_through_traffic: bool,
            bytes: f64,
            /// Of hairpins that are not plainly from one inside host to another.
            stick_bytes: f64,
        }
        let is_hairpin = |point: &Point| point.interfaces[0] == point.interfaces[1];
        let mut routers = HashMap::<u16, Router>::default();
        for point in self.list.iter().filter(|point| point.has_both_interfaces()) {
            let router = routers.entry(point.observer.exporter).or_default();
            let bytes = if point.is_chosen { point.total_bytes() } else { 0.0 };
            let is_local = point.inside_bytes[0] + point.inside_bytes[1] > 1.5 * bytes;
            router.has_through_traffic |= !is_hairpin(point);
            router.bytes += bytes;
            router.stick_bytes += if is_hairpin(point) && !is_local { bytes } else { 0.0 };
        }
        let is_named = options.joins_all_interfaces || !options.interfaces.is_empty();
        let mut is_doubtful = false;
        for point in
            self.list.iter_mut().filter(|point| point.has_both_interfaces() && is_hairpin(point))
        {
            let router = &routers[&point.observer.exporter];
            let is_on_a_stick = router.stick_bytes > MIN_STICK_SHARE * router.bytes;
            if !router.has_through_traffic || is_on_a_stick {
                point.interfaces[1] = 0;
            } else {
                point.left_out = Some(Skip::Hairpin);
            }
            is_doubtful |= router.has_through_traffic && is_on_a_stick && !is_named;
        }
        if is_doubtful {
            stats.doubt(WarningCode::SeveralLinks, Doubt::new(
                "nearly all traffic leaves by the interface that it came in by, which may or may not be the link",
                "choose the link with --interface N; `shrink inspect` lists them",
            ));
        }
    }

    /// What came from inside and was dropped never reached the link.
    fn leave_out_drops_and_tunnels(&mut self) {
        let mut bytes = HashMap::<_, f64>::default();
        for point in &self.list {
            *bytes.entry((point.observer, point.traffic)).or_default() += point.total_bytes();
        }
        for point in &mut self.list {
            let bytes_of = |traffic| bytes.get(&(point.observer, traffic)).copied().unwrap_or(0.0);
            let is_from_inside = 2.0 * point.inside_bytes[0] > point.total_bytes();
            let is_opened =
                bytes_of(Traffic::Forwarded) > MIN_CONTENTS_SHARE * bytes_of(Traffic::Tunnel);
            point.left_out = match point.traffic {
                Traffic::Dropped if is_from_inside => Some(Skip::Dropped),
                Traffic::Tunnel if is_opened => Some(Skip::SeenTwice),
                _ => point.left_out,
            };
        }
    }

    /// What a router counts on entering and on leaving, between one pair of interfaces, is the same.
    fn choose_ingress_or_egress(&mut self) {
        #[derive(Clone, Copy, Default)]
        struct Seen {
            bytes: f64,
            samples: f64,
            rate: u32,
        }
        let path =
            |point: &Point| (point.observer.exporter, point.observer.medium, point.interfaces);
        let mut paths = HashMap::<_, [Seen; 2]>::default();
        for point in self.list.iter().filter(|point| point.has_both_interfaces()) {
            let seen =
                &mut paths.entry(path(point)).or_default()[usize::from(point.observer.is_egress)];
            seen.bytes += point.total_bytes();
            seen.samples += point.samples;
            seen.rate = seen.rate.max(point.rate);
        }
        for point in self.list.iter_mut().filter(|point| point.left_out.is_none()) {
            let Some(both) = paths.get(&path(point)) else { continue };
            let preferred = usize::from(both[1].rate < both[0].rate);
            // Always taking the larger of two noisy estimates would overstate the load.
            let sampled = both.iter().filter(|seen| seen.rate > 1);
            let variance: f64 = sampled.map(|seen| 2.0 / seen.samples.max(1.0)).sum();
            let floor = MIN_COVERAGE / (1.0 + 3.0 * variance.sqrt()) * both[1 - preferred].bytes;
            let winner = if both[preferred].bytes < floor { 1 - preferred } else { preferred };
            if usize::from(point.observer.is_egress) != winner && both[winner].bytes > 0.0 {
                point.left_out = Some(Skip::SeenTwice);
            }
        }
    }

    /// The least sampled first, then ingress before egress, and then the observer that saw most.
    fn rank(&mut self) {
        let mut loads = HashMap::<Observer, f64>::default();
        for point in &self.list {
            *loads.entry(point.observer).or_default() += point.total_bytes();
        }
        let mut order: Vec<&mut Point> = self.list.iter_mut().collect();
        order.sort_by_cached_key(|point| {
            let Observer { medium, is_egress, .. } = point.observer;
            let load = Reverse(loads[&point.observer] as u64);
            (point.rate, medium, is_egress, load, point.observer, point.interfaces)
        });
        order.into_iter().zip(0..).for_each(|(point, rank)| point.rank = rank);
    }
}

pub(super) fn spanning(one: (i64, i64), other: (i64, i64)) -> (i64, i64) {
    (one.0.min(other.0), one.1.max(other.1))
}

//! Runs a window of time link by link, and not event by event. Each link takes all its packets in one
//! loop, and then the hosts take what it delivered. The results are the same, and the processor can predict
//! such loops and fetch ahead for them.

use strum::VariantArray;

use super::arrivals::Arrivals;
use super::event::{Event, LinkCounts, Task};
use super::hosts::handover::{Deliveries, owner_of};
use super::network::Network;
use super::network::routes::Step;
use super::simulation::Simulation;
use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::links::{Arriving, Link};

/// With more, few would have several packets in a window.
const MAX_LANES: usize = 256;
const TASKS: u32 = Task::VARIANTS.len() as u32;
/// The lanes of the links follow these two.
const OTHER_TASKS: usize = 0;
const WAKES: usize = 1;
const FIRST_LINK: usize = 2;

pub(super) struct Lanes {
    /// By an event's step, plus [`TASKS`] so that those come first.
    lane_of: Vec<u32>,
    steps: Vec<Step>,
    /// The events of this window. Each link comes after all that can pass it a packet.
    lanes: Vec<Vec<Event>>,
    /// By lane: its link, and whether packets have joined it out of turn.
    hops: Vec<DirectedLinkId>,
    is_unsorted: Vec<bool>,
    /// By lane: whether it is the last step of all its packets.
    is_last: Vec<bool>,
    onward: Vec<Event>,
    /// Places within a lane.
    dropped: Vec<usize>,
}

impl Arriving for Event {
    #[inline(always)]
    fn parts(&mut self) -> (&mut Instant, &mut Segment) {
        (&mut self.time, &mut self.segment)
    }
}

impl Lanes {
    /// `None` unless all links are FIFO and never fail, and no routes lead round in a circle.
    pub fn new(network: &Network<'_>) -> Option<Self> {
        let Network { scenario, routes, links, compact, .. } = network;
        if compact.is_some()
            || scenario.foreground_share().is_some()
            || !scenario.routing.topology_changes.is_empty()
        {
            return None;
        }
        let steps: Vec<Step> =
            (0..routes.places()).map(|place| routes.link_step(place)).collect::<Option<_>>()?;
        let order = upstream_first(&steps, links.len())?;
        if order.len() > MAX_LANES || !order.iter().all(|hop| links[hop.index()].is_fifo()) {
            return None;
        }
        let mut lane_of_hop = vec![0; links.len()];
        (FIRST_LINK as u32..).zip(&order).for_each(|(lane, hop)| lane_of_hop[hop.index()] = lane);
        let of_tasks = Task::VARIANTS.iter().rev().map(|task| match task {
            Task::WakeSender | Task::WakeReceiver | Task::WakeEnd => WAKES as u32,
            _ => OTHER_TASKS as u32,
        });
        let mut is_last = vec![true; FIRST_LINK + order.len()];
        for step in &steps {
            is_last[lane_of_hop[step.hop.index()] as usize] &=
                step.is_last && step.beyond == Span(0);
        }
        Some(Self {
            is_last,
            lane_of: of_tasks
                .chain(steps.iter().map(|step| lane_of_hop[step.hop.index()]))
                .collect(),
            steps,
            lanes: vec![Vec::new(); FIRST_LINK + order.len()],
            is_unsorted: vec![false; FIRST_LINK + order.len()],
            hops: [vec![DirectedLinkId(0); FIRST_LINK], order].concat(),
            onward: Vec::new(),
            dropped: Vec::new(),
        })
    }

    pub fn links(&self) -> usize {
        self.lanes.len() - FIRST_LINK
    }

    fn lane_of(&self, event: &Event) -> usize {
        self.lane_of[event.step.wrapping_add(TASKS) as usize] as usize
    }

    /// Sets the events before `end` aside, and starts and ends the flows among them. Returns when the
    /// window ends, which is sooner if a new flow does not allow its length.
    pub fn fill(
        &mut self,
        run: &mut Simulation<'_>,
        arrivals: &mut Arrivals<'_, '_>,
        end: Instant,
    ) -> Result<Instant> {
        run.cx.events.open_until(end);
        run.cx.events.pop_all(|events| deal(events.iter().rev(), &self.lane_of, &mut self.lanes));
        let is_end = |task: &&Event| matches!(task.task(), Some(Task::FinishConnection));
        self.lanes[OTHER_TASKS]
            .iter()
            .filter(is_end)
            .for_each(|end| run.hosts.linux.prefetch_place(end.slot / 2));
        run.cx.events.put_back(&self.lanes[OTHER_TASKS]);
        self.lanes[OTHER_TASKS].clear();
        run.cx.lookahead.window_end = end;
        self.start_and_end_flows(run, arrivals)?;
        let sooner = run.cx.lookahead.window_end;
        for lane in self.lanes.iter_mut().filter(|_| sooner < end) {
            lane.extract_if(.., |event| event.time >= sooner)
                .for_each(|event| run.cx.events.push(event));
        }
        Ok(sooner)
    }

    fn start_and_end_flows(
        &mut self,
        run: &mut Simulation<'_>,
        arrivals: &mut Arrivals<'_, '_>,
    ) -> Result<()> {
        loop {
            let (start, end) = (arrivals.next_start(), run.cx.lookahead.window_end);
            run.cx.events.open_until(start.min(end));
            match run.cx.events.pop() {
                Some(event) if self.lane_of(&event) != OTHER_TASKS => self.join_out_of_turn(event),
                Some(Event { time, stamp, slot, step, segment }) => {
                    run.handle_otherwise(time, stamp, slot, step, segment)?
                }
                None if start >= end => return run.check_memory(),
                None => arrivals.start_next(run, start)?,
            }
        }
    }

    fn join_out_of_turn(&mut self, event: Event) {
        let lane = self.lane_of(&event);
        self.lanes[lane].push(event);
        self.is_unsorted[lane] = true;
    }

    /// For packets of the window, in order, that were not in the event queue.
    pub fn join(&mut self, packets: &[Event]) {
        let Some(first) = packets.first() else { return };
        for (lane, is_unsorted) in self.lanes.iter().zip(&mut self.is_unsorted) {
            *is_unsorted |= lane.last() > Some(first);
        }
        deal(packets.iter(), &self.lane_of, &mut self.lanes);
    }

    /// Runs what has been set aside, which is all before `end`.
    pub fn flush(&mut self, Simulation { hosts, cx, .. }: &mut Simulation<'_>, end: Instant) {
        for lane in FIRST_LINK..self.lanes.len() {
            let Self { steps, lanes, hops, is_unsorted, is_last, onward, dropped, .. } = self;
            let (packets, is_unsorted) = (&mut lanes[lane], std::mem::take(&mut is_unsorted[lane]));
            let Link::Fifo(link) = &mut cx.network.links[hops[lane].index()] else { continue };
            if packets.is_empty() {
                continue;
            }
            if is_unsorted {
                // This sort merges the runs that it finds.
                packets.sort();
            }
            let before = [link.counters().arrived as u32, link.counters().dropped as u32];
            link.offer_all(packets, dropped);
            let horizon = link.next_exit(end);
            if is_last[lane] && dropped.is_empty() && hosts.takes_packets_as_they_are() {
                hosts.deliver_all(cx, packets, horizon);
                packets.clear();
                continue;
            }
            let (mut counts, mut first) = (before, 0);
            for place in dropped.drain(..).chain([packets.len()]) {
                pass_on(
                    &packets[first..place],
                    steps,
                    &mut counts,
                    onward,
                    &mut hosts.handover.deliveries,
                );
                if let Some(&Event { time, slot, segment, .. }) = packets.get(place) {
                    hosts.lose(cx, time, slot, segment);
                }
                (counts, first) = (counts.map(|count| count.wrapping_add(1)), place + 1);
            }
            packets.clear();
            hosts.deliver_batch(cx, horizon);
            let mut onward = std::mem::take(onward);
            for packet in onward.drain(..) {
                if packet.time < end {
                    self.join_out_of_turn(packet)
                } else {
                    cx.events.push(packet)
                }
            }
            self.onward = onward;
        }
        hosts.wake_all(cx, &self.lanes[WAKES], end);
        self.lanes[WAKES].clear();
    }
}

/// For packets that have crossed a link, which had those `counts` before them.
#[inline(never)]
fn pass_on(
    packets: &[Event],
    steps: &[Step],
    counts: &mut LinkCounts,
    onward: &mut Vec<Event>,
    deliveries: &mut Deliveries,
) {
    for packet in packets {
        counts[0] = counts[0].wrapping_add(1);
        let Step { is_last, beyond, .. } = steps[packet.step as usize];
        let time = packet.time + beyond;
        if is_last {
            let (owner, slot) = owner_of(packet.slot);
            deliveries[owner].push(Event { time, slot, ..*packet }.with_counts(*counts));
        } else {
            onward.push(Event { time, step: packet.step + 1, ..*packet });
        }
    }
}

#[inline(never)]
fn deal<'a>(events: impl Iterator<Item = &'a Event>, lane_of: &[u32], lanes: &mut [Vec<Event>]) {
    for event in events {
        lanes[lane_of[event.step.wrapping_add(TASKS) as usize] as usize]
            .extend_from_slice(std::slice::from_ref(event));
    }
}

/// The links that the steps use, each after all that lead to it. `None` if some lead to each other.
fn upstream_first(steps: &[Step], hops: usize) -> Option<Vec<DirectedLinkId>> {
    let (mut downstream, mut upstream) = (vec![Vec::new(); hops], vec![None; hops]);
    for (place, step) in steps.iter().enumerate() {
        upstream[step.hop.index()].get_or_insert(0);
        if !step.is_last {
            downstream[step.hop.index()].push(steps[place + 1].hop);
            *upstream[steps[place + 1].hop.index()].get_or_insert(0) += 1;
        }
    }
    let hops = (0..hops as u32).map(DirectedLinkId);
    let (mut order, mut done) =
        (Vec::from_iter(hops.filter(|hop| upstream[hop.index()] == Some(0))), 0);
    while let Some(hop) = order.get(done) {
        for &next in &downstream[hop.index()] {
            let left = upstream[next.index()].as_mut()?;
            *left -= 1;
            order.extend((*left == 0).then_some(next));
        }
        done += 1;
    }
    (order.len() == upstream.iter().flatten().count()).then_some(order)
}

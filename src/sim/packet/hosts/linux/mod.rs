//! Runs the two endpoints of connections on the linux stack. As on the classic stack, an endpoint handles each
//! packet ahead of the run's clock, after any timer of its own that would have come first.
//!
//! An endpoint's slot is twice its connection's place, plus 1 for the responder. A place is not used again
//! while any of its packets is on the way. What an endpoint does depends only on the packets that reach
//! it, and not on when the run gets to them.

mod host;
mod lifecycle;
mod report;
mod watching;

pub(in crate::sim::packet) use host::{BYTES_PER_SEGMENT, Host};
use host::{HostWire, Outside, Phase, SelectiveAcks};
pub(in crate::sim::packet) use report::Report;

use super::part_losses::PartLosses;
use crate::base::prefetch::prefetch;
use crate::base::ranges::Block;
use crate::base::units::Instant;
use crate::protocol::transport::linux::{Config, Endpoint, Script};
use crate::protocol::transport::{SackBlocks, Segment, SegmentKind};
use crate::sim::ledger::Ledger;
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Delivery, Event, Slot, Task};
use crate::sim::packet::lookahead::Allowance;
use crate::sim::workload::PlacedFlow;

/// A host's memory is asked for so many packets before its own, and its scoreboard half as many.
const PREFETCH_DISTANCE: usize = 12;
/// The bytes of a host that expected data needs.
const BYTES_FOR_DATA: usize = 128;

/// A flow has the same place in `scripts` and in `accounts`.
#[derive(Default)]
pub(in crate::sim::packet) struct LinuxHosts {
    pub configs: Vec<Config>,
    /// By slot.
    pub hosts: Vec<Host>,
    pub scripts: Vec<Script>,
    pub accounts: Vec<Account>,
    pub vacant: Vec<Slot>,
    pub has_had_parts: bool,
    /// Those whose wake-up is planned once a batch of packets is through. By then most timers have moved on.
    listed: Vec<Slot>,
    /// The openers of those that are measured in detail.
    detailed: Vec<Slot>,
}

/// What a place holds that packets seldom need.
#[derive(Default)]
pub(in crate::sim::packet) struct Account {
    pub flow: Option<(PlacedFlow, Instant)>,
    /// What had been acknowledged when its source last looked.
    seen_bytes: u64,
    pub ledgers: [Ledger; 2],
    /// Whether the farm has taken in the request whose response is next.
    is_admitted: bool,
    allowance: Allowance,
    part_losses: PartLosses,
}

impl LinuxHosts {
    #[inline(always)]
    pub fn host(&mut self, slot: Slot) -> &mut Host {
        &mut self.hosts[slot as usize]
    }

    /// Lets an endpoint act at `now`.
    #[inline(always)]
    fn with_end(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        now: Instant,
        act: impl FnOnce(&mut Endpoint, &Config, &Script, &mut HostWire<'_>),
    ) {
        let (host, script) = (&mut self.hosts[slot as usize], &self.scripts[slot as usize / 2]);
        let (config, capacity) =
            (&self.configs[host.port.config as usize], host.tcp.scoreboard_capacity());
        act(&mut host.tcp, config, script, &mut Outside::of(cx).wire(&mut host.port, slot, now));
        host.after_acting(capacity, &mut cx.events);
        if host.tcp.is_done() && host.is_awaited {
            self.on_end_done(cx, slot, now);
        }
    }

    #[inline(always)]
    fn plan_wake(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let Host { port, tcp, .. } = self.host(slot);
        port.wake_by(&mut cx.events, tcp.deadline(), slot, Task::WakeEnd);
    }

    /// For a packet on its own. `step` is where it was last.
    #[inline(never)]
    pub fn reach_alone(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        step: u32,
        exit: Instant,
        segment: Segment,
    ) {
        let host = &mut self.hosts[slot as usize];
        let counts = if host.part.is_some() { cx.network.counts_at(step) } else { [0; 2] };
        let delivery = Event { time: exit, segment, slot, ..Event::BLANK }.with_counts(counts);
        if host.take_expected(&self.configs, &mut Outside::of(cx), &delivery)
            || self.reach_otherwise(cx, &delivery)
        {
            self.plan_wake(cx, slot);
        }
    }

    /// For packets of one link, whose later ones will not leave it before `horizon`. Those of other stacks go to `pass_on`.
    #[inline(always)]
    pub fn reach_all(
        &mut self,
        cx: &mut Context<'_>,
        deliveries: &[Delivery],
        horizon: Instant,
        mut pass_on: impl FnMut(&mut Context<'_>, &Delivery),
    ) {
        deliveries
            .iter()
            .take(PREFETCH_DISTANCE)
            .for_each(|first| prefetch_for(&self.hosts, first));
        let mut rest = deliveries;
        while let [delivery, later @ ..] = take_expected(
            &mut self.hosts,
            &self.configs,
            &mut cx.events,
            &mut cx.network.selective_acks,
            &mut self.listed,
            rest,
        ) {
            rest = later;
            if !delivery.segment.is_of_linux() {
                pass_on(cx, delivery);
            } else if self.reach_otherwise(cx, delivery) {
                list(&mut self.hosts[delivery.slot as usize], delivery.slot, &mut self.listed);
            }
        }
        while let Some(slot) = self.listed.pop() {
            self.host(slot).is_listed = false;
            self.run_ahead(cx, slot, horizon);
        }
    }

    /// Returns whether the endpoint still has its place.
    #[inline(never)]
    fn reach_otherwise(&mut self, cx: &mut Context<'_>, delivery: &Delivery) -> bool {
        let (&Delivery { time: exit, mut segment, slot, .. }, counts) =
            (delivery, delivery.counts());
        let host = &mut self.hosts[slot as usize];
        let now = host.jitter.delay(exit + host.port.access);
        if host.part.is_some() && segment.has_kind(SegmentKind::Data) {
            let counts = [std::mem::replace(&mut host.link_counts, counts), counts];
            let part_losses = &mut self.accounts[slot as usize / 2].part_losses;
            segment = part_losses.mark(host.port.source(), segment, counts, &cx.network);
        }
        if host.is_due(now) {
            if host.phase == Phase::Deaf || now >= cx.timeline.end {
                self.lose(cx, slot, segment);
                return false;
            }
            self.catch_up_end(cx, slot, now);
        }
        let sack: SackBlocks;
        let mut blocks: &[Block<u32>] = &[];
        if segment.has_kind(SegmentKind::SelectiveAck) {
            let number;
            (number, sack) = cx.network.selective_acks.remove(segment.number());
            (segment, blocks) = (segment.with_number(number), sack.as_slice());
        }
        let host = self.host(slot);
        host.settled = host.settled.wrapping_add(1);
        // A closing packet that is lost is not sent again, as no figure waits for it.
        let arrival = exit + host.port.access;
        if segment.has_kind(SegmentKind::Fin) {
            self.send_closing(cx, slot, arrival, SegmentKind::FinAck);
        } else if segment.has_kind(SegmentKind::FinAck) {
            self.send_closing(cx, slot, arrival, SegmentKind::Ack);
        } else {
            self.with_end(
                cx,
                slot,
                now,
                #[inline(always)]
                |end, config, script, wire| {
                    end.on_segment(config, script, now, segment, blocks, wire)
                },
            );
        }
        self.free_if_silent(cx, slot);
        self.host(slot).phase != Phase::Deaf
    }

    /// For a packet that its endpoint does not get.
    #[inline(never)]
    pub fn lose(&mut self, cx: &mut Context<'_>, slot: Slot, segment: Segment) {
        if segment.has_kind(SegmentKind::SelectiveAck) {
            cx.network.selective_acks.remove(segment.number());
        }
        let host = self.host(slot);
        host.settled = host.settled.wrapping_add(1);
        self.free_if_silent(cx, slot);
    }

    #[inline(always)]
    pub fn prefetch_for_wake(&self, wake: &Event) {
        prefetch(self.hosts.as_ptr().wrapping_add(wake.slot as usize).cast(), 1);
    }

    /// Most have been overtaken, and need no more than their first line.
    #[inline(always)]
    pub fn prefetch_if_awaited(&self, wake: &Event) {
        if let Some(host) = self.hosts.get(wake.slot as usize)
            && host.port.awaits(wake.time, wake.stamp)
        {
            prefetch(std::ptr::from_ref(host).cast(), size_of::<Host>());
        }
    }

    /// For a flow that is about to end, or to take a place.
    #[inline]
    pub fn prefetch_place(&self, place: Slot) {
        let place = place as usize;
        prefetch(self.hosts.as_ptr().wrapping_add(2 * place).cast(), 2 * size_of::<Host>());
        prefetch(self.accounts.as_ptr().wrapping_add(place).cast(), size_of::<Account>() + 64);
        prefetch(self.scripts.as_ptr().wrapping_add(place).cast(), size_of::<Script>() + 64);
    }

    /// No packet that it has yet to get will leave its link before `horizon`.
    #[inline]
    pub fn wake_end(&mut self, cx: &mut Context<'_>, wake: &Event, horizon: Instant) {
        if self.host(wake.slot).port.wakes(wake.time, wake.stamp) {
            self.run_ahead(cx, wake.slot, horizon);
        }
    }

    /// Does all that is due before its next packet can arrive, and has it woken for the rest.
    #[inline(never)]
    fn run_ahead(&mut self, cx: &mut Context<'_>, slot: Slot, horizon: Instant) {
        let host = self.host(slot);
        if host.phase == Phase::Deaf {
            return;
        }
        // A farm must get its requests in order.
        let until = if cx.farms.are_any() { horizon } else { horizon + host.port.access };
        let until = until.min(Instant(cx.timeline.end.0 - 1));
        if host.tcp.deadline() <= until {
            self.catch_up_end(cx, slot, until);
        }
        self.plan_wake(cx, slot);
    }

    /// Does, in order, all that is due by `now`.
    #[inline(never)]
    fn catch_up_end(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        loop {
            let deadline = self.host(slot).tcp.deadline();
            if self.host(slot).period_end <= deadline.min(now) {
                self.begin_end_period(cx, slot, deadline.min(now));
            }
            if deadline > now {
                return;
            }
            let host = &mut self.hosts[slot as usize];
            if host.release(
                &self.configs[host.port.config as usize],
                &mut Outside::of(cx),
                slot,
                now,
            ) || cx.farms.are_any() && self.waits_for_farm(cx, slot, deadline)
            {
                continue;
            }
            self.with_end(cx, slot, deadline, |end, config, script, wire| {
                end.on_timer(config, script, deadline, wire)
            });
        }
    }
}

/// Gives hosts their packets for as long as those are expected. Returns the rest.
#[inline(never)]
fn take_expected<'a>(
    hosts: &mut [Host],
    configs: &[Config],
    calendar: &mut CalendarQueue,
    selective_acks: &mut SelectiveAcks,
    listed: &mut Vec<Slot>,
    mut deliveries: &'a [Delivery],
) -> &'a [Delivery] {
    while let [delivery, later @ ..] = deliveries {
        if let Some(far) = deliveries.get(PREFETCH_DISTANCE) {
            prefetch_for(hosts, far);
            let near = &deliveries[PREFETCH_DISTANCE / 2];
            if !near.segment.is_plain(SegmentKind::Data)
                && let Some(host) = hosts.get(near.slot as usize)
            {
                prefetch(host.tcp.address_of_scoreboard(), 1);
            }
        }
        // A packet of another stack is never expected.
        let Some(host) = hosts.get_mut(delivery.slot as usize) else { break };
        if !host.take_expected(configs, &mut Outside { calendar, selective_acks }, delivery) {
            break;
        }
        list(host, delivery.slot, listed);
        deliveries = later;
    }
    deliveries
}

#[inline(always)]
fn list(host: &mut Host, slot: Slot, listed: &mut Vec<Slot>) {
    if !host.is_listed && host.may_oversleep() {
        host.is_listed = true;
        listed.push(slot);
    }
}

#[inline(always)]
fn prefetch_for(hosts: &[Host], delivery: &Delivery) {
    let is_data = delivery.segment.is_plain(SegmentKind::Data);
    let host: *const u8 = hosts.as_ptr().wrapping_add(delivery.slot as usize).cast();
    prefetch(host, BYTES_FOR_DATA);
    if !is_data {
        prefetch(host.wrapping_add(BYTES_FOR_DATA), size_of::<Host>() - BYTES_FOR_DATA);
    }
}

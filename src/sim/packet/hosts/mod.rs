//! The endpoints of all flows. They hear of packets and timers, and act on a [`Context`].

pub(super) mod classic;
pub(super) mod handover;
pub(super) mod linux;
mod part_losses;
pub(super) mod snapshot;

use classic::ClassicHosts;
use handover::{Handover, owner_of};
use linux::LinuxHosts;

use super::context::Context;
use super::event::{Delivery, Event, Slot, Task};
use crate::base::error::{Error, Result};
use crate::base::memory::{Growing, MemoryWatch};
use crate::base::units::{Clock, Instant};
use crate::protocol::transport::{self, MAX_SEGMENTS, Segment, SegmentKind, Stack};
use crate::sim::footprint;
use crate::sim::workload::{PlacedFlow, Workload};

/// For what the flows in a table keep outside it.
const HEADROOM: f64 = 0.25;
/// With fewer open, it is their packets that have filled the memory.
const MANY_FLOWS: usize = 10_000;
const FEWER_PACKETS: &str = "too many packets are on their way at once: lower the load, the windows, the buffers or the rates of UDP, or use --engine flow";

#[derive(Default)]
pub(super) struct Hosts {
    /// TCP and QUIC on the linux stack.
    pub linux: LinuxHosts,
    /// TCP on the classic stack, and all datagrams.
    pub classic: ClassicHosts,
    /// The connections that other threads run.
    pub handover: Handover,
    /// By a flow's `tcp`: its stack, and its place among that stack's configs.
    stacks: Vec<(Stack, u32)>,
    memory: MemoryWatch,
}

impl Hosts {
    pub fn new(workload: &Workload<'_>, clock: Clock) -> Self {
        let mut hosts = Self::default();
        let Self { linux, classic, stacks, .. } = &mut hosts;
        for (settings, algorithm) in workload.tcp_choices() {
            let count = match settings.stack {
                Stack::Linux => {
                    linux.configs.push(transport::linux::Config::new(settings, algorithm, clock));
                    linux.configs.len()
                }
                Stack::Classic => {
                    classic
                        .configs
                        .push(transport::classic::Config::new(settings, algorithm, clock));
                    classic.configs.len()
                }
            };
            stacks.push((settings.stack, count as u32 - 1));
        }
        hosts
    }

    pub fn start_flow(
        &mut self,
        cx: &mut Context<'_>,
        flow: PlacedFlow,
        now: Instant,
    ) -> Result<()> {
        cx.recorder.work.flows += 1;
        cx.recorder.meters.started(flow.group, now, flow.weight);
        if let (Stack::Linux, config) = self.stacks[flow.tcp as usize]
            && self.handover.has_helpers()
            && !self.linux.needs_order(cx, &flow, config)
            && let Some(mail) = self.handover.mail_for(&flow, cx.access_of(&flow))
        {
            mail.openings.push((flow, now, cx.network.attached_pairs));
            cx.network.attached_pairs += 1;
            return Ok(());
        }
        self.open(cx, flow, now)
    }

    /// For a flow whose start has been counted.
    #[inline]
    pub fn open(&mut self, cx: &mut Context<'_>, flow: PlacedFlow, now: Instant) -> Result<()> {
        if !self.make_room_for(&flow) {
            return Err(self.give_up(cx, now));
        }
        match self.stacks[flow.tcp as usize] {
            (Stack::Linux, config) if flow.is_controlled() => {
                self.linux.open_connection(cx, flow, config, now)
            }
            (_, config) => self.classic.start_transfers(cx, flow, config, now),
        }
    }

    /// Reports the flows that are still open at the end of the run, here and with the `helpers`.
    pub fn close_all(&mut self, cx: &mut Context<'_>, helpers: &mut [LinuxHosts]) -> Result<()> {
        for slot in 0..self.classic.transfers.len() as Slot {
            self.classic.close_flow(cx, slot, None)?;
        }
        let mut owners = Vec::from_iter([&mut self.linux].into_iter().chain(helpers));
        let of_owner = |owner: usize| {
            owners[owner].open_flows().map(move |(source, opener)| (source, opener, owner))
        };
        // In the order of their opening, whoever ran them.
        let mut open = Vec::from_iter((0..owners.len()).flat_map(of_owner));
        open.sort_unstable();
        for (_, opener, owner) in open {
            owners[owner].cut_off(cx, opener)?.map_or(Ok(()), |report| report.record(cx, None))?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn perform(&mut self, cx: &mut Context<'_>, task: Task, event: &Event) -> Result<()> {
        let (Self { linux, classic, handover, .. }, &Event { time: now, stamp, slot, .. }) =
            (&mut *self, event);
        match task {
            Task::WakeSender => classic.wake_sender(cx, event, now),
            Task::WakeReceiver => classic.wake_receiver(cx, event, now),
            Task::SendDatagram => classic.send_datagram(cx, slot, now),
            Task::Finish => classic.close_flow(cx, slot, Some(now))?,
            Task::Stop => cx.stop(&classic.transfers[slot as usize].flow, now),
            Task::WakeEnd => linux.wake_end(cx, event, now),
            Task::FinishConnection => {
                if let Some(report) = &linux.finish_connection(cx, slot, Some(now))? {
                    report.record(cx, Some(now))?
                }
            }
            Task::TakeReport => {
                if let Some(report) = &handover.reports[slot as usize].pop_front() {
                    report.record(cx, Some(now))?
                }
            }
            Task::StopConnection => cx.stop(&linux.accounts[slot as usize / 2].flow, now),
            Task::CheckPatience => linux.check_patience(cx, slot, stamp, now)?,
            Task::WakeUser => {
                let flow = cx.users.flow_of(slot, cx.timeline.clock.seconds_at(now));
                self.start_flow(cx, flow, now)?
            }
            // That one is the network's.
            Task::FreeLink => {}
        }
        Ok(())
    }

    /// For the wake-ups of a window, once all that the links did before `end` has reached the hosts.
    #[inline(never)]
    pub fn wake_all(&mut self, cx: &mut Context<'_>, wakes: &[Event], end: Instant) {
        if !self.linux.hosts.is_empty() {
            wakes.iter().for_each(|wake| self.linux.prefetch_for_wake(wake));
            wakes.iter().for_each(|wake| self.linux.prefetch_if_awaited(wake));
        }
        for wake in wakes {
            let now = wake.time.max(Instant(end.0.saturating_sub(1)));
            match wake.task() {
                Some(Task::WakeSender) => self.classic.wake_sender(cx, wake, now),
                Some(Task::WakeReceiver) => self.classic.wake_receiver(cx, wake, now),
                _ => self.linux.wake_end(cx, wake, now),
            }
        }
    }

    /// The packet's time is when it leaves the last link.
    #[inline(always)]
    pub fn deliver(&mut self, cx: &mut Context<'_>, packet: Event) {
        let Event { time: exit, stamp, slot, step, segment } = packet;
        if !segment.is_of_linux() {
            self.classic.reach(cx, slot, stamp.source(), exit, segment)
        } else if let (owner @ 1.., slot) = owner_of(slot) {
            self.handover.deliveries[owner]
                .push(Event { slot, ..packet }.with_counts(cx.network.counts_at(step)));
        } else {
            self.linux.reach_alone(cx, slot, step, exit, segment)
        }
    }

    /// Whether all are for this thread, and none needs its link's counts.
    pub fn takes_packets_as_they_are(&self) -> bool {
        self.handover.min_access.is_none() && !self.linux.has_had_parts
    }

    /// For what one link has put in the handover's deliveries.
    pub fn deliver_batch(&mut self, cx: &mut Context<'_>, horizon: Instant) {
        self.handover.end_batch(horizon);
        let mut own = std::mem::take(&mut self.handover.deliveries[0]);
        self.deliver_all(cx, &own, horizon);
        own.clear();
        self.handover.deliveries[0] = own;
    }

    /// For packets of one link, whose later ones will not leave it before `horizon`.
    #[inline(never)]
    pub fn deliver_all(&mut self, cx: &mut Context<'_>, deliveries: &[Delivery], horizon: Instant) {
        let Self { linux, classic, .. } = self;
        if linux.hosts.is_empty() {
            return deliver_to_classic(classic, cx, deliveries);
        }
        linux.reach_all(cx, deliveries, horizon, |cx, delivery| {
            deliver_to_classic(classic, cx, std::slice::from_ref(delivery))
        });
    }

    /// No endpoint hears of a drop, but what was kept for the packet must be let go.
    #[inline(never)]
    pub fn lose(&mut self, cx: &mut Context<'_>, now: Instant, slot: Slot, segment: Segment) {
        if segment.is_of_linux() {
            match self.handover.mail_of(slot) {
                Some(mail) => mail.drops.push((owner_of(slot).1, segment)),
                None => self.linux.lose(cx, slot, segment),
            }
        } else if segment.is(SegmentKind::Datagram) {
            self.classic.settle_datagram(cx, slot, now, None, segment)
        } else if segment.is(SegmentKind::SelectiveAck) {
            cx.network.selective_acks.remove(segment.number());
        }
    }

    #[inline]
    fn make_room_for(&mut self, flow: &PlacedFlow) -> bool {
        self.memory.allows(footprint::of_open(flow))
            && owner_of(self.linux.hosts.len().max(self.classic.senders.len()) as Slot + 2).0 == 0
            // An aligned table is copied as it grows.
            && self.linux.hosts.make_room(2, 1.0 + HEADROOM)
            && self.linux.scripts.make_room(1, HEADROOM)
            && self.linux.accounts.make_room(1, HEADROOM)
            && self.classic.senders.make_room(2, HEADROOM)
            && self.classic.receivers.make_room(2, HEADROOM)
            && self.classic.transfers.make_room(2, HEADROOM)
    }

    /// Ends a run that has found no more memory.
    #[cold]
    pub fn give_up(&self, cx: &mut Context<'_>, now: Instant) -> Error {
        cx.events.give_up();
        let open = self.linux.accounts.iter().filter(|account| account.flow.is_some()).count()
            + self.classic.transfers.iter().filter(|transfer| transfer.flow.is_some()).count();
        let remedy = if open < MANY_FLOWS { FEWER_PACKETS } else { footprint::FEWER_FLOWS };
        footprint::outgrown(cx.timeline.clock.seconds_at(now), open, remedy)
    }
}

#[inline(never)]
fn deliver_to_classic(classic: &mut ClassicHosts, cx: &mut Context<'_>, deliveries: &[Delivery]) {
    for &Delivery { time, stamp, slot, segment, .. } in deliveries {
        classic.reach(cx, slot, stamp.source(), time, segment);
    }
}

fn too_many_segments(id: Option<u64>) -> Error {
    let flow = id.map_or("a long-lived flow".into(), |id| format!("flow {id}"));
    Error::new(format!(
        "{flow} has more than the {MAX_SEGMENTS} segments that one connection can number"
    ))
    .remedy("split it into several flows, or raise `mss`")
}

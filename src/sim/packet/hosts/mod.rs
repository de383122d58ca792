//! The endpoints of all flows. They hear of packets and timers, and act on a [`Context`].

pub(super) mod classic;
pub(super) mod linux;
mod part_losses;
pub(super) mod snapshot;

use classic::{ClassicHosts, Reply};
use linux::LinuxHosts;

use super::context::Context;
use super::event::{Event, Slot, Stamp, Task};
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
        if !self.make_room_for(&flow) {
            return Err(self.give_up(cx, now));
        }
        cx.recorder.work.flows += 1;
        cx.recorder.meters.started(flow.group, now, flow.weight);
        match self.stacks[flow.tcp as usize] {
            (Stack::Linux, config) if flow.is_controlled() => {
                self.linux.open_connection(cx, flow, config, now)
            }
            (_, config) => self.classic.start_transfers(cx, flow, config, now),
        }
    }

    /// Reports the flows that are still open at the end of the run.
    pub fn close_all(&mut self, cx: &mut Context<'_>) -> Result<()> {
        for slot in 0..self.classic.transfers.len() as Slot {
            self.classic.close_flow(cx, slot, None)?;
        }
        (0..self.linux.connections.len() as Slot)
            .try_for_each(|place| self.linux.finish_connection(cx, 2 * place, None))
    }

    #[inline(always)]
    pub fn perform(
        &mut self,
        cx: &mut Context<'_>,
        task: Task,
        now: Instant,
        stamp: Stamp,
        slot: Slot,
    ) -> Result<()> {
        let Self { linux, classic, .. } = self;
        match task {
            Task::WakeSender => classic.wake_sender(cx, slot, stamp, now),
            Task::WakeReceiver => classic.wake_receiver(cx, slot, stamp, now),
            Task::SendDatagram => classic.send_datagram(cx, slot, now),
            Task::Finish => classic.close_flow(cx, slot, Some(now))?,
            Task::Stop => cx.stop(&classic.transfers[slot as usize].flow, now),
            Task::WakeEnd => linux.wake_end(cx, slot, stamp, now),
            Task::FinishConnection => linux.finish_connection(cx, slot, Some(now))?,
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

    /// The packet's time is when it leaves the last link.
    #[inline(always)]
    pub fn deliver(&mut self, cx: &mut Context<'_>, packet: Event) {
        let Event { time: exit, stamp, slot, segment, .. } = packet;
        if segment.is(SegmentKind::Data) {
            self.classic.reach_receiver(cx, slot, stamp, exit, segment)
        } else if segment.is(SegmentKind::Ack) {
            self.classic.reach_sender(cx, slot, stamp, exit, Reply::Ack(segment.number(), &[]))
        } else if segment.is_of_linux() {
            self.linux.reach_end(cx, slot, stamp, Some(exit), segment)
        } else {
            self.classic.reach_otherwise(cx, slot, stamp, exit, segment)
        }
    }

    /// No endpoint hears of a drop, but what was kept for the packet must be let go.
    #[inline(never)]
    pub fn lose(
        &mut self,
        cx: &mut Context<'_>,
        now: Instant,
        stamp: Stamp,
        slot: Slot,
        segment: Segment,
    ) {
        if segment.is_of_linux() {
            self.linux.reach_end(cx, slot, stamp, None, segment)
        } else if segment.is(SegmentKind::Datagram) {
            self.classic.settle_datagram(cx, slot, now, None, segment)
        } else if segment.is(SegmentKind::SelectiveAck) {
            cx.network.selective_acks.remove(segment.number());
        }
    }

    #[inline]
    fn make_room_for(&mut self, flow: &PlacedFlow) -> bool {
        self.memory.allows(footprint::of_open(flow))
            && self.linux.connections.make_room(1, HEADROOM)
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

fn too_many_segments(id: Option<u64>) -> Error {
    let flow = id.map_or("a long-lived flow".into(), |id| format!("flow {id}"));
    Error::new(format!(
        "{flow} has more than the {MAX_SEGMENTS} segments that one connection can number"
    ))
    .remedy("split it into several flows, or raise `mss`")
}

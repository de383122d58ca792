//! Rollback for optimistic runs, without any help from the protocols or the queues.
//!
//! An endpoint is copied before each event that touches it. A link may hold thousands of packets, so it is
//! checkpointed once per window. Rollback restores it and replays the surviving packets.

use foldhash::HashMap;

use super::Simulation;
use super::calendar::CalendarQueue;
use super::classic_hosts::{ReceivingEnd, SendingEnd};
use super::compact_links::CompactLink;
use super::event::{Event, Slot, Task};
use super::linux_hosts::Host;
use crate::base::units::Instant;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::SegmentKind;
use crate::sim::ledger::Ledger;
use crate::sim::links::{FifoLink, ScheduledLink};

/// More than an event adds to the log besides the events that it leads to.
const SPARE_ENTRIES: usize = 16;

#[derive(Default)]
pub(super) struct UndoLog {
    pub is_kept: bool,
    /// For each event that was handled: the highest rank so far, and where its entries begin.
    steps: Vec<(u128, u32)>,
    entries: Vec<Entry>,
    /// By hop.
    links: HashMap<u32, Checkpoint>,
}

enum Entry {
    Handled(Event),
    Filed(Event),
    /// To that thread, as its message of that number.
    Sent(u8, u32),
    Lane(DirectedLinkId, CompactLink),
    Fed(DirectedLinkId),
    Sender(Slot, Box<(SendingEnd, Ledger)>),
    Receiver(Slot, Box<ReceivingEnd>),
    Host(Slot, Box<(Host, Ledger)>),
    Delivered((u32, Instant, u64)),
    /// The key of a selective ACK, which was taken or else given back.
    Key(u32, bool),
}

struct Checkpoint {
    link: (FifoLink, Option<Box<ScheduledLink<Event>>>),
    /// The events that have reached it since.
    fed: Vec<Event>,
}

/// What the caller must see to after a rollback.
pub(super) enum Undone {
    /// It is in the event queue, and must not be handled.
    Filed(Event),
    Sent(u8, u32),
}

impl UndoLog {
    pub fn events(&self) -> usize {
        self.steps.len()
    }

    /// The highest of the events that it holds.
    pub fn rank(&self) -> Option<u128> {
        self.steps.last().map(|(rank, _)| *rank)
    }

    /// One event can lead to millions, so a bound on events is none on entries.
    #[inline(always)]
    fn has_room(&mut self, calendar: &mut CalendarQueue) -> bool {
        self.is_kept && calendar.makes_room_in(&mut self.entries, SPARE_ENTRIES)
    }

    #[inline(always)]
    pub fn filed(&mut self, event: Event, calendar: &mut CalendarQueue) {
        if self.has_room(calendar) {
            self.entries.push(Entry::Filed(event));
        }
    }

    #[inline(always)]
    pub fn sent(&mut self, to: u8, number: u32, calendar: &mut CalendarQueue) {
        if self.has_room(calendar) {
            self.entries.push(Entry::Sent(to, number));
        }
    }
}

impl Simulation<'_> {
    pub(super) fn begin_log(&mut self) {
        self.calendar.tap(true);
        self.log.is_kept = true;
        self.meters.journal = Some(Vec::new());
        self.selective_acks.journal = Some(Vec::new());
    }

    /// What has been done stands.
    pub(super) fn commit(&mut self) {
        for entry in self.log.entries.drain(..) {
            if let Entry::Key(key, false) = entry {
                self.selective_acks.free(key);
            }
        }
        self.log.steps.clear();
        self.log.links.clear();
        (self.log.is_kept, self.meters.journal, self.selective_acks.journal) = (false, None, None);
    }

    /// Saves all that the event may change. Returns false if it must not be handled.
    #[inline]
    pub(super) fn save_before(&mut self, event: &Event) -> bool {
        if !self.log.has_room(&mut self.calendar) {
            return false;
        }
        // An event can lead to another at its own instant that ranks lower, and both must then go together.
        self.log
            .steps
            .push((self.log.rank().unwrap_or(0).max(event.rank()), self.log.entries.len() as u32));
        self.log.entries.push(Entry::Handled(*event));
        let is_last = match (event.task(), &self.compact) {
            (Some(Task::FreeLink), _) => {
                self.feed(DirectedLinkId(event.slot), event);
                false
            }
            (Some(_), _) => true,
            (None, Some(compact)) => {
                self.log.entries.push(Entry::Lane(
                    DirectedLinkId(event.step),
                    compact.compact[event.step as usize],
                ));
                compact.is_last(DirectedLinkId(event.step))
            }
            (None, None) => {
                let Some(step) = self.routes.link_step(event.step) else { return true };
                let is_last = step.is_last && self.scheduled_links[step.hop.index()].is_none();
                if is_last && self.is_ghost(event) {
                    return false;
                }
                self.feed(step.hop, event);
                is_last
            }
        };
        if is_last {
            self.save_end_of(event);
        }
        !(self.calendar.is_out_of_memory() || is_last && self.is_ghost(event))
    }

    /// Once it has been handled.
    #[inline]
    pub(super) fn save_after(&mut self) {
        if let Some(journal) = self.meters.journal.as_mut().filter(|journal| !journal.is_empty()) {
            self.log.entries.extend(journal.drain(..).map(Entry::Delivered));
        }
        if let Some(journal) =
            self.selective_acks.journal.as_mut().filter(|journal| !journal.is_empty())
        {
            self.log
                .entries
                .extend(journal.drain(..).map(|(key, is_taken)| Entry::Key(key, is_taken)));
        }
    }

    fn feed(&mut self, hop: DirectedLinkId, event: &Event) {
        let save = || Checkpoint {
            link: (self.links[hop.index()].clone(), self.scheduled_links[hop.index()].clone()),
            fed: Vec::new(),
        };
        self.log.links.entry(hop.0).or_insert_with(save).fed.push(*event);
        self.log.entries.push(Entry::Fed(hop));
    }

    /// The endpoint that a packet is for, or that a task wakes.
    #[inline]
    pub(super) fn save_end_of(&mut self, event: &Event) {
        if !self.log.is_kept {
            return;
        }
        let (slot, segment) = (event.slot as usize, event.segment);
        let is_host = matches!(event.task(), Some(Task::WakeEnd)) || segment.is_of_linux();
        if is_host && !self.has_room_to_copy(event.slot) {
            return;
        }
        self.log.entries.push(match event.task() {
            _ if is_host => Entry::Host(
                event.slot,
                Box::new((
                    self.connections[slot / 2].hosts[slot % 2].clone(),
                    self.accounts[slot / 2].ledgers[slot % 2],
                )),
            ),
            task if matches!(task, Some(Task::WakeReceiver))
                || task.is_none()
                    && (segment.is(SegmentKind::Data) || segment.is(SegmentKind::Syn)) =>
            {
                Entry::Receiver(event.slot, Box::new(self.receivers[slot].clone()))
            }
            _ => Entry::Sender(
                event.slot,
                Box::new((self.senders[slot].clone(), self.transfers[slot].ledger)),
            ),
        });
    }

    /// An ACK of data whose sending has been taken back. Its own cancellation is on the way, and no sender could make sense of it.
    pub(super) fn is_ghost(&self, &Event { slot, segment, .. }: &Event) -> bool {
        let acknowledged = match segment {
            _ if !self.log.is_kept => return false,
            _ if segment.has_kind(SegmentKind::Ack) => segment.number(),
            _ if segment.has_kind(SegmentKind::SelectiveAck) => {
                let (number, blocks) = self.selective_acks.get(segment.number());
                blocks.as_slice().iter().fold(number, |most, block| most.max(block.end))
            }
            _ => return false,
        };
        let slot = slot as usize;
        acknowledged
            > if segment.is_of_linux() {
                self.connections[slot / 2].hosts[slot % 2].tcp.frontier()
            } else {
                self.senders[slot].tcp.frontier()
            }
    }

    /// Takes back every event from that rank on, and files each again. Returns how many there were.
    pub(super) fn roll_back(
        &mut self,
        rank: u128,
        mut undone: impl FnMut(Undone, &mut CalendarQueue),
    ) -> usize {
        let kept = self.log.steps.partition_point(|(highest, _)| *highest < rank);
        let (count, mut stale) = (self.log.steps.len() - kept, Vec::new());
        let first = self
            .log
            .steps
            .drain(kept..)
            .next()
            .map_or(self.log.entries.len(), |(_, first)| first as usize);
        for entry in self.log.entries.drain(first..).rev() {
            match entry {
                Entry::Handled(event) => self.calendar.file(event),
                Entry::Filed(event) => undone(Undone::Filed(event), &mut self.calendar),
                Entry::Sent(to, number) => undone(Undone::Sent(to, number), &mut self.calendar),
                Entry::Lane(hop, link) => {
                    self.compact.iter_mut().for_each(|compact| compact.compact[hop.index()] = link)
                }
                Entry::Fed(hop) => stale.extend(
                    self.log.links.get_mut(&hop.0).and_then(|saved| saved.fed.pop()).map(|_| hop.0),
                ),
                Entry::Sender(slot, saved) => {
                    (self.senders[slot as usize], self.transfers[slot as usize].ledger) = *saved
                }
                Entry::Receiver(slot, saved) => self.receivers[slot as usize] = *saved,
                Entry::Host(slot, saved) => {
                    let (place, side) = (slot as usize / 2, slot as usize % 2);
                    (self.connections[place].hosts[side], self.accounts[place].ledgers[side]) =
                        *saved;
                }
                Entry::Delivered(delivery) => self.meters.retract(delivery),
                Entry::Key(key, true) => self.selective_acks.free(key),
                Entry::Key(_, false) => {}
            }
        }
        stale.sort_unstable();
        stale.dedup();
        stale.into_iter().for_each(|hop| self.restore_link(DirectedLinkId(hop)));
        count
    }

    fn restore_link(&mut self, hop: DirectedLinkId) {
        let Checkpoint { link, fed } = &self.log.links[&hop.0];
        let (mut ordered, mut scheduled) = link.clone();
        for &(mut event) in fed {
            match &mut scheduled {
                Some(link) => {
                    link.serve(
                        event.time,
                        event.task().is_none().then_some(event),
                        &mut Vec::new(),
                    );
                    link.ask_to_wake();
                }
                None => drop(ordered.offer::<false>(event.time, &mut event.segment)),
            }
        }
        (self.links[hop.index()], self.scheduled_links[hop.index()]) = (ordered, scheduled);
    }
}

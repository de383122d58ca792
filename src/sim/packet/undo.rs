//! Rollback for optimistic runs, without any help from the protocols or the queues.
//!
//! An endpoint is copied before each event that touches it. A link may hold thousands of packets, so it is
//! checkpointed once per window. Rollback restores it and replays the surviving packets.

use foldhash::HashMap;

use super::calendar::CalendarQueue;
use super::context::Context;
use super::event::{Event, Task};
use super::hosts::Hosts;
use super::hosts::snapshot::Snapshot;
use super::network::compact::CompactLink;
use crate::base::units::Instant;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::Link;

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
    CompactLink(DirectedLinkId, CompactLink),
    Fed(DirectedLinkId),
    Endpoint(Snapshot),
    Delivered((u32, Instant, u64)),
    /// The key of a selective ACK, which was taken or else given back.
    Key(u32, bool),
}

struct Checkpoint {
    link: Link<Event>,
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

    pub fn begin(&mut self, cx: &mut Context<'_>) {
        cx.events.tap(true);
        self.is_kept = true;
        cx.recorder.meters.journal = Some(Vec::new());
        cx.network.selective_acks.journal = Some(Vec::new());
    }

    /// What has been done stands.
    pub fn commit(&mut self, cx: &mut Context<'_>) {
        for entry in self.entries.drain(..) {
            if let Entry::Key(key, false) = entry {
                cx.network.selective_acks.free(key);
            }
        }
        self.steps.clear();
        self.links.clear();
        self.is_kept = false;
        (cx.recorder.meters.journal, cx.network.selective_acks.journal) = (None, None);
    }

    /// Saves all that the event may change. Returns false if it must not be handled.
    #[inline]
    pub fn save_before(&mut self, hosts: &Hosts, cx: &mut Context<'_>, event: &Event) -> bool {
        if !self.has_room(&mut cx.events) {
            return false;
        }
        // An event can lead to another at its own instant that ranks lower, and both must then go together.
        self.steps.push((self.rank().unwrap_or(0).max(event.rank()), self.entries.len() as u32));
        self.entries.push(Entry::Handled(*event));
        let network = &cx.network;
        let reaches_endpoint = match (event.task(), &network.compact) {
            (Some(Task::FreeLink), _) => {
                self.feed(&network.links, DirectedLinkId(event.slot), event);
                false
            }
            (Some(_), _) => true,
            (None, Some(compact)) => {
                let hop = DirectedLinkId(event.step);
                self.entries.push(Entry::CompactLink(hop, compact.links[hop.index()]));
                compact.is_last(hop)
            }
            (None, None) => {
                let Some(step) = network.routes.link_step(event.step) else { return true };
                let is_last = step.is_last && network.links[step.hop.index()].is_fifo();
                if is_last && hosts.is_ghost(cx, event) {
                    return false;
                }
                self.feed(&network.links, step.hop, event);
                is_last
            }
        };
        (!reaches_endpoint || self.save_endpoint(hosts, cx, event)) && !cx.events.is_out_of_memory()
    }

    /// Returns false if the event must not reach it.
    #[inline]
    pub fn save_endpoint(&mut self, hosts: &Hosts, cx: &mut Context<'_>, event: &Event) -> bool {
        self.entries.extend(hosts.snapshot(cx, event).map(Entry::Endpoint));
        !hosts.is_ghost(cx, event)
    }

    /// Once the event has been handled.
    #[inline]
    pub fn save_after(&mut self, cx: &mut Context<'_>) {
        if let Some(journal) = cx.recorder.meters.journal.as_mut().filter(|own| !own.is_empty()) {
            self.entries.extend(journal.drain(..).map(Entry::Delivered));
        }
        if let Some(journal) =
            cx.network.selective_acks.journal.as_mut().filter(|own| !own.is_empty())
        {
            self.entries.extend(journal.drain(..).map(|(key, is_taken)| Entry::Key(key, is_taken)));
        }
    }

    fn feed(&mut self, links: &[Link<Event>], hop: DirectedLinkId, event: &Event) {
        let save = || Checkpoint { link: links[hop.index()].clone(), fed: Vec::new() };
        self.links.entry(hop.0).or_insert_with(save).fed.push(*event);
        self.entries.push(Entry::Fed(hop));
    }

    /// Takes back every event from that rank on, and files each again. Returns how many there were.
    pub fn roll_back(
        &mut self,
        hosts: &mut Hosts,
        cx: &mut Context<'_>,
        rank: u128,
        mut undone: impl FnMut(Undone, &mut CalendarQueue),
    ) -> usize {
        let kept = self.steps.partition_point(|(highest, _)| *highest < rank);
        let (count, mut stale) = (self.steps.len() - kept, Vec::new());
        let first =
            self.steps.drain(kept..).next().map_or(self.entries.len(), |(_, first)| first as usize);
        for entry in self.entries.drain(first..).rev() {
            match entry {
                Entry::Handled(event) => cx.events.file(event),
                Entry::Filed(event) => undone(Undone::Filed(event), &mut cx.events),
                Entry::Sent(to, number) => undone(Undone::Sent(to, number), &mut cx.events),
                Entry::CompactLink(hop, link) => {
                    cx.network.compact.iter_mut().for_each(|all| all.links[hop.index()] = link)
                }
                Entry::Fed(hop) => stale.extend(
                    self.links.get_mut(&hop.0).and_then(|saved| saved.fed.pop()).map(|_| hop.0),
                ),
                Entry::Endpoint(snapshot) => hosts.restore(snapshot),
                Entry::Delivered(delivery) => cx.recorder.meters.retract(delivery),
                Entry::Key(key, true) => cx.network.selective_acks.free(key),
                Entry::Key(_, false) => {}
            }
        }
        stale.sort_unstable();
        stale.dedup();
        for hop in stale {
            let (Checkpoint { link, fed }, own) =
                (&self.links[&hop], &mut cx.network.links[hop as usize]);
            own.clone_from(link);
            fed.iter().for_each(|&event| replay(own, event));
        }
        count
    }
}

/// Gives a link an event that it has had before, for its own state alone.
fn replay(link: &mut Link<Event>, mut event: Event) {
    match link {
        Link::Fifo(link) => drop(link.offer::<false>(event.time, &mut event.segment)),
        Link::Scheduled(link) => {
            link.serve(event.time, event.task().is_none().then_some(event), &mut Vec::new());
            link.ask_to_wake();
        }
    }
}

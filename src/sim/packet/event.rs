//! Events are plain data in a total order, so the same inputs always give the same run.

use std::cmp::Ordering;

use strum::VariantArray;

use crate::base::units::Instant;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::{Segment, SegmentKind};

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub(super) struct Event {
    pub time: Instant,
    /// Decides between events at one time.
    pub stamp: Stamp,
    pub slot: Slot,
    /// The place in the route table of the link that a packet reaches, or else a [`Task`].
    /// An enum would be built in memory and then copied, which stalls the processor.
    pub step: u32,
    /// A selective ACK does not fit: its number is the key under which the run keeps its contents.
    pub segment: Segment,
}

const _: () = assert!(size_of::<Event>() == 32, "two to a cache line");

impl Event {
    /// Fills unused room.
    pub const BLANK: Self = Self::of_task(Instant::NEVER, Stamp::first_of(0), 0, Task::Stop);

    #[inline(always)]
    pub const fn of_task(time: Instant, stamp: Stamp, slot: Slot, task: Task) -> Self {
        let segment = Segment::new(SegmentKind::Data, 0, 0);
        Self { time, stamp, slot, step: u32::MAX - task as u32, segment }
    }

    /// All that it is, where equality goes only by its rank.
    pub fn identity(&self) -> (u128, Slot, u32, Segment) {
        (self.rank(), self.slot, self.step, self.segment)
    }

    /// `None` for a packet.
    #[inline(always)]
    pub fn task(&self) -> Option<Task> {
        Task::VARIANTS.get((u32::MAX - self.step) as usize).copied()
    }

    /// Of a [`Delivery`]: its last link's, by its arrival there.
    #[inline(always)]
    pub fn counts(&self) -> LinkCounts {
        [self.stamp.count(), self.step]
    }

    #[inline(always)]
    pub fn with_counts(self, [arrived, dropped]: LinkCounts) -> Delivery {
        Self {
            stamp: Stamp(self.stamp.0 & !u64::from(u32::MAX) | u64::from(arrived)),
            step: dropped,
            ..self
        }
    }

    /// The first of that instant.
    pub fn rank_at(time: Instant) -> u128 {
        u128::from(time.0) << 64
    }

    pub fn time_at(rank: u128) -> Instant {
        Instant((rank >> 64) as u64)
    }

    #[inline(always)]
    pub fn rank(&self) -> u128 {
        u128::from(self.time.0) << 64 | u128::from(self.stamp.bits())
    }
}

impl Ord for Event {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Event {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Event {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Event {}

/// The source of an event, then that source's own counter. A packet keeps its stamp from hop to hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stamp(u64);

impl Stamp {
    /// The sources below twice this are the endpoints of flows, in pairs. They repeat after so many,
    /// long after any straggler has gone.
    pub const SOURCE_PAIRS: u64 = 1 << 30;

    pub const FIRST_OF_USERS: Self = Self::first_of(u32::MAX - 1);

    /// Links come after all endpoints, so a packet that arrives as another leaves finds it still waiting.
    pub fn of_link(hop: DirectedLinkId) -> Self {
        Self::first_of(2 * Self::SOURCE_PAIRS as u32 + hop.0)
    }

    pub const fn first_of(source: u32) -> Self {
        Self((source as u64) << 32)
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub fn source(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// For what comes at an instant that only its source decides, and so needs no count.
    pub fn last_of_source(self) -> Self {
        Self(self.0 | u64::from(u32::MAX))
    }

    /// How many its source has issued before it.
    pub fn count(self) -> u32 {
        self.0 as u32
    }

    /// Returns this stamp, and moves on to the next of the same source.
    #[inline(always)]
    pub fn issue(&mut self) -> Self {
        let issued = *self;
        // As one word, since reading that after writing half of it would stall the processor.
        self.0 += 1;
        if self.count() == 0 {
            self.0 -= 1 << 32;
        }
        issued
    }
}

/// Where a transfer's state is kept. A finished transfer's slot is reused.
pub(super) type Slot = u32;

/// What an event that is not a packet does to its slot.
#[derive(Clone, Copy, Debug, VariantArray)]
pub(super) enum Task {
    WakeSender,
    WakeReceiver,
    SendDatagram,
    /// The flow whose first transfer is in the slot has ended.
    Finish,
    /// Likewise, but it is long-lived and may still be repairing losses.
    Stop,
    /// The same three, for the linux stack.
    WakeEnd,
    FinishConnection,
    StopConnection,
    /// The slot is a hop, which has sent its packet.
    FreeLink,
    /// The slot is a user, who asks for a page.
    WakeUser,
    /// An impatient source looks at its connection.
    CheckPatience,
    /// The slot is a helper, whose next report is due.
    TakeReport,
}

/// A packet that has crossed its last link, and whose time is when it left that. It needs neither its
/// step nor its own count any more, and those may hold [`Event::counts`].
pub(super) type Delivery = Event;

/// The packets that have arrived at a link, and those that it has dropped. Both wrap.
pub(super) type LinkCounts = [u32; 2];

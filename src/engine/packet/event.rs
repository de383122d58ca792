//! Events are plain data in a total order, so the same inputs always give the same run.

use crate::transport::Segment;
use crate::units::Instant;

#[derive(Clone, Copy, Debug)]
pub(super) struct Event {
    pub time: Instant,
    /// Decides between events at one time.
    pub stamp: Stamp,
    pub action: Action,
}

/// The source of an event, then that source's own counter. A packet keeps its stamp from hop to hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp(u64);

impl Stamp {
    pub fn first_of(source: u32) -> Self {
        Self(u64::from(source) << 32)
    }

    #[inline]
    pub fn source(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Returns this stamp, and moves on to the next of the same source.
    #[inline]
    pub fn issue(&mut self) -> Self {
        let issued = *self;
        self.0 = self.0 & !u64::from(u32::MAX) | u64::from((self.0 as u32).wrapping_add(1));
        issued
    }
}

/// Where a transfer's state is kept. A finished transfer's slot is reused.
pub(super) type Slot = u32;

#[derive(Clone, Copy, Debug)]
pub(super) enum Action {
    /// A packet reaches the link at `step` of the route table.
    Arrive {
        slot: Slot,
        step: u32,
        segment: Segment,
    },
    WakeSender(Slot),
    WakeReceiver(Slot),
    SendDatagram(Slot),
    /// The flow whose first transfer is in the slot has ended.
    Finish(Slot),
    /// Likewise, but it is long-lived and may still be repairing losses.
    Stop(Slot),
}

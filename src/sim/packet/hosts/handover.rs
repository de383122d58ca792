//! Which connections are run by helpers, which are other threads, and what is to be sent to those.

use std::collections::VecDeque;

use super::linux::Report;
use crate::base::random::{scramble, unit_interval};
use crate::base::units::{Instant, Span};
use crate::protocol::transport::Segment;
use crate::sim::packet::event::{Delivery, Slot};
use crate::sim::workload::{Load, PlacedFlow};

/// In the network, the top bits of a slot say who runs it: 0 for the thread of the links, and else a helper.
const OWNER_SHIFT: u32 = 29;
pub(in crate::sim::packet) const MAX_HELPERS: usize = (1 << (Slot::BITS - OWNER_SHIFT)) - 1;
/// So many of the latest access delays are kept, to choose the least that a helper takes.
const SAMPLE: usize = 64;

/// With the slot that it has there.
#[inline(always)]
pub(in crate::sim::packet) fn owner_of(slot: Slot) -> (usize, Slot) {
    ((slot >> OWNER_SHIFT) as usize, slot & ((1 << OWNER_SHIFT) - 1))
}

pub(in crate::sim::packet) fn slot_of(helper: usize, own_slot: Slot) -> Slot {
    (helper as Slot + 1) << OWNER_SHIFT | own_slot
}

/// By owner, the packets that have crossed their last link and are yet to reach their hosts.
pub(in crate::sim::packet) type Deliveries = [Vec<Delivery>; 1 + MAX_HELPERS];

/// What else has happened to a helper's connections since it last heard.
#[derive(Default)]
pub(in crate::sim::packet) struct Mail {
    /// Each with its start, and how many pairs of endpoints came before it.
    pub openings: Vec<(PlacedFlow, Instant, u64)>,
    /// Where each batch of its deliveries ends, and the soonest that a later packet can leave their links.
    pub batches: Vec<(usize, Instant)>,
    pub drops: Vec<(Slot, Segment)>,
}

impl Mail {
    pub fn is_empty(&self) -> bool {
        self.openings.is_empty() && self.batches.is_empty() && self.drops.is_empty()
    }
}

#[derive(Default)]
pub(in crate::sim::packet) struct Handover {
    pub deliveries: Deliveries,
    /// By helper.
    pub mail: Vec<Mail>,
    pub reports: Vec<VecDeque<Report>>,
    /// A flow is handed over only with that much access delay, and with about 2 to that power of bytes.
    pub min_access: Option<Span>,
    pub min_size_bits: f64,
    pub recent_accesses: VecDeque<Span>,
    offered: u64,
}

impl Handover {
    #[inline(always)]
    pub fn has_helpers(&self) -> bool {
        !self.mail.is_empty()
    }

    /// No later packet for the hosts of that batch leaves its link before `horizon`.
    pub fn end_batch(&mut self, horizon: Instant) {
        for (Mail { batches, .. }, deliveries) in self.mail.iter_mut().zip(&self.deliveries[1..]) {
            if deliveries.len() > batches.last().map_or(0, |&(end, _)| end) {
                batches.push((deliveries.len(), horizon));
            }
        }
    }

    /// `None` for a slot of this thread.
    #[inline(always)]
    pub fn mail_of(&mut self, slot: Slot) -> Option<&mut Mail> {
        self.mail.get_mut(owner_of(slot).0.wrapping_sub(1))
    }

    /// `None` if a new flow is to stay. Small ones do, as most of their work is to start and to report them.
    pub fn mail_for(&mut self, flow: &PlacedFlow, access: Span) -> Option<&mut Mail> {
        let Load::Transfer { bytes, .. } = flow.load else { return None };
        // An empty one may end as it starts, which a helper would tell too late.
        let whole_bits = (bytes[0] + bytes[1]).checked_ilog2()?;
        let Some(min_access) = self.min_access else {
            self.recent_accesses.truncate(SAMPLE - 1);
            self.recent_accesses.push_front(access);
            return None;
        };
        self.offered += 1;
        // The draw lets the limit divide flows of one size too.
        let (draw, helpers) = (scramble(self.offered), self.mail.len() as u64);
        let size_bits = f64::from(whole_bits) + 2.0 * unit_interval(draw);
        (access >= min_access && size_bits >= self.min_size_bits)
            .then(|| &mut self.mail[(draw % helpers) as usize])
    }
}

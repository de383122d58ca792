//! What a capture of a link is made of, under a simulated clock or a real one.
//!
//! A packet is seen as it arrives at the link's queue, in either direction, so one that is then dropped is seen too.

mod addresses;
mod frame;

use std::collections::VecDeque;

pub(crate) use addresses::AddressBook;
pub(crate) use frame::{CapturedFrame, Ecn, Packet, Transport};

/// Keeps packets in the order of their arrival until it is known what the link did with each.
pub(crate) struct Pending<T, Fate> {
    queue: VecDeque<(T, Option<Fate>)>,
    /// The ticket of the first.
    first: u64,
}

impl<T, Fate> Pending<T, Fate> {
    pub fn new() -> Self {
        Self { queue: VecDeque::new(), first: 0 }
    }

    /// Returns its ticket.
    pub fn push(&mut self, packet: T) -> u64 {
        self.queue.push_back((packet, None));
        self.first + self.queue.len() as u64 - 1
    }

    pub fn settle(&mut self, ticket: u64, fate: Fate) {
        self.queue[(ticket - self.first) as usize].1 = Some(fate);
    }

    /// The first, once it has its fate. At the end of the run, one that is still queued has none.
    pub fn pop(&mut self, is_over: bool) -> Option<(T, Option<Fate>)> {
        self.queue.front().filter(|(_, fate)| is_over || fate.is_some())?;
        self.first += 1;
        self.queue.pop_front()
    }
}

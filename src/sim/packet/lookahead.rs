//! How long the links can run without the hosts.
//!
//! A packet takes its flow's access delay to reach a host, and the answer as long to come back. So within
//! a window no longer than the least access delay, nothing that a link does can come back to a link.

use crate::base::units::{Instant, Span};

/// What a flow allows: a window of 2 to the power of one less than this, in ticks, or none if it is 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Allowance(u8);

pub(super) struct Lookahead {
    /// By allowance, the flows that are open.
    flows: [u32; 65],
    /// Of the window under way. A flow that opens may bring it forward.
    pub window_end: Instant,
}

impl Default for Lookahead {
    fn default() -> Self {
        Self { flows: [0; 65], window_end: Instant::NEVER }
    }
}

impl Lookahead {
    /// `access` is 0 for a flow that must meet all events in their order.
    pub fn open(&mut self, now: Instant, access: Span) -> Allowance {
        let bits = access.0.checked_ilog2().map_or(0, |bits| bits + 1);
        self.flows[bits as usize] += 1;
        self.window_end = self.window_end.min(now + access);
        Allowance(bits as u8)
    }

    pub fn close(&mut self, Allowance(bits): Allowance) {
        self.flows[usize::from(bits)] -= 1;
    }

    /// The longest window that all open flows allow is 2 to this power, in ticks.
    pub fn bits(&self) -> Option<u32> {
        (self.flows.iter().position(|&flows| flows > 0).unwrap_or(64) as u32).checked_sub(1)
    }
}

//! How a thinned link carries flows that were not thinned.
//!
//! Such a flow keeps its full-scale rate, which would swamp the link. So only a share of its packets take
//! room, as for a sampled flow. The others *ride*: they meet the same wait and the same chance of loss, and
//! leave no trace.

use crate::base::units::Span;

#[derive(Clone, Copy, Default)]
pub(super) struct Foreground {
    /// Of its bytes: those that take room, and those that count as the link's load.
    share: f64,
    counted_share: f64,
    /// In bytes, what is due to take room.
    credit: f64,
    /// In ticks: of the link's busy time, all that is not to count, and what has been taken off so far.
    excess: f64,
    discounted: u64,
    /// What the link's busy time was said to be.
    reported: u64,
}

impl Foreground {
    /// `share` is above alpha where a link was widened, so that the flow can fill no more than the real one.
    pub fn new(alpha: f64, share: f64) -> Self {
        Self { share, counted_share: alpha, ..Self::default() }
    }

    pub fn takes_room(&mut self, bytes: u16) -> bool {
        let bytes = f64::from(bytes);
        self.credit += self.share * bytes;
        let is_due = self.credit >= bytes / 2.0;
        self.credit -= if is_due { bytes } else { 0.0 };
        is_due
    }

    /// Hears that a packet which takes room will be sent, in that `time`.
    pub fn on_accepted(&mut self, time: Span) {
        self.excess += time.0 as f64 * (1.0 - self.counted_share / self.share);
    }

    /// The link's busy ticks so far, without the excess. That never falls, although packets are counted as they arrive.
    pub fn busy_ticks(&mut self, measured: u64) -> u64 {
        self.discounted =
            (self.excess as u64).min(measured.saturating_sub(self.reported)).max(self.discounted);
        self.reported = measured.saturating_sub(self.discounted);
        self.reported
    }
}

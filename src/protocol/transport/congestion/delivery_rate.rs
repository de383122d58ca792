//! Samples of the rate at which segments arrive (draft-cheng-iccrg-delivery-rate-estimation).

use std::collections::VecDeque;

use crate::base::units::{Instant, Span};

/// The connection as it stood when a segment left.
#[derive(Clone, Copy, Debug, Default)]
struct Snapshot {
    sent_at: Instant,
    delivered: u64,
    delivered_at: Instant,
    /// When the segment that arrived last had been sent.
    first_sent_at: Instant,
    is_app_limited: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct RateSample {
    /// In segments per tick. `None` over less than a round trip, where it would read too high.
    pub rate: Option<f64>,
    pub delivered_before: u64,
    pub is_app_limited: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct DeliveryRates {
    /// From segment `first` on.
    snapshots: VecDeque<Snapshot>,
    first: u32,
    pub delivered: u64,
    delivered_at: Instant,
    first_sent_at: Instant,
    /// Until more than this is delivered, samples show the application and not the path.
    app_limited_until: Option<u64>,
    /// Of the segments that this ACK reports, the last sent.
    newest: Option<Snapshot>,
}

impl DeliveryRates {
    pub fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        if outstanding == 0 {
            (self.first_sent_at, self.delivered_at) = (now, now);
        }
        let Self { delivered, delivered_at, first_sent_at, .. } = *self;
        let snapshot = Snapshot {
            sent_at: now,
            delivered,
            delivered_at,
            first_sent_at,
            is_app_limited: self.is_app_limited(),
        };
        match self.snapshots.get_mut((number - self.first) as usize) {
            Some(earlier) => *earlier = snapshot,
            None => self.snapshots.push_back(snapshot),
        }
    }

    pub fn is_app_limited(&self) -> bool {
        self.app_limited_until.is_some()
    }

    pub fn on_app_limited(&mut self, in_flight: u32) {
        self.app_limited_until = Some(self.delivered + u64::from(in_flight));
    }

    pub fn on_arrival(&mut self, now: Instant, number: u32) {
        (self.delivered, self.delivered_at) = (self.delivered + 1, now);
        let snapshot = self.snapshots[(number - self.first) as usize];
        if self.newest.is_none_or(|newest| snapshot.sent_at >= newest.sent_at) {
            (self.newest, self.first_sent_at) = (Some(snapshot), snapshot.sent_at);
        }
    }

    /// Ends an ACK, after which all before `acked` has arrived.
    pub fn take_sample(&mut self, acked: u32, min_rtt: Span) -> Option<RateSample> {
        self.snapshots.drain(..(acked - std::mem::replace(&mut self.first, acked)) as usize);
        self.app_limited_until.take_if(|until| self.delivered > *until);
        let Snapshot { sent_at, delivered, delivered_at, first_sent_at, is_app_limited } =
            self.newest.take()?;
        // ACKs can bunch up, but data cannot arrive faster than it was sent.
        let interval = (sent_at - first_sent_at).max(self.delivered_at - delivered_at);
        let rate = (interval >= min_rtt.max(Span(1)))
            .then(|| (self.delivered - delivered) as f64 / interval.0 as f64);
        Some(RateSample { rate, delivered_before: delivered, is_app_limited })
    }
}

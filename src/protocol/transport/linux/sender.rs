//! The sending half of an end: what may leave, and when. `recovery` handles ACKs and timeouts.

use super::recovery::{Phase, Probe, Reduction};
use super::rtt::RoundTrip;
use super::scoreboard::Scoreboard;
use super::{Feedback, Limits, Rules, Wire};
use crate::base::units::{Instant, Span};
use crate::protocol::transport::congestion::{Controller, Window};
use crate::protocol::transport::pacer::Pacer;
use crate::protocol::transport::{Flags, Kind, Segment};

/// Pacing runs ahead of the window, so that it does not hold its growth back.
const PACING_GAIN_IN_SLOW_START: f64 = 2.0;
const PACING_GAIN: f64 = 1.2;

#[derive(Clone, Debug, Default)]
pub(super) struct Sender {
    pub board: Scoreboard,
    /// Bytes that have been written, and not yet sent once.
    pub unsent: u64,
    pub limits: Limits,
    pub window: Window,
    pub controller: Controller,
    pub round_trip: RoundTrip,
    pub phase: Phase,
    pub reduction: Reduction,
    pub probe: Option<Probe>,
    pub timeout_at: Instant,
    pub timeouts: u32,
    pub probe_at: Instant,
    /// When a segment that others have overtaken is given up.
    pub overdue_at: Instant,
    /// When the pacer lets a waiting segment go.
    pub release_at: Instant,
    /// Whether the next new segment should say that the window has been cut.
    pub owes_notice: bool,
    /// What its data echoes of the peer's.
    pub echo: Flags,
    pacer: Pacer,
    /// The segments before this one are paced, even if the flow is not.
    spread_until: u32,
    usage: Usage,
    last_sent: Instant,
    sent: u64,
}

/// How much of the window was used in the last round trip (RFC 7661).
#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    peak: u32,
    /// These hold until the segment before them is acknowledged.
    peak_until: u32,
    full_until: u32,
}

impl Sender {
    pub fn reset(&mut self, rules: &Rules, limits: Limits, seed: u64) {
        let mut board = std::mem::take(&mut self.board);
        board.clear();
        *self = Self {
            board,
            limits,
            window: Window {
                size: limits.initial_window.into(),
                threshold: rules.initial_threshold / f64::from(limits.parts),
            },
            controller: rules.controller.for_flow(seed, limits.parts.into()),
            round_trip: RoundTrip::new(&rules.timeouts),
            timeout_at: Instant::NEVER,
            probe_at: Instant::NEVER,
            overdue_at: Instant::NEVER,
            release_at: Instant::NEVER,
            ..Self::default()
        };
    }

    /// Carries on as if it had long been sending a segment each `interval`.
    pub fn resume(&mut self, now: Instant, interval: Span) {
        let segments = self.round_trip.smoothed.0 as f64 / interval.0.max(1) as f64;
        let size = segments.ceil().min(self.limits.max_window.into()).max(2.0);
        (self.window, self.spread_until) = (Window { size, threshold: size }, size as u32);
        self.controller.resume(now, self.round_trip.smoothed, size);
    }

    /// Retransmissions included.
    pub fn segments_sent(&self) -> u64 {
        self.sent
    }

    #[inline]
    pub fn deadline(&self) -> Instant {
        self.timeout_at.min(self.probe_at).min(self.overdue_at.min(self.release_at))
    }

    pub fn write(&mut self, rules: &Rules, now: Instant, bytes: u64, wire: &mut impl Wire) {
        if self.sent > 0 && self.board.outstanding() == 0 {
            self.wake_from_idle(rules, now);
        }
        self.unsent += bytes;
        self.transmit(rules, now, false, wire);
    }

    /// The window halves for each timeout's worth of silence (RFC 2861).
    fn wake_from_idle(&mut self, rules: &Rules, now: Instant) {
        let idle = now - self.last_sent;
        self.controller.on_idle(idle);
        let halvings = idle.0 / self.round_trip.timeout.0;
        if halvings > 0 && rules.restarts_after_idle && !self.controller.sets_window() {
            let Window { size, threshold } = self.window;
            let halved = size / (1u64 << halvings.min(63)) as f64;
            self.window = Window {
                size: halved.max(size.min(self.limits.initial_window.into())),
                threshold: threshold.max(0.75 * size),
            };
        }
    }

    /// Whether an ACK that found `acked` segments acknowledged shows that the window is too small.
    #[inline]
    pub fn is_window_in_use(&self, acked: u32) -> bool {
        acked < self.usage.full_until
            || (self.window.is_slow_start() && self.window.size < f64::from(2 * self.usage.peak))
    }

    /// Sends all that the windows and the pacer allow: first what was lost, then what is new.
    /// `has_news` says that an ACK has moved the time for a probe.
    #[inline(always)]
    pub fn transmit(&mut self, rules: &Rules, now: Instant, has_news: bool, wire: &mut impl Wire) {
        let (window, first_new) = (self.window.size as u32, self.board.next());
        while self.board.in_flight() < window {
            if self.board.lost() == 0 && !self.may_send_new() {
                if self.unsent == 0 {
                    self.controller.on_nothing_to_send(self.board.in_flight());
                }
                break;
            }
            if self.pacer.free_at() > now {
                self.release_at = self.pacer.free_at();
                break;
            }
            match self.board.lost() {
                0 => self.send_new(rules, now, wire),
                _ => self.resend_lost(rules, now, wire),
            }
        }
        self.note_usage(window);
        let has_sent_new = self.board.next() > first_new;
        if has_sent_new && self.timeout_at == Instant::NEVER {
            self.timeout_at = now + self.round_trip.timeout;
        }
        if has_sent_new || has_news {
            self.plan_probe(rules, now);
        }
    }

    #[inline]
    pub fn may_send_new(&self) -> bool {
        self.unsent > 0 && self.board.outstanding() < self.limits.max_window
    }

    #[inline]
    fn note_usage(&mut self, window: u32) {
        let (in_flight, next) = (self.board.in_flight(), self.board.next());
        if in_flight >= window {
            self.usage.full_until = next;
        }
        if in_flight >= self.usage.peak || self.board.acked() >= self.usage.peak_until {
            (self.usage.peak, self.usage.peak_until) = (in_flight, next);
        }
    }

    #[inline(always)]
    pub fn send_new(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        if self.board.is_full() && !wire.has_room_for(self.board.outstanding()) {
            self.unsent = 0;
            return;
        }
        let (number, payload) = (self.board.next(), self.unsent.min(self.limits.mss.into()) as u16);
        self.unsent -= u64::from(payload);
        self.controller.on_sent(now, number, self.board.outstanding());
        self.board.add(now, payload);
        let flags = Flags::MARKABLE.when(rules.feedback != Feedback::None)
            | Flags::CONGESTION.when(std::mem::take(&mut self.owes_notice));
        self.send(now, number, payload, flags, wire);
    }

    #[inline(never)]
    fn resend_lost(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        if let Some(number) = self.board.take_lost() {
            self.resend(rules, now, number, wire);
        }
    }

    pub fn resend(&mut self, rules: &Rules, now: Instant, number: u32, wire: &mut impl Wire) {
        self.controller.on_sent(now, number, self.board.outstanding());
        let payload = self.board.resend(now, number);
        if number == self.board.acked() {
            self.timeout_at = now + self.round_trip.timeout;
        }
        let flags = Flags::RESENT | Flags::MARKABLE.when(rules.feedback == Feedback::Exact);
        self.send(now, number, payload, flags, wire);
    }

    #[inline(always)]
    fn send(
        &mut self,
        now: Instant,
        number: u32,
        payload: u16,
        flags: Flags,
        wire: &mut impl Wire,
    ) {
        let size = payload + self.limits.header;
        self.pacer.cross_access_link(now, self.limits.access, size);
        if number < self.spread_until {
            self.pacer.pace(now, self.round_trip.smoothed.0 as f64 / f64::from(self.spread_until));
        } else if self.limits.is_paced && self.sent + 1 >= self.limits.initial_window.into() {
            // The initial window leaves in one burst.
            self.pacer.pace(now, self.pacing_interval());
        }
        (self.sent, self.last_sent) = (self.sent + 1, now);
        self.reduction.sent = self.reduction.sent.wrapping_add(1);
        wire.send(Segment::duplex(
            Kind::Data,
            number,
            size,
            flags | self.echo | Flags::SHORT.when(payload < self.limits.mss),
        ));
    }

    fn pacing_interval(&self) -> f64 {
        let (Window { size, threshold }, round_trip) = (self.window, self.round_trip.smoothed);
        let gain = if size < threshold / 2.0 { PACING_GAIN_IN_SLOW_START } else { PACING_GAIN };
        let of_window = || round_trip.0 as f64 / (gain * size.max(self.board.outstanding().into()));
        self.controller.pacing_interval(round_trip, size).unwrap_or_else(of_window)
    }
}

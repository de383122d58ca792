//! The sending half of an endpoint: what may leave, and when. `recovery` handles ACKs and timeouts.

mod recovery;

use super::rtt::RttEstimator;
use super::scoreboard::Scoreboard;
use super::{Config, EcnFeedback, FlowLimits, Wire};
use crate::base::units::{Instant, Span};
use crate::protocol::transport::congestion::{Controller, Window};
use crate::protocol::transport::pacer::Pacer;
use crate::protocol::transport::{Flags, Segment, SegmentKind};
use recovery::{CaState, Prr, TailLossProbe};

/// Pacing runs ahead of the window, so that it does not hold its growth back.
const PACING_GAIN_IN_SLOW_START: f64 = 2.0;
const PACING_GAIN: f64 = 1.2;

#[derive(Clone, Debug, Default)]
pub(super) struct Sender {
    pub scoreboard: Scoreboard,
    /// Bytes that have been written, and not yet sent once.
    pub unsent: u64,
    pub limits: FlowLimits,
    pub window: Window,
    pub controller: Controller,
    pub rtt: RttEstimator,
    ca_state: CaState,
    prr: Prr,
    probe: Option<TailLossProbe>,
    pub rto_at: Instant,
    pub timeouts: u32,
    pub tlp_at: Instant,
    /// When a segment that others have overtaken is given up.
    pub rack_timeout: Instant,
    /// When the pacer lets a waiting segment go.
    pub release_at: Instant,
    /// Whether the next new segment should say that the window has been cut.
    pub owes_cwr: bool,
    /// What its data echoes of the peer's.
    pub echo: Flags,
    pacer: Pacer,
    /// The segments before this one are paced, even if the flow is not.
    spread_until: u32,
    /// Whether none ever is, and its algorithm leaves the window to it.
    is_unpaced: bool,
    usage: CwndUsage,
    last_sent: Instant,
    sent: u64,
}

/// How much of the window was used in the last round trip (RFC 7661).
#[derive(Clone, Copy, Debug, Default)]
struct CwndUsage {
    peak: u32,
    /// These hold until the segment before them is acknowledged.
    peak_until: u32,
    full_until: u32,
}

impl Sender {
    pub fn reset(&mut self, config: &Config, limits: FlowLimits, seed: u64) {
        let mut scoreboard = std::mem::take(&mut self.scoreboard);
        scoreboard.clear();
        *self = Self {
            scoreboard,
            limits,
            window: Window {
                cwnd: limits.initial_window.into(),
                ssthresh: config.initial_threshold / f64::from(limits.parts),
            },
            controller: config.controller.for_flow(seed, limits.parts.into()),
            rtt: RttEstimator::new(&config.timeouts),
            is_unpaced: !limits.is_paced && !config.controller.sets_window(),
            rto_at: Instant::NEVER,
            tlp_at: Instant::NEVER,
            rack_timeout: Instant::NEVER,
            release_at: Instant::NEVER,
            ..Self::default()
        };
    }

    /// Carries on as if it had long been sending a segment each `interval`.
    pub fn resume(&mut self, now: Instant, interval: Span) {
        let segments = self.rtt.srtt.0 as f64 / interval.0.max(1) as f64;
        let cwnd = segments.ceil().min(self.limits.max_window.into()).max(2.0);
        (self.window, self.spread_until) = (Window { cwnd, ssthresh: cwnd }, cwnd as u32);
        self.is_unpaced = false;
        self.controller.resume(now, self.rtt.srtt, cwnd);
    }

    /// Retransmissions included.
    pub fn segments_sent(&self) -> u64 {
        self.sent
    }

    #[inline(always)]
    pub fn deadline(&self) -> Instant {
        self.loss_deadline().min(self.release_at)
    }

    #[inline(always)]
    pub fn loss_deadline(&self) -> Instant {
        self.rto_at.min(self.tlp_at).min(self.rack_timeout)
    }

    pub fn write(&mut self, config: &Config, now: Instant, bytes: u64, wire: &mut impl Wire) {
        if self.sent > 0 && self.scoreboard.outstanding() == 0 {
            self.wake_from_idle(config, now);
        }
        self.unsent += bytes;
        match self.is_undisturbed() {
            true => self.transmit_undisturbed(config, now, now, false, wire),
            false => self.transmit(config, now, false, wire),
        }
    }

    /// What [`Self::on_timer`] comes to while it is undisturbed, for the segments that its access link lets go before `until`.
    #[inline(always)]
    pub fn release(&mut self, config: &Config, until: Instant, wire: &mut impl Wire) {
        let now = std::mem::replace(&mut self.release_at, Instant::NEVER);
        // No timer that they set can be due within that time.
        let until = until.min(now.plus(self.rtt.srtt.min(self.rtt.timeout)));
        self.transmit_undisturbed(config, now, until, false, wire);
    }

    /// [`Self::transmit`] at `now`, and again whenever the access link falls free before `until`.
    #[inline(always)]
    fn transmit_undisturbed(
        &mut self,
        config: &Config,
        now: Instant,
        until: Instant,
        has_news: bool,
        wire: &mut impl Wire,
    ) {
        let (window, first_new) = (self.window.cwnd as u32, self.scoreboard.next());
        let edge =
            u64::from(self.scoreboard.acked()) + u64::from(window.min(self.limits.max_window));
        let mut latest = now;
        while self.unsent > 0 && u64::from(self.scoreboard.next()) < edge {
            let free_at = self.pacer.access_free_at();
            if free_at > latest {
                if free_at >= until {
                    self.release_at = free_at;
                    break;
                }
                latest = free_at;
            }
            let (number, payload, flags) = self.take_new(config, latest);
            self.pacer.cross_access_link(latest, self.limits.access, payload + self.limits.header);
            wire.send_at(latest, self.count_sent(latest, number, payload, flags));
        }
        let in_flight = self.scoreboard.outstanding();
        if self.unsent == 0 && in_flight < window {
            self.controller.on_app_limited(in_flight);
        }
        self.note_usage(in_flight, window);
        let has_sent_new = self.scoreboard.next() > first_new;
        if self.rto_at == Instant::NEVER && has_sent_new {
            self.rto_at = now.plus(self.rtt.timeout);
        }
        if has_sent_new || has_news {
            self.tlp_at = self.probe_time(config, latest);
        }
    }

    /// The window halves for each timeout's worth of silence (RFC 2861).
    fn wake_from_idle(&mut self, config: &Config, now: Instant) {
        let idle = now - self.last_sent;
        self.controller.on_idle(idle);
        let halvings = idle.0 / self.rtt.timeout.0;
        if halvings > 0 && config.restarts_after_idle && !self.controller.sets_window() {
            let Window { cwnd, ssthresh } = self.window;
            let halved = cwnd / (1u64 << halvings.min(63)) as f64;
            self.window = Window {
                cwnd: halved.max(cwnd.min(self.limits.initial_window.into())),
                ssthresh: ssthresh.max(0.75 * cwnd),
            };
        }
    }

    /// Whether an ACK that found `acked` segments acknowledged shows that the window is too small.
    #[inline]
    pub fn is_window_in_use(&self, acked: u32) -> bool {
        acked < self.usage.full_until
            || (self.window.is_slow_start() && self.window.cwnd < f64::from(2 * self.usage.peak))
    }

    /// Sends all that the windows and the pacer allow: first what was lost, then what is new.
    /// `has_news` says that an ACK has moved the time for a probe.
    #[inline(always)]
    pub fn transmit(
        &mut self,
        config: &Config,
        now: Instant,
        has_news: bool,
        wire: &mut impl Wire,
    ) {
        let (window, first_new) = (self.window.cwnd as u32, self.scoreboard.next());
        while self.scoreboard.in_flight() < window {
            if self.scoreboard.lost() == 0 && !self.may_send_new() {
                if self.unsent == 0 {
                    self.controller.on_app_limited(self.scoreboard.in_flight());
                }
                break;
            }
            if self.pacer.free_at() > now {
                self.release_at = self.pacer.free_at();
                break;
            }
            match self.scoreboard.lost() {
                0 => self.send_new(config, now, wire),
                _ => self.resend_lost(config, now, wire),
            }
        }
        self.note_usage(self.scoreboard.in_flight(), window);
        let has_sent_new = self.scoreboard.next() > first_new;
        if has_sent_new && self.rto_at == Instant::NEVER {
            self.rto_at = now + self.rtt.timeout;
        }
        if has_sent_new || has_news {
            self.plan_probe(config, now);
        }
    }

    #[inline]
    pub fn may_send_new(&self) -> bool {
        self.unsent > 0 && self.scoreboard.outstanding() < self.limits.max_window
    }

    #[inline(always)]
    fn note_usage(&mut self, in_flight: u32, window: u32) {
        let next = self.scoreboard.next();
        if in_flight >= window {
            self.usage.full_until = next;
        }
        if in_flight >= self.usage.peak || self.scoreboard.acked() >= self.usage.peak_until {
            (self.usage.peak, self.usage.peak_until) = (in_flight, next);
        }
    }

    #[inline(always)]
    pub fn send_new(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        let (number, payload, flags) = self.take_new(config, now);
        self.send(now, number, payload, flags, wire);
    }

    /// Returns the next new segment's number, payload and flags.
    #[inline(always)]
    fn take_new(&mut self, config: &Config, now: Instant) -> (u32, u16, Flags) {
        let (number, payload) =
            (self.scoreboard.next(), self.unsent.min(self.limits.mss.into()) as u16);
        self.unsent -= u64::from(payload);
        self.controller.on_sent(now, number, self.scoreboard.outstanding());
        self.scoreboard.add(now, payload);
        let flags = Flags::ECT.when(config.feedback != EcnFeedback::None)
            | Flags::ECE_OR_CWR.when(std::mem::take(&mut self.owes_cwr));
        (number, payload, flags)
    }

    #[inline(never)]
    fn resend_lost(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        if let Some(number) = self.scoreboard.take_lost() {
            self.resend(config, now, number, wire);
        }
    }

    pub fn resend(&mut self, config: &Config, now: Instant, number: u32, wire: &mut impl Wire) {
        self.controller.on_sent(now, number, self.scoreboard.outstanding());
        let payload = self.scoreboard.resend(now, number);
        if number == self.scoreboard.acked() {
            self.rto_at = now + self.rtt.timeout;
        }
        let flags = Flags::RESENT | Flags::ECT.when(config.feedback == EcnFeedback::Exact);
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
            self.pacer.pace(now, self.rtt.srtt.0 as f64 / f64::from(self.spread_until));
        } else if self.limits.is_paced && self.sent + 1 >= self.limits.initial_window.into() {
            // The initial window leaves in one burst.
            self.pacer.pace(now, self.pacing_interval());
        }
        wire.send(self.count_sent(now, number, payload, flags));
    }

    #[inline(always)]
    fn count_sent(&mut self, now: Instant, number: u32, payload: u16, flags: Flags) -> Segment {
        (self.sent, self.last_sent) = (self.sent + 1, now);
        self.prr.sent = self.prr.sent.wrapping_add(1);
        let flags = flags | self.echo | Flags::PSH.when(payload < self.limits.mss);
        Segment::duplex(SegmentKind::Data, number, payload + self.limits.header, flags)
    }

    fn pacing_interval(&self) -> f64 {
        let (Window { cwnd, ssthresh }, rtt) = (self.window, self.rtt.srtt);
        let gain = if cwnd < ssthresh / 2.0 { PACING_GAIN_IN_SLOW_START } else { PACING_GAIN };
        let of_window = || rtt.0 as f64 / (gain * cwnd.max(self.scoreboard.outstanding().into()));
        self.controller.pacing_interval(rtt, cwnd).unwrap_or_else(of_window)
    }
}

//! The sending end: the handshake, the window and the timer. `recovery` handles duplicate ACKs.

use super::rto::Rto;
use super::{Config, RecoveryKind};
use crate::base::ranges::{Block, RangeSet};
use crate::base::units::{ByteTime, Instant};
use crate::protocol::transport::congestion::{Ack, Rounds};
use crate::protocol::transport::{Algorithm, MAX_SEGMENTS, Segment, SegmentKind};

/// Where a sender's segments go.
pub(crate) trait Wire {
    fn send(&mut self, segment: Segment);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum SenderState {
    #[default]
    Unopened,
    SynSent,
    SynResent,
    Open,
    Recovering,
    /// A SACK sender between a timeout and the next new ACK, which ignores duplicates.
    TimedOut,
}

/// All counts are in segments.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sender {
    pub(super) phase: SenderState,
    pub(super) cwnd: f64,
    ssthresh: u32,
    pub(super) acked: u32,
    /// The next to send, which a timeout moves back.
    pub(super) next: u32,
    /// One past the highest ever sent.
    pub(super) high: u32,
    pub(super) total: u32,
    last_payload: u16,
    sent: u64,
    /// `high` at the last fast retransmit or timeout.
    pub(super) recover: u32,
    pub(super) duplicates: u32,
    /// What duplicate ACKs add to the window in Reno's and NewReno's recovery.
    pub(super) inflation: u32,
    pub(super) has_partial_ack: bool,
    /// The segment being timed, if `timed_since` is not `NEVER`.
    pub(super) timed: u32,
    pub(super) timed_since: Instant,
    pub(super) rto: Rto,
    pub(super) timeout_at: Instant,
    /// When the access link lets a waiting segment go.
    release_at: Instant,
    /// State that only SACK, capped and cut flows and some algorithms use, kept apart so that the rest stays compact.
    pub(super) extras: Option<Box<Extras>>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Extras {
    pub sacked: RangeSet<u32>,
    /// Holes before this one have been resent.
    pub next_hole: u32,
    /// Segments believed to be in the network.
    pub pipe: i64,
    /// The flow is one of so many parts of a larger one.
    parts: f64,
    rounds: Option<Box<Rounds>>,
    pace: ByteTime,
    access_free_at: Instant,
}

impl Sender {
    /// Starts afresh, for `bytes` of payload or else without end, at no more than `pace`.
    /// `None` if the payload has more than [`MAX_SEGMENTS`].
    pub fn reset(
        &mut self,
        config: &Config,
        bytes: Option<u64>,
        pace: ByteTime,
        clock_phase: u8,
    ) -> Option<()> {
        let mss = u64::from(config.mss);
        let bytes = bytes.unwrap_or(u64::from(MAX_SEGMENTS) * mss);
        let total =
            Some(bytes.div_ceil(mss).max(1)).filter(|&total| total <= MAX_SEGMENTS.into())?;
        let rounds = match config.algorithm {
            Algorithm::Rounds(settings) => Some(Box::new(Rounds::new(settings))),
            _ => None,
        };
        let needs_extras =
            config.repair == RecoveryKind::Sack || pace != ByteTime::UNLIMITED || rounds.is_some();
        let extras = needs_extras.then(|| {
            let mut extras = self.extras.take().unwrap_or_default();
            extras.sacked.clear();
            extras.rounds = rounds;
            (extras.pace, extras.access_free_at, extras.parts) = (pace, Instant::START, 1.0);
            extras
        });
        *self = Self {
            cwnd: config.initial_window,
            ssthresh: config.initial_threshold,
            total: total as u32,
            last_payload: (bytes - (total - 1) * mss) as u16,
            timed_since: Instant::NEVER,
            rto: Rto::new(&config.rto, clock_phase),
            timeout_at: Instant::NEVER,
            release_at: Instant::NEVER,
            extras,
            ..Self::default()
        };
        Some(())
    }

    /// Makes it one of `parts` of a flow, with that share of the first window and of the growth.
    pub fn cut(&mut self, parts: f64) {
        self.cwnd = (self.cwnd / parts).round().max(1.0);
        let extras = self.extras.get_or_insert_default();
        extras.parts = parts;
        extras.rounds.iter_mut().for_each(|rounds| **rounds = rounds.in_parts(parts));
    }

    #[inline(always)]
    fn rounds(&mut self) -> Option<&mut Rounds> {
        self.extras.as_mut()?.rounds.as_deref_mut()
    }

    fn parts(&self) -> f64 {
        self.extras.as_ref().map_or(1.0, |extras| extras.parts)
    }

    pub fn has_run_out_of_numbers(&self) -> bool {
        self.high == MAX_SEGMENTS
    }

    /// One past the highest segment that it has sent.
    pub fn frontier(&self) -> u32 {
        self.high
    }

    /// Retransmissions included.
    pub fn segments_sent(&self) -> u64 {
        self.sent
    }

    /// How many segments the whole payload takes.
    pub fn segments(&self) -> u32 {
        self.total
    }

    #[inline]
    pub fn acked_bytes(&self, config: &Config) -> u64 {
        let unfilled = if self.acked == self.total { config.mss - self.last_payload } else { 0 };
        u64::from(self.acked) * u64::from(config.mss) - u64::from(unfilled)
    }

    /// Whether the connection is open and all of the payload acknowledged.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.acked == self.total && self.phase == SenderState::Open
    }

    #[inline]
    pub fn deadline(&self) -> Instant {
        self.timeout_at.min(self.release_at)
    }

    /// Sends the SYN or, without a handshake, the first data.
    pub fn connect(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        if config.handshake {
            (self.phase, self.timed_since) = (SenderState::SynSent, now);
            self.send_syn(config, now, wire);
        } else {
            self.begin(config, now, wire);
        }
    }

    /// Starts sending on a connection that is already open.
    pub fn begin(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        (self.phase, self.timed_since, self.timeout_at) =
            (SenderState::Open, Instant::NEVER, Instant::NEVER);
        self.send_window(config, now, wire);
    }

    /// Takes in a round trip that was measured before this direction began to send.
    pub fn learn_round_trip(&mut self, config: &Config, sent: Instant, now: Instant) {
        self.rto.measure(&config.rto, sent, now);
    }

    /// The connection is over once it is open: there is no payload either way.
    pub fn send_nothing(&mut self, config: &Config) {
        if config.handshake {
            self.stop(config);
        }
    }

    /// Sends nothing new from now on, but still repairs what it has sent.
    pub fn stop(&mut self, config: &Config) {
        if self.high < self.total {
            (self.total, self.last_payload) = (self.high, config.mss);
        }
    }

    pub fn on_syn_ack(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        match self.phase {
            SenderState::SynSent => self.rto.measure(&config.rto, self.timed_since, now),
            SenderState::SynResent => {}
            _ => return,
        }
        self.begin(config, now, wire);
    }

    /// `ack` is the next segment that the receiver expects.
    #[inline(always)]
    pub fn on_ack(
        &mut self,
        config: &Config,
        now: Instant,
        ack: u32,
        sack: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        if ack > self.acked
            && self.phase == SenderState::Open
            && sack.is_empty()
            && self.duplicates == 0
        {
            self.advance(config, now, ack);
            self.grow(config);
            self.send_window(config, now, wire);
        } else if config.repair == RecoveryKind::Sack {
            self.on_sack(config, now, ack, sack, wire);
        } else {
            self.on_plain_ack(config, now, ack, wire);
        }
    }

    /// Call at [`Self::deadline`].
    pub fn on_timer(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.release_at = Instant::NEVER;
        if now >= self.timeout_at {
            self.time_out(config, now);
        }
        match self.phase {
            SenderState::SynResent => self.send_syn(config, now, wire),
            SenderState::Recovering if config.repair == RecoveryKind::Sack => {
                self.fill_pipe(config, now, wire)
            }
            _ => self.send_window(config, now, wire),
        }
    }

    fn time_out(&mut self, config: &Config, now: Instant) {
        self.rto.back_off(&config.rto);
        if matches!(self.phase, SenderState::SynSent | SenderState::SynResent) {
            (self.phase, self.cwnd, self.ssthresh) = (SenderState::SynResent, 1.0, 2);
            return;
        }
        self.note_loss(config, now);
        self.go_back();
        (self.duplicates, self.inflation) = (0, 0);
        self.phase = if config.repair == RecoveryKind::Sack {
            SenderState::TimedOut
        } else {
            SenderState::Open
        };
        if let Some(extras) = &mut self.extras {
            extras.sacked.clear();
        }
    }

    /// Cuts the window, once for everything now in flight.
    pub(super) fn note_loss(&mut self, config: &Config, now: Instant) {
        let window = self.cwnd.min(config.max_window.into());
        let left = self.rounds().map_or_else(
            || config.algorithm.after_loss(window),
            |rounds| rounds.after_loss(window),
        );
        self.ssthresh = (left as u32).max(2);
        self.cwnd = left.max(1.0);
        self.recover = self.high;
        self.timed_since = Instant::NEVER;
        self.timeout_at = now + self.rto.current();
    }

    pub(super) fn go_back(&mut self) {
        (self.cwnd, self.next) = (1.0, self.acked);
    }

    /// Books an ACK of new data outside recovery, or the one that ends it.
    #[inline(always)]
    pub(super) fn advance(&mut self, config: &Config, now: Instant, ack: u32) {
        if self.rounds().is_some() {
            self.tell_rounds(now, ack);
        }
        (self.acked, self.next) = (ack, self.next.max(ack));
        (self.phase, self.duplicates, self.inflation) = (SenderState::Open, 0, 0);
        if ack > self.timed && self.timed_since != Instant::NEVER {
            self.rto.measure(&config.rto, self.timed_since, now);
            self.timed_since = Instant::NEVER;
        }
        self.timeout_at = if ack < self.high { now + self.rto.current() } else { Instant::NEVER };
    }

    #[inline(never)]
    fn tell_rounds(&mut self, now: Instant, ack: u32) {
        let is_timed = ack > self.timed && self.timed_since != Instant::NEVER;
        let rtt = is_timed.then(|| now - self.timed_since);
        let heard = Ack { now, delivered: ack - self.acked, rtt, ..Ack::default() };
        self.rounds().into_iter().for_each(|rounds| rounds.on_ack(&heard));
    }

    #[inline(always)]
    pub(super) fn grow(&mut self, config: &Config) {
        let window = self.cwnd;
        if window < f64::from(self.ssthresh) {
            self.cwnd += 1.0;
        } else if let Some(rounds) = self.rounds() {
            self.cwnd = (window + rounds.increase(1.0, window)).min(config.max_window.into());
            self.ssthresh = self.ssthresh.min(self.cwnd as u32);
        } else {
            self.cwnd += config.algorithm.increase(window * self.parts());
        }
    }

    /// One past the last segment that a window of this size allows.
    #[inline(always)]
    pub(super) fn edge(&self, config: &Config, window: u32) -> u32 {
        (self.acked + window.min(config.max_window)).min(self.total)
    }

    #[inline(always)]
    pub(super) fn window(&self) -> u32 {
        (self.cwnd as u32).saturating_add(self.inflation)
    }

    #[inline(always)]
    pub(super) fn send_window(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.send_up_to(config, now, self.edge(config, self.window()), wire);
    }

    #[inline(always)]
    pub(super) fn send_up_to(
        &mut self,
        config: &Config,
        now: Instant,
        edge: u32,
        wire: &mut impl Wire,
    ) {
        while self.next < edge && self.access_is_free(now) {
            self.send(config, now, self.next, wire);
            self.next += 1;
        }
    }

    /// If it is not, sets the timer for when it will be.
    #[inline(always)]
    pub(super) fn access_is_free(&mut self, now: Instant) -> bool {
        match &self.extras {
            Some(extras) if extras.access_free_at > now => {
                self.release_at = extras.access_free_at;
                false
            }
            _ => true,
        }
    }

    #[inline(always)]
    pub(super) fn send(
        &mut self,
        config: &Config,
        now: Instant,
        number: u32,
        wire: &mut impl Wire,
    ) {
        if number >= self.high {
            self.high = number + 1;
            if self.timed_since == Instant::NEVER {
                (self.timed, self.timed_since) = (number, now);
            }
        }
        if self.timeout_at == Instant::NEVER {
            self.timeout_at = now + self.rto.current();
        }
        let size =
            config.header + if number + 1 == self.total { self.last_payload } else { config.mss };
        if let Some(extras) = &mut self.extras {
            extras.access_free_at = extras.access_free_at.max(now) + extras.pace.of(size.into());
        }
        self.sent += 1;
        wire.send(Segment::new(SegmentKind::Data, number, size));
    }

    fn send_syn(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.timeout_at = now + self.rto.current();
        wire.send(Segment::new(SegmentKind::Syn, 0, config.header));
    }
}

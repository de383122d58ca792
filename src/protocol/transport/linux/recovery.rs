//! What ACKs and timers do to a sender: recovery with proportional rate reduction (RFC 6937), tail
//! loss probes (RFC 8985), the answer to ECN (RFC 3168), and timeouts.

use super::scoreboard::Report;
use super::sender::Sender;
use super::{Rules, Wire};
use crate::base::ranges::Block;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::congestion::{Ack, Signal, Window};
use crate::protocol::transport::{Flags, Segment};

const DUPLICATES_FOR_LOSS: u32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Open,
    /// Slowing down for a congestion mark, with nothing to repair.
    Yielding,
    Recovering,
    TimedOut,
}

/// One cut of the window, spread over a round trip.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reduction {
    /// It is over when all before this segment is acknowledged.
    end: u32,
    /// What had not been reported before the ACK that began it or, after a timeout, the window.
    outstanding: u32,
    delivered: u32,
    pub sent: u32,
    /// The window's size and threshold before a timeout, while that may yet prove needless.
    undo: Option<(f32, f32)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    end: u32,
    is_resent: bool,
}

impl Sender {
    #[inline(always)]
    pub fn on_ack(
        &mut self,
        rules: &Rules,
        now: Instant,
        ack: Segment,
        blocks: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        let (acked_before, in_flight_before) = (self.board.acked(), self.board.in_flight());
        let report = Report {
            now,
            next_expected: ack.number(),
            blocks,
            echoes_resent: ack.has(Flags::RESENT),
            is_duplicate: ack.has(Flags::DUPLICATE),
            least_round_trip: self.round_trip.least,
        };
        let news = self.board.acknowledge(report, |number| self.controller.on_arrival(now, number));
        if let Some(sample) = news.round_trip {
            self.round_trip.measure(&rules.timeouts, sample);
        }
        let has_advanced = self.board.acked() > acked_before;
        if has_advanced {
            let timeout_at = now + self.round_trip.timeout;
            self.timeout_at =
                if self.board.outstanding() > 0 { timeout_at } else { Instant::NEVER };
        }
        let mut heard = Ack {
            now,
            acked: self.board.acked(),
            next: self.board.next(),
            delivered: news.delivered,
            lost: 0,
            in_flight: self.board.in_flight(),
            in_flight_before,
            round_trip: news.round_trip,
            smoothed_round_trip: self.round_trip.smoothed,
            is_marked: ack.has(Flags::CONGESTION),
            is_paced: self.limits.is_paced,
        };
        self.controller.observe(&heard, &mut self.window);
        if self.phase != Phase::Open
            || self.probe.is_some()
            || heard.is_marked
            || self.board.may_have_losses()
        {
            heard.lost = self.on_trouble(rules, now, ack, has_advanced);
            heard.in_flight = self.board.in_flight();
        }
        if self.controller.sets_window() {
            self.controller.set_window(&heard, &mut self.window, self.limits.initial_window);
        } else if matches!(self.phase, Phase::Yielding | Phase::Recovering) {
            self.reduce(news.delivered, has_advanced && heard.lost == 0);
        } else if has_advanced && self.is_window_in_use(acked_before) {
            self.controller.grow(&heard, &mut self.window);
        }
        self.transmit(rules, now, has_advanced || self.board.sacked() > 0, wire);
    }

    /// Returns how many segments it found to be lost.
    #[inline(never)]
    fn on_trouble(&mut self, rules: &Rules, now: Instant, ack: Segment, has_advanced: bool) -> u32 {
        self.judge_probe(ack, has_advanced);
        self.reduction.delivered += u32::from(has_advanced && self.phase == Phase::TimedOut);
        if let Some((size, threshold)) = self.reduction.undo.take_if(|_| has_advanced)
            && !ack.has(Flags::RESENT)
        {
            // The timestamp shows that the first copy arrived (RFC 3522).
            self.board.forgive_losses();
            self.end_reduction();
            self.window = Window { size: size.into(), threshold: threshold.into() };
        }
        // The ACKs up to the segment that gives notice of a cut still echo the old mark.
        if self.phase != Phase::Open
            && self.board.acked() >= self.reduction.end + u32::from(self.phase == Phase::Yielding)
        {
            self.end_reduction();
        }
        let lost = self.find_losses(rules, now);
        if ack.has(Flags::CONGESTION) && self.phase == Phase::Open && !self.controller.sets_window()
        {
            self.begin_reduction(Signal::Mark);
        }
        lost
    }

    /// A resent probe that was not a duplicate has repaired a loss, which still calls for a cut.
    fn judge_probe(&mut self, ack: Segment, has_advanced: bool) {
        let Some(Probe { end, is_resent }) = self.probe.filter(|probe| ack.number() >= probe.end)
        else {
            return;
        };
        if !is_resent || ack.has(Flags::DUPLICATE) || !has_advanced {
            self.probe = None;
        } else if ack.number() > end {
            self.probe = None;
            if self.phase == Phase::Open {
                self.begin_reduction(Signal::Loss);
                self.end_reduction();
            }
        }
    }

    fn find_losses(&mut self, rules: &Rules, now: Instant) -> u32 {
        let is_repairing = matches!(self.phase, Phase::Recovering | Phase::TimedOut);
        let reordering = match is_repairing || self.board.sacked() >= DUPLICATES_FOR_LOSS {
            true => Span(0),
            false => Span(self.round_trip.least.0 / 4),
        };
        let lost_before = self.board.lost();
        let (due, is_lost_again) = self.board.find_losses(now, reordering);
        self.overdue_at = due + rules.timeouts.lateness;
        if due != Instant::NEVER {
            // The two share one timer (RFC 8985, section 8).
            self.timeout_at = self.timeout_at.max(self.overdue_at);
        }
        if (self.board.lost() > 0 && !is_repairing)
            || (is_lost_again && self.phase == Phase::TimedOut)
        {
            self.begin_reduction(Signal::Loss);
        }
        self.board.lost() - lost_before
    }

    /// The window is cut once for all that is in flight, whatever else befalls that.
    fn begin_reduction(&mut self, signal: Signal) {
        let (end, is_new) = (
            self.board.next(),
            self.phase == Phase::Open
                || (self.phase == Phase::TimedOut
                    && (self.reduction.delivered > 0 || signal == Signal::Loss)),
        );
        let outstanding = match self.phase {
            Phase::TimedOut => self.window.size as u32,
            _ => self.board.outstanding() - self.board.sacked().saturating_sub(1),
        };
        if is_new || self.controller.sets_window() {
            self.controller.on_signal(signal, &mut self.window);
        }
        if is_new || signal == Signal::Timeout {
            self.reduction = Reduction { outstanding, ..Reduction::default() };
        }
        (self.reduction.end, self.probe, self.owes_notice) = (end, None, true);
        self.phase = match signal {
            Signal::Mark => Phase::Yielding,
            Signal::Loss => Phase::Recovering,
            Signal::Timeout => Phase::TimedOut,
        };
        if signal != Signal::Mark {
            self.probe_at = Instant::NEVER;
        }
    }

    fn end_reduction(&mut self) {
        if self.controller.sets_window() {
            self.controller.on_repaired(&mut self.window);
        } else if self.phase != Phase::TimedOut {
            self.window.size = self.window.threshold;
        }
        self.phase = Phase::Open;
    }

    /// Below the threshold it regains a segment per ACK, but only while the repair `goes_well`.
    fn reduce(&mut self, delivered: u32, goes_well: bool) {
        self.reduction.delivered += delivered;
        let Reduction { outstanding, sent, .. } = self.reduction;
        let [in_flight, threshold, all_delivered, sent] =
            [self.board.in_flight(), self.window.threshold as u32, self.reduction.delivered, sent]
                .map(u64::from);
        let allowed = if delivered == 0 {
            0
        } else if in_flight > threshold {
            (all_delivered * threshold).div_ceil(outstanding.max(1).into()).saturating_sub(sent)
        } else {
            let earned = all_delivered.saturating_sub(sent).max(delivered.into());
            (earned + u64::from(goes_well)).min(threshold - in_flight)
        };
        // With nothing in flight, no ACK would come to open the window again.
        let least = u64::from(sent == 0 || in_flight == 0);
        self.window.size = (in_flight + allowed.max(least)) as f64;
    }

    #[inline(always)]
    pub fn plan_probe(&mut self, rules: &Rules, now: Instant) {
        let outstanding = self.board.outstanding();
        let may_probe = outstanding > 0
            && self.board.sacked() == 0
            && self.probe.is_none()
            && matches!(self.phase, Phase::Open | Phase::Yielding);
        self.probe_at = match may_probe {
            true => self
                .timeout_at
                .min(now + self.round_trip.probe_timeout(&rules.timeouts, outstanding == 1)),
            false => Instant::NEVER,
        };
    }

    /// Call at [`Self::deadline`].
    pub fn on_timer(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        self.release_at = Instant::NEVER;
        if self.overdue_at <= now {
            let was_recovering = self.phase == Phase::Recovering;
            self.find_losses(rules, now);
            if self.phase == Phase::Recovering && !was_recovering {
                self.window.size = f64::from(self.board.in_flight() + 1);
            }
        } else if self.probe_at <= now {
            self.send_probe(rules, now, wire);
        } else if self.timeout_at <= now {
            self.time_out(rules, now, wire);
        }
        self.transmit(rules, now, false, wire);
    }

    fn send_probe(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        let is_resent = !self.may_send_new();
        match is_resent {
            true => self.resend(rules, now, self.board.next() - 1, wire),
            false => self.send_new(rules, now, wire),
        }
        self.probe = Some(Probe { end: self.board.next(), is_resent });
        (self.probe_at, self.timeout_at) = (Instant::NEVER, now + self.round_trip.timeout);
    }

    fn time_out(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        let undo = match self.phase {
            Phase::Open => Some((self.window.size as f32, self.window.threshold as f32)),
            _ => self.reduction.undo,
        };
        self.round_trip.back_off(&rules.timeouts);
        self.timeouts += 1;
        self.begin_reduction(Signal::Timeout);
        self.controller.on_restart();
        self.board.give_up_on_overdue(now);
        self.window.size = f64::from(self.board.in_flight() + 1);
        (self.reduction.undo, self.overdue_at) = (undo, Instant::NEVER);
        self.timeout_at = now + self.round_trip.timeout;
        if let Some(first) = self.board.take_lost() {
            self.resend(rules, now, first, wire);
        }
    }
}

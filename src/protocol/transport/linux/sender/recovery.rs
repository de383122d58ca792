//! What ACKs and timers do to a sender: recovery with proportional rate reduction (RFC 6937), tail
//! loss probes (RFC 8985), the answer to ECN (RFC 3168), and timeouts.

use super::Sender;
use crate::base::ranges::Block;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::congestion::{Ack, CongestionEvent, Window};
use crate::protocol::transport::linux::scoreboard::AckInfo;
use crate::protocol::transport::linux::{Config, Wire};
use crate::protocol::transport::{Flags, Segment};

const DUP_THRESH: u32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum CaState {
    #[default]
    Open,
    /// Slowing down for a congestion mark, with nothing to repair.
    Cwr,
    Recovery,
    Loss,
}

/// Proportional rate reduction: one cut of `cwnd`, spread over a round trip.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Prr {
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
pub(super) struct TailLossProbe {
    end: u32,
    is_resent: bool,
}

impl Sender {
    /// Whether nothing is amiss, and only the access link spaces its segments.
    #[inline(always)]
    pub fn is_undisturbed(&self) -> bool {
        self.ca_state == CaState::Open
            && self.probe.is_none()
            && !self.scoreboard.may_have_losses()
            && self.is_unpaced
    }

    /// What [`Self::on_ack`] comes to while it is undisturbed, for an ACK of new data without SACK blocks or flags.
    #[inline(always)]
    pub fn on_expected_ack(
        &mut self,
        config: &Config,
        now: Instant,
        acked: u32,
        wire: &mut impl Wire,
    ) {
        let (acked_before, next) = (self.scoreboard.acked(), self.scoreboard.next());
        self.controller.on_arrivals(now, acked_before..acked);
        let rtt = self.scoreboard.acknowledge_in_order(now, acked);
        self.rtt.measure(&config.timeouts, rtt);
        self.rto_at = if acked < next { now.plus(self.rtt.timeout) } else { Instant::NEVER };
        let info = Ack {
            now,
            acked,
            next,
            delivered: acked - acked_before,
            lost: 0,
            in_flight: next - acked,
            in_flight_before: next - acked_before,
            rtt: Some(rtt),
            srtt: self.rtt.srtt,
            has_ece: false,
            is_paced: false,
        };
        self.controller.on_ack(info, &mut self.window);
        if self.is_window_in_use(acked_before) {
            self.controller.grow(info, &mut self.window);
        }
        self.transmit_undisturbed(config, now, now, true, wire);
    }

    #[inline(always)]
    pub fn on_ack(
        &mut self,
        config: &Config,
        now: Instant,
        ack: Segment,
        blocks: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        let (acked_before, in_flight_before) =
            (self.scoreboard.acked(), self.scoreboard.in_flight());
        let report = AckInfo {
            now,
            next_expected: ack.number(),
            blocks,
            echoes_resent: ack.has(Flags::RESENT),
            is_duplicate: ack.has(Flags::DSACK),
            min_rtt: self.rtt.least,
        };
        let on_arrival = |number| self.controller.on_arrivals(now, number..number + 1);
        let news = self.scoreboard.acknowledge(report, on_arrival);
        if let Some(sample) = news.rtt {
            self.rtt.measure(&config.timeouts, sample);
        }
        let has_advanced = self.scoreboard.acked() > acked_before;
        if has_advanced {
            let rto_at = now + self.rtt.timeout;
            self.rto_at = if self.scoreboard.outstanding() > 0 { rto_at } else { Instant::NEVER };
        }
        let mut info = Ack {
            now,
            acked: self.scoreboard.acked(),
            next: self.scoreboard.next(),
            delivered: news.delivered,
            lost: 0,
            in_flight: self.scoreboard.in_flight(),
            in_flight_before,
            rtt: news.rtt,
            srtt: self.rtt.srtt,
            has_ece: ack.has(Flags::ECE_OR_CWR),
            is_paced: self.limits.is_paced,
        };
        self.controller.on_ack(info, &mut self.window);
        if self.ca_state != CaState::Open
            || self.probe.is_some()
            || info.has_ece
            || self.scoreboard.may_have_losses()
        {
            info.lost = self.on_trouble(config, now, ack, has_advanced);
            info.in_flight = self.scoreboard.in_flight();
        }
        if self.controller.sets_window() {
            self.controller.set_window(&info, &mut self.window, self.limits.initial_window);
        } else if matches!(self.ca_state, CaState::Cwr | CaState::Recovery) {
            self.reduce(news.delivered, has_advanced && info.lost == 0);
        } else if has_advanced && self.is_window_in_use(acked_before) {
            self.controller.grow(info, &mut self.window);
        }
        self.transmit(config, now, has_advanced || self.scoreboard.sacked() > 0, wire);
    }

    /// Returns how many segments it found to be lost.
    #[inline(never)]
    fn on_trouble(
        &mut self,
        config: &Config,
        now: Instant,
        ack: Segment,
        has_advanced: bool,
    ) -> u32 {
        self.on_probe_acked(ack, has_advanced);
        self.prr.delivered += u32::from(has_advanced && self.ca_state == CaState::Loss);
        if let Some((cwnd, ssthresh)) = self.prr.undo.take_if(|_| has_advanced)
            && !ack.has(Flags::RESENT)
        {
            // The timestamp shows that the first copy arrived (RFC 3522).
            self.scoreboard.undo_spurious_rto();
            self.end_reduction();
            self.window = Window { cwnd: cwnd.into(), ssthresh: ssthresh.into() };
        }
        // The ACKs up to the segment that gives notice of a cut still echo the old mark.
        if self.ca_state != CaState::Open
            && self.scoreboard.acked() >= self.prr.end + u32::from(self.ca_state == CaState::Cwr)
        {
            self.end_reduction();
        }
        let lost = self.find_losses(config, now);
        if ack.has(Flags::ECE_OR_CWR)
            && self.ca_state == CaState::Open
            && !self.controller.sets_window()
        {
            self.begin_reduction(CongestionEvent::Mark);
        }
        lost
    }

    /// A resent probe that was not a duplicate has repaired a loss, which still calls for a cut.
    fn on_probe_acked(&mut self, ack: Segment, has_advanced: bool) {
        let Some(TailLossProbe { end, is_resent }) =
            self.probe.filter(|probe| ack.number() >= probe.end)
        else {
            return;
        };
        if !is_resent || ack.has(Flags::DSACK) || !has_advanced {
            self.probe = None;
        } else if ack.number() > end {
            self.probe = None;
            if self.ca_state == CaState::Open {
                self.begin_reduction(CongestionEvent::Loss);
                self.end_reduction();
            }
        }
    }

    fn find_losses(&mut self, config: &Config, now: Instant) -> u32 {
        let is_repairing = matches!(self.ca_state, CaState::Recovery | CaState::Loss);
        let reordering = match is_repairing || self.scoreboard.sacked() >= DUP_THRESH {
            true => Span(0),
            false => Span(self.rtt.least.0 / 4),
        };
        let lost_before = self.scoreboard.lost();
        let (due, is_lost_again) = self.scoreboard.find_losses(now, reordering);
        self.rack_timeout = due + config.timeouts.lateness;
        if due != Instant::NEVER {
            // The two share one timer (RFC 8985, section 8).
            self.rto_at = self.rto_at.max(self.rack_timeout);
        }
        if (self.scoreboard.lost() > 0 && !is_repairing)
            || (is_lost_again && self.ca_state == CaState::Loss)
        {
            self.begin_reduction(CongestionEvent::Loss);
        }
        self.scoreboard.lost() - lost_before
    }

    /// The window is cut once for all that is in flight, whatever else befalls that.
    fn begin_reduction(&mut self, event: CongestionEvent) {
        let (end, is_new) = (
            self.scoreboard.next(),
            self.ca_state == CaState::Open
                || (self.ca_state == CaState::Loss
                    && (self.prr.delivered > 0 || event == CongestionEvent::Loss)),
        );
        let outstanding = match self.ca_state {
            CaState::Loss => self.window.cwnd as u32,
            _ => self.scoreboard.outstanding() - self.scoreboard.sacked().saturating_sub(1),
        };
        if is_new || self.controller.sets_window() {
            self.controller.on_congestion_event(event, &mut self.window);
        }
        if is_new || event == CongestionEvent::Timeout {
            self.prr = Prr { outstanding, ..Prr::default() };
        }
        (self.prr.end, self.probe, self.owes_cwr) = (end, None, true);
        self.ca_state = match event {
            CongestionEvent::Mark => CaState::Cwr,
            CongestionEvent::Loss => CaState::Recovery,
            CongestionEvent::Timeout => CaState::Loss,
        };
        if event != CongestionEvent::Mark {
            self.tlp_at = Instant::NEVER;
        }
    }

    fn end_reduction(&mut self) {
        if self.controller.sets_window() {
            self.controller.on_recovery_end(&mut self.window);
        } else if self.ca_state != CaState::Loss {
            self.window.cwnd = self.window.ssthresh;
        }
        self.ca_state = CaState::Open;
    }

    /// Below the threshold it regains a segment per ACK, but only while the repair `goes_well`.
    fn reduce(&mut self, delivered: u32, goes_well: bool) {
        self.prr.delivered += delivered;
        let Prr { outstanding, sent, .. } = self.prr;
        let [in_flight, ssthresh, all_delivered, sent] =
            [self.scoreboard.in_flight(), self.window.ssthresh as u32, self.prr.delivered, sent]
                .map(u64::from);
        let allowed = if delivered == 0 {
            0
        } else if in_flight > ssthresh {
            (all_delivered * ssthresh).div_ceil(outstanding.max(1).into()).saturating_sub(sent)
        } else {
            let earned = all_delivered.saturating_sub(sent).max(delivered.into());
            (earned + u64::from(goes_well)).min(ssthresh - in_flight)
        };
        // With nothing in flight, no ACK would come to open the window again.
        let least = u64::from(sent == 0 || in_flight == 0);
        self.window.cwnd = (in_flight + allowed.max(least)) as f64;
    }

    #[inline(always)]
    pub fn plan_probe(&mut self, config: &Config, now: Instant) {
        let may_probe = self.scoreboard.sacked() == 0
            && self.probe.is_none()
            && matches!(self.ca_state, CaState::Open | CaState::Cwr);
        self.tlp_at = if may_probe { self.probe_time(config, now) } else { Instant::NEVER };
    }

    #[inline(always)]
    pub fn probe_time(&self, config: &Config, now: Instant) -> Instant {
        match self.scoreboard.outstanding() {
            0 => Instant::NEVER,
            count => {
                self.rto_at.min(now.plus(self.rtt.probe_timeout(&config.timeouts, count == 1)))
            }
        }
    }

    /// Call at [`Self::deadline`].
    #[inline(always)]
    pub fn on_timer(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.release_at = Instant::NEVER;
        if self.deadline() <= now {
            self.on_loss_timer(config, now, wire);
        }
        self.transmit(config, now, false, wire);
    }

    #[inline(never)]
    fn on_loss_timer(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        if self.rack_timeout <= now {
            let was_recovering = self.ca_state == CaState::Recovery;
            self.find_losses(config, now);
            if self.ca_state == CaState::Recovery && !was_recovering {
                self.window.cwnd = f64::from(self.scoreboard.in_flight() + 1);
            }
        } else if self.tlp_at <= now {
            self.send_probe(config, now, wire);
        } else {
            self.time_out(config, now, wire);
        }
    }

    fn send_probe(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        let is_resent = !self.may_send_new();
        match is_resent {
            true => self.resend(config, now, self.scoreboard.next() - 1, wire),
            false => self.send_new(config, now, wire),
        }
        self.probe = Some(TailLossProbe { end: self.scoreboard.next(), is_resent });
        (self.tlp_at, self.rto_at) = (Instant::NEVER, now + self.rtt.timeout);
    }

    fn time_out(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        let undo = match self.ca_state {
            CaState::Open => Some((self.window.cwnd as f32, self.window.ssthresh as f32)),
            _ => self.prr.undo,
        };
        self.rtt.back_off(&config.timeouts);
        self.timeouts += 1;
        self.begin_reduction(CongestionEvent::Timeout);
        self.controller.on_restart();
        self.scoreboard.mark_lost_on_rto(now);
        self.window.cwnd = f64::from(self.scoreboard.in_flight() + 1);
        (self.prr.undo, self.rack_timeout) = (undo, Instant::NEVER);
        self.rto_at = now + self.rtt.timeout;
        if let Some(first) = self.scoreboard.take_lost() {
            self.resend(config, now, first, wire);
        }
    }
}

//! What ACKs do to a sender: fast retransmit, and the recovery of Tahoe, Reno, NewReno and SACK
//! (Fall and Floyd, 1996), with limited transmit (RFC 3042).

use super::sender::{Phase, Sender, Wire};
use super::{Repair, Rules};
use crate::base::ranges::Block;
use crate::base::units::Instant;

const DUPLICATES_FOR_LOSS: u32 = 3;
/// The most that one ACK releases in NewReno's recovery, besides the retransmission.
const RECOVERY_BURST: u32 = 2;

impl Sender {
    pub(super) fn on_plain_ack(
        &mut self,
        rules: &Rules,
        now: Instant,
        ack: u32,
        wire: &mut impl Wire,
    ) {
        let is_newreno = rules.repair == Repair::NewReno;
        if ack > self.acked {
            if self.phase == Phase::Recovering && is_newreno && ack < self.recover {
                self.deflate(rules, now, ack);
                self.send(rules, now, ack, wire);
            } else {
                self.advance(rules, now, ack);
                self.grow(rules);
            }
        } else if ack == self.acked && ack < self.high {
            self.on_duplicate(rules, now, wire);
        }
        let mut edge = self.edge(rules, self.window());
        if is_newreno && self.duplicates > 0 {
            edge = edge.min(self.next + RECOVERY_BURST);
        }
        self.send_up_to(rules, now, edge, wire);
    }

    pub(super) fn on_sack(
        &mut self,
        rules: &Rules,
        now: Instant,
        number: u32,
        sack: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        let is_new = number > self.acked;
        let has_news =
            (is_new || self.phase != Phase::TimedOut) && self.update_scoreboard(number, sack);
        match self.phase {
            Phase::Recovering if number >= self.recover => {
                // No segment that had arrived was resent, so any later duplicate is news.
                self.recover = 0;
                self.advance(rules, now, number);
            }
            Phase::Recovering => {
                if is_new {
                    (self.acked, self.next) = (number, self.next.max(number));
                    self.rto.clear_backoff(&rules.rto);
                    self.timeout_at = now + self.rto.current();
                }
                if let Some(extras) = &mut self.extras {
                    // A partial ACK tells of the retransmission and of the lost original.
                    extras.pipe -= if is_new { 2 } else { 1 };
                }
            }
            _ if is_new => {
                self.advance(rules, now, number);
                self.grow(rules);
            }
            _ if has_news && number == self.acked => self.on_duplicate(rules, now, wire),
            _ => {}
        }
        if self.phase == Phase::Recovering {
            self.fill_pipe(rules, now, wire);
        } else {
            self.send_window(rules, now, wire);
        }
    }

    #[inline]
    fn on_duplicate(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        self.duplicates += 1;
        if self.phase == Phase::Recovering {
            self.inflation += 1;
        } else if self.duplicates < DUPLICATES_FOR_LOSS {
            let edge = self.edge(rules, self.window().saturating_add(self.duplicates));
            self.send_up_to(rules, now, edge.min(self.next + 1), wire);
        } else if self.duplicates == DUPLICATES_FOR_LOSS
            && (self.acked > self.recover || self.acked == 0)
        {
            // Duplicates up to `recover` may be echoes of segments that were sent twice.
            self.fast_retransmit(rules, now, wire);
        }
    }

    fn fast_retransmit(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        self.note_loss(rules, now);
        match (rules.repair, &mut self.extras) {
            (Repair::Tahoe, _) => return self.go_back(),
            (Repair::Sack, Some(extras)) => {
                extras.pipe = i64::from(self.high - self.acked) - i64::from(DUPLICATES_FOR_LOSS);
                extras.next_hole = self.acked + 1;
            }
            _ => (self.inflation, self.has_partial_ack) = (DUPLICATES_FOR_LOSS, false),
        }
        self.phase = Phase::Recovering;
        self.send(rules, now, self.acked, wire);
    }

    /// NewReno's answer to a partial ACK (RFC 6582, the impatient variant).
    fn deflate(&mut self, rules: &Rules, now: Instant, ack: u32) {
        let covered = ack - self.acked;
        self.cwnd = (self.cwnd - f64::from(covered.saturating_sub(self.inflation))).max(1.0);
        self.inflation = self.inflation.saturating_sub(covered) + 1;
        (self.acked, self.next) = (ack, self.next.max(ack));
        if ack > self.timed && self.timed_since != Instant::NEVER {
            self.timed_since = Instant::NEVER;
            self.rto.clear_backoff(&rules.rto);
        }
        if !std::mem::replace(&mut self.has_partial_ack, true) {
            self.timeout_at = now + self.rto.current();
        }
    }

    /// Returns whether the ACK reported a segment that was not known to have arrived.
    fn update_scoreboard(&mut self, ack: u32, sack: &[Block<u32>]) -> bool {
        let Some(extras) = &mut self.extras else { return false };
        while extras.sacked.pop_reaching(ack).is_some() {}
        sack.iter().fold(false, |has_news, block| {
            extras.sacked.insert(block.start, block.end).1 | has_news
        })
    }

    /// Resends each hole once, then sends new data, while the pipe has room.
    pub(super) fn fill_pipe(&mut self, rules: &Rules, now: Instant, wire: &mut impl Wire) {
        let (window, edge) = (i64::from(self.window()), self.edge(rules, rules.max_window));
        while let Some(extras) = self.extras.as_ref().filter(|extras| extras.pipe < window) {
            let hole = extras.sacked.next_gap(extras.next_hole.max(self.acked));
            if (hole.is_none() && self.next >= edge) || !self.access_is_free(now) {
                break;
            }
            self.send(rules, now, hole.unwrap_or(self.next), wire);
            if let Some(extras) = &mut self.extras {
                extras.pipe += 1;
                match hole {
                    Some(hole) => extras.next_hole = hole + 1,
                    None => self.next += 1,
                }
            }
        }
    }
}

//! What ACKs do to a sender: fast retransmit, and the recovery of Tahoe, Reno, NewReno and SACK
//! (Fall and Floyd, 1996), with limited transmit (RFC 3042).

use super::sender::{Sender, SenderState, Wire};
use super::{Config, RecoveryKind};
use crate::base::ranges::Block;
use crate::base::units::Instant;

const DUPLICATES_FOR_LOSS: u32 = 3;
/// The most that one ACK releases in NewReno's recovery, besides the retransmission.
const RECOVERY_BURST: u32 = 2;

impl Sender {
    pub(super) fn on_plain_ack(
        &mut self,
        config: &Config,
        now: Instant,
        ack: u32,
        wire: &mut impl Wire,
    ) {
        let is_newreno = config.repair == RecoveryKind::NewReno;
        if ack > self.acked {
            if self.phase == SenderState::Recovering && is_newreno && ack < self.recover {
                self.deflate(config, now, ack);
                self.send(config, now, ack, wire);
            } else {
                self.advance(config, now, ack);
                self.grow(config);
            }
        } else if ack == self.acked && ack < self.high {
            self.on_duplicate(config, now, wire);
        }
        let mut edge = self.edge(config, self.window());
        if is_newreno && self.duplicates > 0 {
            edge = edge.min(self.next + RECOVERY_BURST);
        }
        self.send_up_to(config, now, edge, wire);
    }

    pub(super) fn on_sack(
        &mut self,
        config: &Config,
        now: Instant,
        number: u32,
        sack: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        let is_new = number > self.acked;
        let has_news =
            (is_new || self.phase != SenderState::TimedOut) && self.update_scoreboard(number, sack);
        match self.phase {
            SenderState::Recovering if number >= self.recover => {
                // No segment that had arrived was resent, so any later duplicate is news.
                self.recover = 0;
                self.advance(config, now, number);
            }
            SenderState::Recovering => {
                if is_new {
                    (self.acked, self.next) = (number, self.next.max(number));
                    self.rto.clear_backoff(&config.rto);
                    self.timeout_at = now + self.rto.current();
                }
                if let Some(extras) = &mut self.extras {
                    // A partial ACK tells of the retransmission and of the lost original.
                    extras.pipe -= if is_new { 2 } else { 1 };
                }
            }
            _ if is_new => {
                self.advance(config, now, number);
                self.grow(config);
            }
            _ if has_news && number == self.acked => self.on_duplicate(config, now, wire),
            _ => {}
        }
        if self.phase == SenderState::Recovering {
            self.fill_pipe(config, now, wire);
        } else {
            self.send_window(config, now, wire);
        }
    }

    #[inline]
    fn on_duplicate(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.duplicates += 1;
        if self.phase == SenderState::Recovering {
            self.inflation += 1;
        } else if self.duplicates < DUPLICATES_FOR_LOSS {
            let edge = self.edge(config, self.window().saturating_add(self.duplicates));
            self.send_up_to(config, now, edge.min(self.next + 1), wire);
        } else if self.duplicates == DUPLICATES_FOR_LOSS
            && (self.acked > self.recover || self.acked == 0)
        {
            // Duplicates up to `recover` may be echoes of segments that were sent twice.
            self.fast_retransmit(config, now, wire);
        }
    }

    fn fast_retransmit(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.note_loss(config, now);
        match (config.repair, &mut self.extras) {
            (RecoveryKind::Tahoe, _) => return self.go_back(),
            (RecoveryKind::Sack, Some(extras)) => {
                extras.pipe = i64::from(self.high - self.acked) - i64::from(DUPLICATES_FOR_LOSS);
                extras.next_hole = self.acked + 1;
            }
            _ => (self.inflation, self.has_partial_ack) = (DUPLICATES_FOR_LOSS, false),
        }
        self.phase = SenderState::Recovering;
        self.send(config, now, self.acked, wire);
    }

    /// NewReno's answer to a partial ACK (RFC 6582, the impatient variant).
    fn deflate(&mut self, config: &Config, now: Instant, ack: u32) {
        let covered = ack - self.acked;
        self.cwnd = (self.cwnd - f64::from(covered.saturating_sub(self.inflation))).max(1.0);
        self.inflation = self.inflation.saturating_sub(covered) + 1;
        (self.acked, self.next) = (ack, self.next.max(ack));
        if ack > self.timed && self.timed_since != Instant::NEVER {
            self.timed_since = Instant::NEVER;
            self.rto.clear_backoff(&config.rto);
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
    pub(super) fn fill_pipe(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        let (window, edge) = (i64::from(self.window()), self.edge(config, config.max_window));
        while let Some(extras) = self.extras.as_ref().filter(|extras| extras.pipe < window) {
            let hole = extras.sacked.next_gap(extras.next_hole.max(self.acked));
            if (hole.is_none() && self.next >= edge) || !self.access_is_free(now) {
                break;
            }
            self.send(config, now, hole.unwrap_or(self.next), wire);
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

//! The receiving end: puts segments in order and says when to acknowledge them.

use super::{Repair, Rules};
use crate::ranges::RangeSet;
use crate::transport::segment::SackBlocks;
use crate::transport::{Kind, Segment};
use crate::units::Instant;

#[derive(Clone, Debug)]
pub(crate) struct Receiver {
    expected: u32,
    /// Segments that came ahead of a hole.
    held: RangeSet<u32>,
    ack_due: Instant,
}

impl Default for Receiver {
    fn default() -> Self {
        Self { expected: 0, held: RangeSet::default(), ack_due: Instant::NEVER }
    }
}

impl Receiver {
    /// How many segments have arrived with no hole before them.
    #[inline]
    pub fn in_order(&self) -> u32 {
        self.expected
    }

    /// When a delayed ACK is due, through [`Self::acknowledge`].
    #[inline]
    pub fn deadline(&self) -> Instant {
        self.ack_due
    }

    pub fn on_syn(&self, rules: &Rules) -> Segment {
        Segment::new(Kind::SynAck, 0, rules.header)
    }

    /// Returns the ACK, unless it is delayed.
    #[inline]
    pub fn on_data(&mut self, rules: &Rules, now: Instant, number: u32) -> Option<Segment> {
        if number != self.expected || !self.held.blocks().is_empty() {
            return Some(self.on_disorder(rules, number));
        }
        self.expected += 1;
        match rules.delayed_ack {
            Some(delay) if self.ack_due == Instant::NEVER => {
                self.ack_due = now + delay;
                None
            }
            _ => Some(self.acknowledge(rules)),
        }
    }

    #[inline]
    pub fn acknowledge(&mut self, rules: &Rules) -> Segment {
        self.ack_due = Instant::NEVER;
        Segment::new(Kind::Ack, self.expected, rules.header)
    }

    #[inline]
    fn on_disorder(&mut self, rules: &Rules, number: u32) -> Segment {
        let mut newest = None;
        if number > self.expected {
            newest = Some(self.held.insert(number, number + 1).0);
        } else if number == self.expected {
            self.expected =
                self.held.pop_reaching(number + 1).map_or(number + 1, |block| block.end);
        }
        let mut ack = self.acknowledge(rules);
        if rules.repair == Repair::Sack {
            // The block that just grew, and those before it in case their ACKs were lost.
            let end = newest.map_or(self.held.blocks().len(), |index| index + 1);
            let blocks = &self.held.blocks()[end.saturating_sub(SackBlocks::MOST)..end];
            ack.sack = SackBlocks::new(self.expected, blocks);
            ack.size += SackBlocks::BYTES_EACH * blocks.len() as u16;
        }
        ack
    }
}

//! The receiving end: puts segments in order and says when to acknowledge them.

use super::{Config, RecoveryKind};
use crate::base::ranges::RangeSet;
use crate::base::units::Instant;
use crate::protocol::transport::{SackBlocks, Segment, SegmentKind};

#[derive(Clone, Debug)]
pub(crate) struct Receiver {
    expected: u32,
    /// Segments that came ahead of a hole.
    held: RangeSet<u32>,
    reported_blocks: u32,
    ack_due: Instant,
}

impl Default for Receiver {
    fn default() -> Self {
        Self { expected: 0, held: RangeSet::default(), reported_blocks: 0, ack_due: Instant::NEVER }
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

    pub fn on_syn(&self, config: &Config) -> Segment {
        Segment::new(SegmentKind::SynAck, 0, config.header)
    }

    /// Returns the ACK, unless it is delayed.
    #[inline(always)]
    pub fn on_data(&mut self, config: &Config, now: Instant, number: u32) -> Option<Segment> {
        if number != self.expected || !self.held.blocks().is_empty() {
            return Some(self.on_disorder(config, number));
        }
        self.expected += 1;
        match config.delayed_ack {
            Some(delay) if self.ack_due == Instant::NEVER => {
                self.ack_due = now + delay;
                None
            }
            _ => Some(self.acknowledge(config)),
        }
    }

    #[inline(always)]
    pub fn acknowledge(&mut self, config: &Config) -> Segment {
        self.ack_due = Instant::NEVER;
        Segment::new(SegmentKind::Ack, self.expected, config.header)
    }

    /// What goes with the selective ACK just returned: the block that grew, and those before it
    /// in case their ACKs were lost.
    pub fn sack_blocks(&self) -> SackBlocks {
        SackBlocks::last_of(&self.held.blocks()[..self.reported_blocks as usize])
    }

    fn on_disorder(&mut self, config: &Config, number: u32) -> Segment {
        if number == self.expected {
            self.expected =
                self.held.pop_reaching(number + 1).map_or(number + 1, |block| block.end);
        }
        let newest = (number > self.expected).then(|| self.held.insert(number, number + 1).0);
        let ack = self.acknowledge(config);
        if config.repair == RecoveryKind::Sack && !self.held.blocks().is_empty() {
            self.reported_blocks =
                newest.map_or(self.held.blocks().len(), |index| index + 1) as u32;
            return Segment::new(
                SegmentKind::SelectiveAck,
                self.expected,
                ack.size() + self.sack_blocks().bytes(),
            );
        }
        ack
    }
}

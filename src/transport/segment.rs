//! What a packet carries. Sequence numbers count whole segments, from 0.

use crate::ranges::Block;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Data,
    Ack,
    Syn,
    SynAck,
    Datagram,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Segment {
    pub kind: Kind,
    /// Bytes on the wire.
    pub size: u16,
    /// The segment's own number or, in an ACK, the next one expected.
    pub number: u32,
    pub sack: SackBlocks,
}

impl Segment {
    #[inline]
    pub fn new(kind: Kind, number: u32, size: u16) -> Self {
        Self { kind, size, number, sack: SackBlocks::default() }
    }
}

/// Up to three blocks, packed as distances from the ACK's number to keep events small.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SackBlocks {
    starts: u64,
    ends: u64,
}

impl SackBlocks {
    pub const MOST: usize = 3;
    pub const BYTES_EACH: u16 = 8;
    const BITS: u32 = 21;
    /// No window may be larger.
    pub const FARTHEST: u32 = (1 << Self::BITS) - 1;

    pub fn new(ack: u32, blocks: &[Block<u32>]) -> Self {
        blocks.iter().fold(Self::default(), |packed, block| Self {
            starts: packed.starts << Self::BITS | u64::from(block.start - ack),
            ends: packed.ends << Self::BITS | u64::from(block.end - ack),
        })
    }

    pub fn unpack(mut self, ack: u32) -> impl Iterator<Item = Block<u32>> {
        std::iter::from_fn(move || {
            let at = |packed: u64| ack + (packed as u32 & Self::FARTHEST);
            let block =
                (self.ends != 0).then(|| Block { start: at(self.starts), end: at(self.ends) });
            self = Self { starts: self.starts >> Self::BITS, ends: self.ends >> Self::BITS };
            block
        })
    }
}

//! What a packet carries. Sequence numbers count whole segments, from 0.

use crate::ranges::Block;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Data,
    Ack,
    Syn,
    SynAck,
    /// An ACK that comes with [`SackBlocks`].
    SelectiveAck,
    Datagram,
}

/// A kind, a size and a number, in one word so that it stays in a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Segment(u64);

impl Segment {
    #[inline(always)]
    pub const fn new(kind: Kind, number: u32, size: u16) -> Self {
        Self((kind as u64) << 48 | (size as u64) << 32 | number as u64)
    }

    #[inline(always)]
    pub fn is(self, kind: Kind) -> bool {
        self.0 >> 48 == kind as u64
    }

    /// Bytes on the wire.
    #[inline(always)]
    pub fn size(self) -> u16 {
        (self.0 >> 32) as u16
    }

    /// The segment's own number or, in an ACK, the next one expected.
    #[inline(always)]
    pub fn number(self) -> u32 {
        self.0 as u32
    }
}

/// Segments that arrived beyond a hole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SackBlocks {
    blocks: [Block<u32>; Self::MOST],
    count: u8,
}

impl SackBlocks {
    const MOST: usize = 3;
    const BYTES_EACH: u16 = 8;

    /// The last three.
    pub fn last_of(all: &[Block<u32>]) -> Self {
        let last = &all[all.len().saturating_sub(Self::MOST)..];
        let blocks = std::array::from_fn(|index| last.get(index).copied().unwrap_or_default());
        Self { blocks, count: last.len() as u8 }
    }

    pub fn as_slice(&self) -> &[Block<u32>] {
        &self.blocks[..self.count.into()]
    }

    pub fn bytes(&self) -> u16 {
        Self::BYTES_EACH * u16::from(self.count)
    }
}

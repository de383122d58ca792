//! What a packet carries. Sequence numbers count whole segments, from 0.

use crate::base::ranges::Block;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SegmentKind {
    Data,
    Ack,
    Syn,
    SynAck,
    /// An ACK that comes with [`SackBlocks`].
    SelectiveAck,
    Datagram,
    Fin,
    FinAck,
}

/// The bits of a packet's headers that the linux stack and the queues heed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    /// ECN (RFC 3168): a queue may mark it instead of dropping it, and one has.
    pub const ECT: Self = Self(1);
    pub const CE: Self = Self(1 << 1);
    /// On an ACK it is ECE, the echo of a mark. On data it is CWR: the window has been cut.
    pub const ECE_OR_CWR: Self = Self(1 << 2);
    /// All that a timestamp is needed for: the data is a retransmission, or the ACK answers one.
    pub const RESENT: Self = Self(1 << 3);
    /// The ACK is for a segment that had arrived before.
    pub const DSACK: Self = Self(1 << 4);
    /// The segment is not full, so it ends what was written.
    pub const PSH: Self = Self(1 << 5);
    /// The ACK that data carries answers a retransmission.
    pub const ANSWERS_RESENT: Self = Self(1 << 6);
    const DUPLEX: Self = Self(1 << 7);

    #[inline(always)]
    pub fn when(self, holds: bool) -> Self {
        if holds { self } else { Self::NONE }
    }

    #[inline(always)]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    #[inline(always)]
    pub fn set(&mut self, flag: Self, holds: bool) {
        self.0 = self.0 & !flag.0 | flag.when(holds).0;
    }
}

impl std::ops::BitOr for Flags {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Flags, a kind, a size and a number, in one word so that it stays in a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment(u64);

impl Segment {
    #[inline(always)]
    pub const fn new(kind: SegmentKind, number: u32, size: u16) -> Self {
        Self((kind as u64) << 48 | (size as u64) << 32 | number as u64)
    }

    /// A packet of the linux stack, whose connections run both ways.
    #[inline(always)]
    pub fn duplex(kind: SegmentKind, number: u32, size: u16, flags: Flags) -> Self {
        Self::new(kind, number, size).with(flags | Flags::DUPLEX)
    }

    #[inline(always)]
    pub fn with(self, flags: Flags) -> Self {
        Self(self.0 | u64::from(flags.0) << 56)
    }

    #[inline(always)]
    pub fn with_number(self, number: u32) -> Self {
        Self(self.0 & !u64::from(u32::MAX) | u64::from(number))
    }

    #[inline(always)]
    pub fn has(self, flag: Flags) -> bool {
        Flags((self.0 >> 56) as u8).has(flag)
    }

    #[inline(always)]
    pub fn is_of_linux(self) -> bool {
        self.has(Flags::DUPLEX)
    }

    /// Whatever its flags.
    #[inline(always)]
    pub fn has_kind(self, kind: SegmentKind) -> bool {
        (self.0 >> 48) as u8 == kind as u8
    }

    /// Never true of a packet of the linux stack.
    #[inline(always)]
    pub fn is(self, kind: SegmentKind) -> bool {
        self.0 >> 48 == kind as u64
    }

    /// Whether it is of the linux stack and of that kind, and has no flags.
    #[inline(always)]
    pub fn is_plain(self, kind: SegmentKind) -> bool {
        self.0 >> 48 == u64::from(Flags::DUPLEX.0) << 8 | kind as u64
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
    blocks: [Block<u32>; Self::MAX],
    count: u8,
}

impl SackBlocks {
    const MAX: usize = 3;
    const BYTES_EACH: u16 = 8;

    /// The last three.
    pub fn last_of(all: &[Block<u32>]) -> Self {
        let last = &all[all.len().saturating_sub(Self::MAX)..];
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

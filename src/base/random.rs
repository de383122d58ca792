//! Seeded random streams. Each entity has its own, so that what one draws never shifts another.

use std::hash::Hasher;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use siphasher::sip::SipHasher13;

pub(crate) type RandomStream = Xoshiro256PlusPlus;

/// Multiples of this, modulo 1, spread as evenly as any do.
pub(crate) const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// What a stream is for. The numbers decide every result, so they never change.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Replica = 1,
    Sampling = 2,
    Queue = 3,
    Starts = 4,
    TcpClock = 5,
    Arrivals = 6,
    Sizes = 7,
    Hosts = 8,
    Loss = 9,
    Algorithm = 10,
    Dealing = 11,
    Slices = 12,
    Routing = 13,
    Growth = 14,
    Users = 15,
    Servers = 16,
    Sources = 17,
    Design = 18,
    Graph = 19,
    Pairs = 20,
    Delays = 21,
    HiddenFlows = 22,
}

/// A node in the tree of seeds that grows from the user's `--seed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seed(pub u64);

impl Seed {
    pub fn derive(self, purpose: Purpose, index: u64) -> Self {
        Self(self.hash(purpose, &index.to_le_bytes()))
    }

    /// A keyed hash that is the same on every platform.
    pub fn hash(self, purpose: Purpose, bytes: &[u8]) -> u64 {
        let mut hasher = SipHasher13::new_with_keys(self.0, purpose as u64);
        hasher.write(bytes);
        hasher.finish()
    }

    pub fn stream(self, purpose: Purpose, index: u64) -> RandomStream {
        RandomStream::seed_from_u64(self.derive(purpose, index).0)
    }
}

/// Uniform on [0, 1).
#[inline]
pub(crate) fn uniform(stream: &mut RandomStream) -> f64 {
    stream.random()
}

/// A cheap hash, for choices that the inner loop makes (the finalizer of SplitMix64).
#[inline]
pub(crate) fn scramble(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// A hash as a point of [0, 1).
pub(crate) fn unit_interval(hash: u64) -> f64 {
    (hash >> 11) as f64 / (1u64 << 53) as f64
}

//! Integer time. The tick belongs to the run: a picosecond, stretched along with a slowed network,
//! so that rounding is the same at both scales.

use std::ops::{Add, Sub};

const TICKS_PER_NANOSECOND: u64 = 1000;

/// A point in a run, in ticks from its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(pub u64);

/// A length of time, in ticks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub u64);

impl Instant {
    pub const START: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    /// Quicker than `+`, for a time within a run and a span of under half of what the ticks can count.
    #[inline(always)]
    pub fn plus(self, span: Span) -> Self {
        Self(self.0 + span.0)
    }
}

impl Span {
    pub const NANOSECOND: Self = Self(TICKS_PER_NANOSECOND);

    /// For a protocol's own constants. As ticks, they slow down with the network.
    pub const fn millis(count: u64) -> Self {
        Self(count * 1_000_000 * TICKS_PER_NANOSECOND)
    }
}

impl Add<Span> for Instant {
    type Output = Self;
    /// Saturates: what is too late to count never happens.
    #[inline]
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub for Instant {
    type Output = Span;
    #[inline]
    fn sub(self, earlier: Self) -> Span {
        Span(self.0 - earlier.0)
    }
}

/// Converts between seconds and the ticks of one run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    /// 1, or the alpha of the slow law.
    speed: f64,
}

impl Clock {
    /// The longest run, in seconds of unslowed time: half of what the ticks can count.
    pub const MAX_DURATION: f64 = 100.0 * 86400.0;

    pub fn at_speed(speed: f64) -> Self {
        Self { speed }
    }

    /// Whole nanoseconds, so that the last bits of a scaled value cannot move it by a tick.
    pub fn span(self, seconds: f64) -> Span {
        Span(nearest(seconds * self.speed * 1e9).saturating_mul(TICKS_PER_NANOSECOND))
    }

    pub fn instant(self, seconds: f64) -> Instant {
        Instant::START + self.span(seconds)
    }

    pub fn seconds(self, span: Span) -> f64 {
        self.ticks_to_seconds(span.0 as f64)
    }

    /// Since the start of the run.
    pub fn seconds_at(self, time: Instant) -> f64 {
        self.seconds(time - Instant::START)
    }

    pub fn ticks_to_seconds(self, ticks: f64) -> f64 {
        ticks / 1e12 / self.speed
    }

    /// A quantity per second to the given power, as one per tick. Rounding drops the digits in
    /// which it differs from its scaled twin.
    pub fn per_tick(self, per_second: f64, power: i32) -> f64 {
        let power = f64::from(power);
        super::significant(per_second / libm::pow(self.speed, power), 11) / libm::pow(1e12, power)
    }

    pub fn byte_time(self, bits_per_second: f64) -> ByteTime {
        let fixed_point =
            8e12 * self.speed / bits_per_second * f64::from(1u32 << ByteTime::FRACTION_BITS);
        // Keeping 32 bits drops the digits in which a rate and its scaled twin differ.
        let spare_bits = (fixed_point as u64).checked_ilog2().unwrap_or(0).saturating_sub(31);
        let step = 1u64 << spare_bits;
        ByteTime(nearest(fixed_point / step as f64).saturating_mul(step).max(1))
    }
}

/// Rounds with the tie moved off one half, where round figures would sit exactly on it.
fn nearest(value: f64) -> u64 {
    (value + 0.501_234) as u64
}

/// The time that one byte takes at some rate, in fixed point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByteTime(u64);

impl ByteTime {
    const FRACTION_BITS: u32 = 20;
    pub const UNLIMITED: Self = Self(0);

    #[inline]
    pub fn of(self, bytes: u32) -> Span {
        let (whole, fraction) =
            (self.0 >> Self::FRACTION_BITS, self.0 & ((1 << Self::FRACTION_BITS) - 1));
        let bytes = u64::from(bytes);
        Span(whole.wrapping_mul(bytes).wrapping_add((fraction * bytes) >> Self::FRACTION_BITS))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::units::significant;
    use crate::testing::seeded;

    #[test]
    fn a_tick_resolves_an_ack_at_400_gigabits() {
        assert_eq!(Clock::at_speed(1.0).byte_time(400e9).of(40), Span(800));
    }

    #[test]
    fn a_slowed_month_fits() {
        let month = 31.0 * 86400.0;
        let clock = Clock::at_speed(1e-6);
        assert!((clock.seconds(clock.span(month / 1e-6)) / (month / 1e-6) - 1.0).abs() < 1e-12);
    }

    proptest! {
        #![proptest_config(seeded(256))]
        #[test]
        fn rounding_is_the_same_at_both_scales(
            alpha in 1e-4..1.0f64, seconds in 1e-6..100.0f64, rate in 1e4..4e11f64,
        ) {
            let (full, slow) = (Clock::at_speed(1.0), Clock::at_speed(alpha));
            prop_assert_eq!(full.span(seconds), slow.span(significant(seconds / alpha, 15)));
            prop_assert_eq!(full.byte_time(rate), slow.byte_time(significant(rate * alpha, 15)));
        }
    }
}

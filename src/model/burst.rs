//! When a flow sent its bytes, where it did not send them evenly.

use std::fmt::{self, Display};
use std::sync::Arc;

use crate::base::sorting::SortByNumber;
use crate::base::units::Decimal;
use crate::protocol::exchange::MAX_BYTES;

/// In one flow.
pub(crate) const MAX_BURSTS: usize = 2048;

/// A time in which a flow kept one rate. Seconds count from the flow's start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Burst {
    pub start: f64,
    pub length: f64,
    /// From the opener, and back. They count in proportion to the flow's own sizes.
    pub bytes: [u64; 2],
    /// Whether TCP or QUIC sends it as fast as it can, since nothing shows that the sender paced it.
    pub is_elastic: bool,
}

impl Burst {
    pub fn end(&self) -> f64 {
        self.start + self.length
    }

    /// From `START:LENGTH:BYTES:REVERSE_BYTES`, with a `*` after the length of an elastic one.
    fn parse(text: &str) -> Option<Self> {
        let seconds = |text: &str| text.parse().ok().filter(|time| (0.0..=1e9).contains(time));
        let bytes = |text: &str| text.parse().ok().filter(|&bytes| bytes <= MAX_BYTES);
        let mut parts = text.split(':');
        let (start, length) = (parts.next()?, parts.next()?);
        let burst = Self {
            start: seconds(start)?,
            length: seconds(length.strip_suffix('*').unwrap_or(length))?,
            bytes: [bytes(parts.next()?)?, bytes(parts.next()?)?],
            is_elastic: length.ends_with('*'),
        };
        parts.next().is_none().then_some(burst)
    }
}

/// In order of their start. Few flows have any, so the others pay for one word.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Bursts(Option<Arc<Vec<Burst>>>);

impl FromIterator<Burst> for Bursts {
    fn from_iter<T: IntoIterator<Item = Burst>>(bursts: T) -> Self {
        let mut list = Vec::from_iter(bursts);
        list.sort_by_number(|item| item.start);
        Self((!list.is_empty()).then(|| Arc::new(list)))
    }
}

impl Bursts {
    /// The error is the part that cannot be read.
    pub fn parse(text: &str) -> Result<Self, &str> {
        let parse = |(index, part)| Burst::parse(part).filter(|_| index < MAX_BURSTS).ok_or(part);
        text.split_whitespace().enumerate().map(parse).collect()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub fn list(&self) -> &[Burst] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(self.list())
    }

    pub fn totals(&self) -> [u64; 2] {
        [0, 1].map(|side| self.list().iter().map(|burst| burst.bytes[side]).sum())
    }

    /// Resized in proportion, to add up to `totals`. A direction that has none follows the other.
    pub fn fitted(&self, totals: [u64; 2]) -> Self {
        let (sums, mut list) = (self.totals(), self.list().to_vec());
        for side in 0..2 {
            let weight = |burst: &Burst| match sums {
                [0, 0] => 1,
                _ => u128::from(burst.bytes[side ^ usize::from(sums[side] == 0)]),
            };
            let sum: u128 = self.list().iter().map(weight).sum();
            // Rounding the running total keeps the sum exact.
            let (mut before, mut given) = (0, 0);
            for (fitted, burst) in list.iter_mut().zip(self.list()) {
                before += weight(burst);
                fitted.bytes[side] = (before * u128::from(totals[side]) / sum) as u64 - given;
                given += fitted.bytes[side];
            }
        }
        Self::from_iter(list)
    }

    pub fn map_times(&self, change: impl Fn(f64) -> f64) -> Self {
        let changed = |burst: &Burst| Burst {
            start: change(burst.start),
            length: change(burst.length),
            ..*burst
        };
        self.list().iter().map(changed).collect()
    }

    /// What has been sent after `elapsed` seconds.
    pub fn until(&self, elapsed: f64) -> Self {
        let begun = self.list().iter().filter(|burst| burst.start < elapsed);
        let head = |burst: &Burst| {
            let share = ((elapsed - burst.start) / burst.length).min(1.0);
            Burst {
                length: share * burst.length,
                bytes: burst.bytes.map(|bytes| (bytes as f64 * share) as u64),
                ..*burst
            }
        };
        begun.map(head).collect()
    }

    /// What is left after `elapsed` seconds.
    pub fn rest(&self, elapsed: f64) -> Self {
        let rest = |burst: &Burst| {
            let gone = (elapsed - burst.start).max(0.0);
            let left = if gone > 0.0 { 1.0 - gone / burst.length } else { 1.0 };
            (left > 0.0).then(|| Burst {
                start: (burst.start - elapsed).max(0.0),
                length: burst.length - gone,
                bytes: burst.bytes.map(|bytes| (bytes as f64 * left).ceil() as u64),
                ..*burst
            })
        };
        self.list().iter().filter_map(rest).collect()
    }
}

impl Display for Bursts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, burst) in self.list().iter().enumerate() {
            let ([start, length], [there, back]) =
                ([burst.start, burst.length].map(Decimal), burst.bytes);
            let (space, star) =
                (if index > 0 { " " } else { "" }, if burst.is_elastic { "*" } else { "" });
            write!(f, "{space}{start}:{length}{star}:{there}:{back}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_back_and_a_fault_is_pointed_at() {
        let text = "0:2.5:300:14000 60:59.9*:0:9000";
        assert_eq!(Bursts::parse(text).unwrap().to_string(), text);
        for fault in ["1:2:3", "1:2:3:4:5", "-1:2:3:4", "0:2**:0:1", "nan:1:0:1"] {
            assert_eq!(Bursts::parse(&format!("0:1:0:1 {fault}")), Err(fault));
        }
    }

    #[test]
    fn sizes_follow_the_totals_and_a_cut_keeps_what_is_to_come() {
        let bursts = Bursts::parse("0:2:0:100 10:4:0:200").unwrap().fitted([30, 900]);
        assert_eq!(bursts.to_string(), "0:2:10:300 10:4:20:600");
        assert_eq!(bursts.rest(5.0).to_string(), "5:4:20:600");
        assert_eq!(bursts.until(13.0).to_string(), "0:2:10:300 10:3:15:450");
        assert_eq!(bursts.rest(13.0).to_string(), "0:1:5:150");
    }
}

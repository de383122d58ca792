//! How a sampled capture says that it is one, without a packet or a file that could be replayed or lost.
//!
//! pcapng has a comment for it. pcap has only the second reserved word of its header, which readers ignore:
//! a tag of 8 bits, 1 for the slow law, and alpha as 3 bits of leading zeros and six decimal digits in 20.

use crate::base::scale::{Alpha, Law};

const TAG: u32 = b'S' as u32;
const DIGITS: std::ops::RangeInclusive<u32> = 100_000..=999_999;
const MAX_ZEROS: u32 = 7;
const COMMENT: &str = "shrink sample: alpha ";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SampleMark {
    pub alpha: Alpha,
    /// Under the slow law its connections have been stretched.
    pub law: Law,
}

impl SampleMark {
    pub(super) fn to_word(self) -> u32 {
        let digits = |zeros: u32| (self.alpha.get() * 10f64.powi(5 + zeros as i32)).round() as u32;
        let zeros = (0..=MAX_ZEROS).rfind(|&zeros| digits(zeros) <= *DIGITS.end()).unwrap_or(0);
        TAG << 24
            | u32::from(self.law == Law::Slow) << 23
            | zeros << 20
            | digits(zeros).max(*DIGITS.start())
    }

    pub fn of_word(word: u32) -> Option<Self> {
        let (digits, zeros) = (word & 0xf_ffff, word >> 20 & MAX_ZEROS);
        let alpha = Alpha::new(f64::from(digits) / 10u64.pow(5 + zeros) as f64).ok()?;
        let law = if word >> 23 & 1 == 1 { Law::Slow } else { Law::Thin };
        (word >> 24 == TAG && DIGITS.contains(&digits)).then_some(Self { alpha, law })
    }

    pub(super) fn to_comment(self) -> String {
        format!("{COMMENT}{}, {} law", self.alpha, self.law)
    }

    pub fn of_comment(comment: &str) -> Option<Self> {
        let (alpha, law) = comment.strip_prefix(COMMENT)?.strip_suffix(" law")?.split_once(", ")?;
        Some(Self { alpha: alpha.parse().ok()?, law: law.parse().ok()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_give_back_six_digits_and_the_law() {
        for alpha in [1.0, 0.999_999, 0.2, 0.1, 0.013, 0.000_123_456, 1e-7] {
            for law in [Law::Thin, Law::Slow] {
                let mark = SampleMark { alpha: Alpha::new(alpha).unwrap(), law };
                assert_eq!(SampleMark::of_word(mark.to_word()), Some(mark));
                assert_eq!(SampleMark::of_comment(&mark.to_comment()), Some(mark));
            }
        }
        assert_eq!([0, 4, u32::MAX].map(SampleMark::of_word), [None; 3]);
    }
}

//! Tells from records whether TCP used jumbo frames. Only large flows show it, and it holds for all.

use std::ops::RangeInclusive;

use super::busy_period::MIN_TELLING_BYTES;
use crate::model::flow::{Flow, TCP};

const JUMBO_MSS: u16 = 8948;
/// The mean payload of a large flow's packets. Offload at a host makes any size, and seldom just these.
const JUMBO_PAYLOADS: RangeInclusive<f64> = 6500.0..=8960.0;
const MIN_JUMBO_SHARE: f64 = 0.7;
const MIN_LARGE_FLOWS: f64 = 5.0;

/// Of the TCP flows that do not state their segment size.
#[derive(Default)]
pub(super) struct FrameSizes {
    pub flows: u64,
    large: f64,
    jumbo: f64,
}

impl FrameSizes {
    #[inline]
    pub fn add(&mut self, flow: &Flow) {
        if flow.protocol != TCP || flow.own.mss.is_some() {
            return;
        }
        self.flows += 1;
        if flow.payload() >= MIN_TELLING_BYTES
            && let Some(payload) = flow.packet_payload()
        {
            self.large += 1.0;
            self.jumbo += f64::from(u8::from(JUMBO_PAYLOADS.contains(&payload)));
        }
    }

    pub fn jumbo_mss(&self) -> Option<u16> {
        (self.large >= MIN_LARGE_FLOWS && self.jumbo >= MIN_JUMBO_SHARE * self.large)
            .then_some(JUMBO_MSS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mss_of(payloads: &[u64]) -> Option<u16> {
        let mut sizes = FrameSizes::default();
        for payload in payloads {
            sizes.add(&Flow { packets: Some(1000), ..Flow::new(0.0, 1000 * payload) });
        }
        sizes.jumbo_mss()
    }

    #[test]
    fn jumbo_frames_are_told_from_usual_ones_and_from_offload() {
        assert_eq!(mss_of(&[8900, 8940, 7000, 8800, 8948, 1448]), Some(JUMBO_MSS));
        assert_eq!(mss_of(&[1448; 6]), None);
        assert_eq!(mss_of(&[2900, 8000, 14_000, 30_000, 7200, 60_000]), None);
        assert_eq!(mss_of(&[8900; 2]), None);
    }
}

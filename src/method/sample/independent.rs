//! The paper's sampling: each flow is kept with probability alpha.

use crate::base::random::{Purpose, Seed, unit_interval};
use crate::model::flow::{Flow, Flows, to_ipv6};
use crate::model::sample_design::{Draw, Sampling};

/// Keeps the flows whose hash falls in one range. Replicas take ranges side by side.
#[derive(Clone)]
pub(crate) struct HashSampler {
    key: Seed,
    range: std::ops::Range<f64>,
    is_by_user: bool,
}

impl HashSampler {
    pub fn new(draw: Draw) -> Self {
        let (Draw { alpha, seed, .. }, (round, place)) = (draw, draw.round_and_place());
        Self {
            key: Seed(seed).derive(Purpose::Sampling, round),
            range: place * alpha.get()..(place + 1.0) * alpha.get(),
            is_by_user: draw.sampling == Sampling::Users,
        }
    }

    pub fn keeps(&self, flow: &Flow) -> bool {
        self.range.contains(&unit_interval(self.hash(flow)))
    }

    pub fn apply(self, flows: Flows) -> Flows {
        Box::new(flows.filter(move |flow| flow.as_ref().map_or(true, |flow| self.keeps(flow))))
    }

    /// A row is a whole connection. Its number, unlike its addresses, is not shared with a later
    /// connection on the same ports, and survives anonymizing.
    fn hash(&self, flow: &Flow) -> u64 {
        match flow.src.filter(|_| self.is_by_user) {
            Some(user) => self.key.hash(Purpose::Sampling, &to_ipv6(user).octets()),
            None => self.key.hash(Purpose::Sampling, &flow.id.to_le_bytes()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::scale::Alpha;

    fn sampler(alpha: f64, replica: u32) -> HashSampler {
        HashSampler::new(Draw { replica, ..Draw::plain(Alpha::new(alpha).unwrap(), 1) })
    }

    fn rows() -> impl Iterator<Item = Flow> {
        (0..20_000).map(|id| Flow { id, ..Flow::new(0.0, 1) })
    }

    #[test]
    fn keeps_about_alpha() {
        let sampler = sampler(0.13, 0);
        let kept = rows().filter(|flow| sampler.keeps(flow)).count();
        // Three standard deviations are 143.
        assert!(kept.abs_diff(2600) < 143, "{kept}");
    }

    #[test]
    fn ten_replicas_of_a_tenth_split_the_trace_and_the_eleventh_starts_afresh() {
        let samplers: Vec<_> = (0..11).map(|replica| sampler(0.1, replica)).collect();
        assert!(
            rows()
                .all(|flow| samplers[..10].iter().filter(|sampler| sampler.keeps(&flow)).count()
                    == 1)
        );
        let shared =
            rows().filter(|flow| samplers[0].keeps(flow) && samplers[10].keeps(flow)).count();
        assert!(shared.abs_diff(200) < 45, "{shared}");
    }
}

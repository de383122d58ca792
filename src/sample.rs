//! Flows to fewer flows: each is kept with probability alpha, as in the paper.

use crate::error::{Error, Result};
use crate::flow::{Draw, Drawn, Flow, Flows, TraceSummary};
use crate::random::{Purpose, Seed, unit_interval};
use crate::units::human;

/// Keeps the flows whose hash falls in one range. Replicas take ranges side by side, so they share
/// no flow until 1 / alpha of them have used the whole trace, and then a new key deals it afresh.
pub(crate) struct Sampler {
    key: Seed,
    range: std::ops::Range<f64>,
}

impl Sampler {
    pub fn new(Draw { alpha, seed, replica }: Draw) -> Self {
        let disjoint_replicas = (1.0 / alpha.get() * (1.0 + 1e-12)) as u64;
        let (round, place) = (
            u64::from(replica) / disjoint_replicas,
            (u64::from(replica) % disjoint_replicas) as f64,
        );
        Self {
            key: Seed(seed).derive(Purpose::Sampling, round),
            range: place * alpha.get()..(place + 1.0) * alpha.get(),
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
        self.key.hash(Purpose::Sampling, &flow.id.to_le_bytes())
    }
}

/// Passes a sample on and counts it. If it turns out empty, its one item is an error.
pub(crate) fn counted<'a>(
    mut flows: Flows,
    draw: Draw,
    trace: &'a TraceSummary,
    drawn: &'a mut Drawn,
) -> impl Iterator<Item = Result<Flow>> + 'a {
    let mut has_ended = false;
    std::iter::from_fn(move || match flows.next() {
        Some(flow) => Some(flow.inspect(|flow| drawn.add(flow))),
        None if std::mem::replace(&mut has_ended, true) => None,
        None => refuse_if_empty(drawn, draw, trace).err().map(Err),
    })
}

pub(crate) fn refuse_if_empty(drawn: &Drawn, draw: Draw, trace: &TraceSummary) -> Result<()> {
    if drawn.flows > 0 || trace.flows == 0 {
        return Ok(());
    }
    let (flows, enough) =
        (human::counted(trace.flows, "flow"), human::number((100.0 / trace.flows as f64).min(1.0)));
    Err(Error::new(format!("the sample is empty: alpha {} drew none of the {flows}", draw.alpha))
        .remedy(format!("raise --alpha; try {enough}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scale::Alpha;

    fn sampler(alpha: f64, replica: u32) -> Sampler {
        Sampler::new(Draw { alpha: Alpha::new(alpha).unwrap(), seed: 1, replica })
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

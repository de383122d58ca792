//! The outcomes of slices to that of the whole run, at the same scale. Each figure is a ratio over the
//! slices, weighted by their chances; totals are held to what the flow-level pass saw of the whole.

mod series;
mod subject;
mod weighing;

use series::SeriesEstimator;
use weighing::Basis;

use crate::base::sorting::SortByNumber;
use crate::model::outcome::{Metric, Outcome};
use crate::model::sample_design::{Slicing, Stretch};
use crate::model::scenario::Scenario;

pub(crate) struct SliceCombiner<'a> {
    scenario: &'a Scenario,
    slicing: &'a Slicing,
    outcomes: &'a [Outcome],
    /// The slices that were left to chance, in order of congestion.
    order: Vec<usize>,
}

impl<'a> SliceCombiner<'a> {
    /// There is an outcome for each slice.
    pub fn new(scenario: &'a Scenario, slicing: &'a Slicing, outcomes: &'a [Outcome]) -> Self {
        let slices = &slicing.slices;
        let mut order: Vec<usize> =
            (0..slices.len()).filter(|&slice| slices[slice].chance < 1.0).collect();
        order.sort_by_number(|&place| slices[place].congestion);
        Self { scenario, slicing, outcomes, order }
    }

    /// For each slice, what a flow of the trace that ends in it counts for, and a long-lived one.
    pub fn weights(&self) -> Vec<[f64; 2]> {
        let [flows, time] = [Basis::Flows, Basis::Time].map(|basis| self.expansion(basis));
        let measured = self.scenario.duration.0 - self.scenario.warmup.0;
        let weights = |slice| {
            [flows, time * self.stretch(slice).length() / measured]
                .map(|factor| factor * self.weight(slice))
        };
        (0..self.outcomes.len()).map(weights).collect()
    }

    pub fn outcome(&self) -> Outcome {
        let estimator = SeriesEstimator::new(self.scenario, self.slicing, self.outcomes);
        let subjects =
            (0..self.outcomes[0].subjects.len()).map(|index| self.subject(index, &estimator));
        Outcome {
            subjects: subjects.collect(),
            times: estimator.times(),
            simulated: estimator.simulated(),
        }
    }

    /// By Little's law, the time that flows spend in a run is the sum of their completion times. This
    /// is by how much the first is greater.
    pub fn piled_up(&self, outcome: &Outcome) -> f64 {
        let batches = || self.scenario.groups.iter().flat_map(|group| group.populations());
        let long_lived = |slice: usize| {
            let &Stretch { from, to, .. } = self.stretch(slice);
            let seconds = |[start, stop]: [f64; 2]| (stop.min(to) - start.max(from)).max(0.0);
            batches()
                .map(|batch| batch.count as f64 * seconds(batch.time_on(self.scenario.duration)))
                .sum::<f64>()
        };
        let active = |slice: usize| {
            self.outcomes[slice].overall(Metric::ActiveFlowsMean).unwrap_or(0.0)
                * self.stretch(slice).length()
        };
        let time_in = self.ratio(|slice| {
            Some((active(slice) - long_lived(slice), self.amount(Basis::Flows, slice)))
        });
        // Flows of datagrams are active too, and have no completion time.
        let is_comparable = outcome.overall(Metric::DatagramsSent) == Some(0.0);
        time_in
            .zip(outcome.overall(Metric::FctMean))
            .filter(|_| is_comparable)
            .map_or(0.0, |((time, _), fct)| time / fct - 1.0)
    }

    /// The share by which the slices carry less than the flow-level pass, on the busiest hop.
    pub fn missing_load(&self) -> f64 {
        let load = |&hop: &usize| self.in_slices(Basis::Load(Some(hop)));
        let busiest = (0..self.scenario.links.directions().len())
            .max_by(|one, other| load(one).total_cmp(&load(other)))
            .unwrap_or(0);
        let factor =
            self.scenario.links.directions()[busiest].matched.map_or(1.0, |matched| matched.factor);
        let terms = |slice: usize| {
            let utilization = self.outcomes[slice].subjects[busiest].value(Metric::Utilization)?;
            let expected = self.amount(Basis::Load(Some(busiest)), slice);
            Some((factor * utilization * self.stretch(slice).length(), expected))
        };
        self.ratio(terms).map_or(0.0, |(share, _)| 1.0 - share)
    }
}

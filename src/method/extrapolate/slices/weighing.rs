//! What each slice counts for, and the ratios of sums over them.

use super::SliceCombiner;
use crate::base::stats::{half_width_in_order, ratio};
use crate::model::outcome::Metric;
use crate::model::sample_design::Stretch;

/// What a total is taken to grow with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Basis {
    Time,
    /// Of one hop, or of all.
    Load(Option<usize>),
    Flows,
}

impl Basis {
    /// Per second.
    pub fn density(self, stretch: &Stretch) -> f64 {
        match self {
            Self::Load(Some(hop)) => stretch.loads[hop],
            Self::Load(None) => stretch.loads.iter().sum(),
            Self::Time | Self::Flows => 1.0,
        }
    }
}

impl SliceCombiner<'_> {
    pub(super) fn stretch(&self, slice: usize) -> &Stretch {
        self.slicing.stretch_of(&self.slicing.slices[slice])
    }

    pub(super) fn weight(&self, slice: usize) -> f64 {
        1.0 / self.slicing.slices[slice].chance
    }

    pub(super) fn measured_stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.slicing.stretches.iter().filter(|stretch| stretch.from >= self.scenario.warmup.0)
    }

    pub(super) fn amount(&self, basis: Basis, slice: usize) -> f64 {
        match basis {
            Basis::Flows => self.outcomes[slice].overall(Metric::FlowsCompleted).unwrap_or(0.0),
            _ => basis.density(self.stretch(slice)) * self.stretch(slice).length(),
        }
    }

    pub(super) fn in_slices(&self, basis: Basis) -> f64 {
        (0..self.outcomes.len()).map(|slice| self.weight(slice) * self.amount(basis, slice)).sum()
    }

    pub(super) fn in_run(&self, basis: Basis) -> f64 {
        match basis {
            Basis::Flows => self.scenario.scaling().alpha.get() * self.slicing.completed,
            _ => self
                .measured_stretches()
                .map(|stretch| basis.density(stretch) * stretch.length())
                .sum(),
        }
    }

    /// What makes the weighted slices add up to the run.
    pub(super) fn expansion(&self, basis: Basis) -> f64 {
        ratio(self.in_run(basis), self.in_slices(basis)).unwrap_or(1.0)
    }

    /// The ratio of the weighted sums of each slice's two terms, and half the width of its interval.
    pub(super) fn ratio(&self, terms: impl Fn(usize) -> Option<(f64, f64)>) -> Option<(f64, f64)> {
        let weighted = |slice| {
            terms(slice).map_or((0.0, 0.0), |(above, below)| {
                (self.weight(slice) * above, self.weight(slice) * below)
            })
        };
        let terms: Vec<_> = (0..self.outcomes.len()).map(weighted).collect();
        let total: f64 = terms.iter().map(|term| term.1).sum();
        let value = ratio(terms.iter().map(|term| term.0).sum(), total)?;
        let influence = |&slice: &usize| {
            ((terms[slice].0 - value * terms[slice].1) / total, self.slicing.slices[slice].chance)
        };
        let influences: Vec<_> = self.order.iter().map(influence).collect();
        // A lone slice shows nothing of how the others differ.
        let unknown = self.order.first().map_or(0.0, |&slice| value * terms[slice].1 / total);
        Some((value, half_width_in_order(&influences).unwrap_or(unknown)))
    }
}

//! A scenario's small twin.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::classifier::Classifier;
use super::{DirectedLink, EndsId, Group, MAX_SEED, Routing, Scenario, Traffic};
use crate::base::error::{Error, Result};
use crate::base::scale::{Alpha, Law, Scale, Scaling, never_scales};
use crate::base::settings::{apply, is_default, unscaled_table};
use crate::base::units::{Decimal, significant};
use crate::model::filter::Filter;
use crate::model::sample_design::{Draw, LinkMatch, Sampling};
use crate::model::topology::Path;

never_scales!(Scaled, Traffic, Filter, Path, EndsId, Arc<Routing>, Arc<Classifier>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(from = "ScaledTable", into = "ScaledTable")]
#[schemars(inline)]
pub(crate) struct Scaled {
    pub law: Law,
    /// The sample that it was scaled for.
    pub draw: Draw,
}

#[apply(unscaled_table)]
struct ScaledTable {
    /// The share of flows that is kept.
    #[default(Alpha::WHOLE)]
    #[schemars(with = "f64", example = 0.1, range(max = 1), extend("exclusiveMinimum" = 0))]
    alpha: Alpha,
    #[schemars(example = &"thin")]
    law: Law,
    #[default(Sampling::Independent)]
    sampling: Sampling,
    /// How many slices the sample has.
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(range(min = 0, max = i32::MAX))]
    slices: u32,
    /// The seed of the sample.
    #[default(1)]
    #[schemars(range(min = 0, max = MAX_SEED))]
    sample_seed: u64,
    /// Which of the seed's samples it is.
    #[schemars(range(min = 0, max = i32::MAX))]
    replica: u32,
    /// Doubts that arose in scaling, which `replay` repeats.
    #[serde(skip_serializing_if = "is_default")]
    warning: Vec<CarriedWarning>,
}

#[apply(unscaled_table)]
struct CarriedWarning {
    /// Its kind.
    #[schemars(example = &"few-flows")]
    code: String,
    /// Its cause.
    #[schemars(example = &"text")]
    message: String,
}

impl From<ScaledTable> for Scaled {
    fn from(table: ScaledTable) -> Self {
        let ScaledTable { alpha, law, sampling, slices, sample_seed: seed, replica, .. } = table;
        Self { law, draw: Draw { alpha, seed, replica, sampling, slices } }
    }
}

impl From<Scaled> for ScaledTable {
    fn from(Scaled { law, draw }: Scaled) -> Self {
        let Draw { alpha, seed: sample_seed, replica, sampling, slices } = draw;
        Self { alpha, law, sampling, slices, sample_seed, replica, warning: Vec::new() }
    }
}

impl Scaled {
    pub(super) fn scaling(self) -> Scaling {
        Scaling { alpha: self.draw.alpha, law: self.law }
    }
}

impl Scenario {
    /// The least alpha that a law allows, if it has one.
    pub fn limit(&self, law: Law) -> Option<super::Limit> {
        super::limit::limit(self, law)
    }

    pub fn refuse_if_scaled(&self) -> Result<()> {
        match self.scaled {
            Some(Scaled { law, draw }) => Err(Error::new(format!(
                "the scenario is scaled already, by the {law} law at alpha {}",
                draw.alpha
            ))
            .remedy("start from the original, or run this one with `shrink replay`")),
            None => Ok(()),
        }
    }

    /// The network for a sample to be replayed on.
    pub fn shrunk(&self, law: Law, draw: Draw) -> Result<Self> {
        self.refuse_if_scaled()?;
        // The allowance lets an alpha that is exactly the limit on paper pass.
        if let Some(limit) =
            self.limit(law).filter(|limit| draw.alpha.get() < limit.alpha * (1.0 - 1e-12))
        {
            return Err(Error::new(format!(
                "cannot scale by the {law} law at alpha {}: {}",
                draw.alpha, limit.fault
            ))
            .remedy(format!(
                "the smallest alpha that works is {}{}",
                Decimal(limit.rounded()),
                if law == Law::Thin && !self.has_foreground() {
                    "; the slow law has no such limit"
                } else {
                    ""
                }
            )));
        }
        let scaled = Scaled { law, draw };
        Ok(Self { seed: draw.seed, scaled: Some(scaled), ..self.scaled(scaled.scaling()) })
    }

    /// Likewise, but each link is thinned by its own factor times alpha, as far as it can be.
    pub fn shrunk_to_match(&self, draw: Draw, matches: &[LinkMatch]) -> Result<Self> {
        let (mut small, alpha) = (self.shrunk(Law::Thin, draw)?, draw.alpha.get());
        // The fluid check does not know what ACKs cost a router.
        let matches = if self.has_routers() { &[] } else { matches };
        let least = self.limit(Law::Thin).map_or(0.0, |limit| limit.alpha).min(alpha);
        for (hop, &LinkMatch { factor, waits }) in
            self.hops().zip(matches.iter().flat_map(|own| [own; 2]))
        {
            let own = (alpha * factor).clamp(least, 1.0);
            let matched = Some(LinkMatch { factor: significant(own / alpha, 6), waits });
            small.links[hop] =
                DirectedLink { matched, ..self.links[hop].scaled(Scaling::thinning(own)) };
        }
        Ok(small)
    }

    /// A small network whose links have other factors than those that they were matched with, as far
    /// as their queues allow; and how many times wider each has become.
    pub fn rematched(&self, factors: &[f64]) -> (Self, Vec<f64>) {
        let (least, most) = (
            self.limit(Law::Thin).map_or(0.0, |limit| limit.alpha),
            1.0 / self.scaling().alpha.get(),
        );
        let change = |(link, factor): (&DirectedLink, &f64)| {
            (factor.min(most) / link.matched.unwrap_or(LinkMatch::EXACT).factor).max(least)
        };
        let changes = Vec::from_iter(self.links.forward().zip(factors).map(change));
        let mut other = self.clone();
        for hop in self.hops().take(2 * changes.len()) {
            other.links[hop] = self.links[hop].scaled(Scaling::thinning(changes[hop.link()]));
        }
        (other, changes)
    }
}

/// There may be very many, so they stay shared if scaling changes none.
impl Scale for Arc<Vec<Group>> {
    fn scaled(&self, by: Scaling) -> Self {
        let is_same = self.iter().all(|group| group.scaled(by) == *group);
        if is_same { self.clone() } else { Arc::new(Vec::scaled(self, by)) }
    }
}

impl Scale for Scenario {
    fn scaled(&self, by: Scaling) -> Self {
        let mut small = self.fields_scaled(by);
        for index in 0..small.groups.len() {
            // Summed afresh, as it is when the scaled scenario is read back.
            let round_trip = small.links.round_trip(&small.groups[index].path.hops);
            if round_trip != small.groups[index].path.round_trip {
                Arc::make_mut(&mut small.groups)[index].path.round_trip = round_trip;
            }
        }
        small
    }
}

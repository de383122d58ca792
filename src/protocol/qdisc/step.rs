//! Marks what finds a threshold's worth waiting, as switches do for DCTCP, and drops only when full.

use serde_json::{Value, json};

use super::settings::{read_threshold, threshold_json};
use super::{Aqm, AqmAction, Arrival, DelayTarget, Dimensions, Discipline, EgressLink, Measure};
use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Backlog, significant};
use crate::protocol::parameters::Parameters;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StepSettings {
    threshold: Backlog,
    measure: Measure,
}

impl Discipline for StepSettings {
    const NAME: &str = "step";
    const KEYS: &[&str] = &["threshold"];

    /// DCTCP needs a seventh of a bandwidth-delay product, which the default buffer is.
    fn read(given: &impl Parameters, link: &Dimensions) -> Result<Self> {
        let default = (significant(link.buffer_packets / 5.0, 3), Measure::Packets);
        let (amount, measure) = read_threshold(given, "threshold")?.unwrap_or(default);
        Ok(Self { threshold: Backlog(amount), measure })
    }

    fn parameters(&self) -> Value {
        let Self { threshold, measure } = *self;
        json!({"threshold": threshold_json(threshold, measure)})
    }

    fn limiting_target(&self) -> Option<DelayTarget> {
        Some(DelayTarget::Backlog(self.threshold, self.measure))
    }
}

impl Scale for StepSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let Self { threshold, measure } = *self;
        Self { threshold: threshold.scaled(by), measure }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Step(StepSettings);

impl Aqm for Step {
    type Settings = StepSettings;

    fn new(settings: StepSettings, _: EgressLink) -> Self {
        Self(settings)
    }

    fn on_arrival(&mut self, arrival: Arrival) -> AqmAction {
        let StepSettings { threshold: Backlog(threshold), measure } = self.0;
        if measure.of(&arrival) >= threshold { AqmAction::Mark } else { AqmAction::Pass }
    }
}

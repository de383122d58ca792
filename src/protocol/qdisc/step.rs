//! Marks what finds a threshold's worth waiting, as switches do for DCTCP, and drops only when full.

use super::{
    Aqm, AqmAction, Arrival, DelayTarget, Dimensions, Discipline, EgressLink, Measure, Threshold,
};
use crate::base::settings::{apply, table};
use crate::base::units::significant;

#[apply(table)]
#[derive(Copy)]
pub(crate) struct StepSettings {
    /// The backlog from which it marks. Default: a fifth of the buffer.
    threshold: Threshold,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl Discipline for StepSettings {
    /// DCTCP needs a seventh of a bandwidth-delay product, which the default buffer is.
    fn defaults(&self, link: &Dimensions<'_>) -> Self {
        let packets = significant(link.buffer_packets / 5.0, 3);
        Self { threshold: Threshold(packets, Measure::Packets), ..*self }
    }

    fn limiting_target(&self) -> Option<DelayTarget> {
        Some(DelayTarget::Backlog(self.threshold))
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
        let Threshold(threshold, measure) = self.0.threshold;
        if measure.of(&arrival) >= threshold { AqmAction::Mark } else { AqmAction::Pass }
    }
}

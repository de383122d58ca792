//! What a stage works on, and its small twin.

use std::path::PathBuf;

use super::{Method, Setup};
use crate::base::error::{Error, Result, file_name};
use crate::base::scale::{Alpha, Law};
use crate::method::extrapolate::{Frame, check_goals};
use crate::method::validity;
use crate::model::flow::TraceSummary;
use crate::model::outcome::{Goals, Warning, WarningCode};
use crate::model::sample_design::{Draw, Slicing};
use crate::model::scenario::{Scenario, Use};
use crate::report::text::assumptions;
use crate::sim::workload::Placement;
use crate::store::flow_table::Header;

/// All that a stage starts from, except the flows themselves.
#[derive(Clone)]
pub(crate) struct Input {
    pub scenario: Scenario,
    /// `None` if there is no trace.
    pub header: Option<Header>,
    pub files: Vec<PathBuf>,
    pub warnings: Vec<Warning>,
    pub assumes_buffer: bool,
    pub setup: Setup,
    /// The link transmissions that one replay may take, with its sensitivity runs.
    pub budget: Option<u64>,
    /// Whether a replay takes the input as it stands, whatever that leaves open.
    pub is_taken_as_exact: bool,
}

impl Input {
    pub fn trace(&self) -> Option<&TraceSummary> {
        self.header.as_ref().map(|header| &header.trace)
    }

    pub(super) fn has_guessed_rtt(&self) -> bool {
        self.warnings.iter().any(|warning| warning.is(WarningCode::GuessedRtt))
    }

    /// Whether the true traffic may differ from it, in ways that can be tried.
    pub(super) fn is_uncertain(&self) -> bool {
        self.has_guessed_rtt() || self.trace().is_some_and(TraceSummary::is_uncertain)
    }

    pub(super) fn is_to_be_varied(&self) -> bool {
        self.is_uncertain() && !self.is_taken_as_exact
    }

    pub(super) fn file_names(&self) -> Vec<String> {
        self.files.iter().map(|path| file_name(path)).collect()
    }

    /// What it takes for granted, in words.
    pub fn assumed(&self) -> Vec<(String, String)> {
        let assumed = assumptions::of(&self.scenario, self.trace(), self.assumes_buffer);
        assumed.into_iter().map(|(label, text)| (label.into(), text)).collect()
    }

    pub(super) fn check(&self, goals: &Goals) -> Result<()> {
        let scenario = &self.scenario;
        goals
            .targets
            .iter()
            .try_for_each(|target| super::engine::check_metric(scenario, target.metric))?;
        for target in goals
            .targets
            .iter()
            .filter(|target| target.metric.is_of_links() && target.name.is_none())
        {
            Use::TargetOnEveryLink(target.metric).check(scenario)?;
        }
        let frame = Frame {
            warmup: scenario.warmup.0,
            duration: scenario.duration.0,
            interval: scenario.interval.0,
        };
        let links: Vec<_> = scenario.queues().map(|hop| scenario.hop_name(hop)).collect();
        let groups: Vec<_> = scenario.groups.iter().map(|group| group.name.clone()).collect();
        let farms: Vec<_> = scenario.farms.iter().map(|farm| farm.name.clone()).collect();
        check_goals(goals, frame, &[links, farms.clone()].concat(), &[groups, farms].concat())
    }

    pub(super) fn slicing(&self) -> Option<&Slicing> {
        self.header.as_ref()?.design.as_ref()?.slicing.as_ref()
    }

    pub(super) fn blame(&self, error: Error) -> Error {
        error.at(self.file_names().join(", "))
    }

    pub(super) fn blame_scenario(&self, error: Error) -> Error {
        self.setup.scenario.iter().fold(error, |error, path| error.in_file(path))
    }

    pub(super) fn refuse_if_unclaimed(&self, has_flows: bool, placement: &Placement) -> Result<()> {
        if has_flows || placement.unclaimed.flows == 0 {
            return Ok(());
        }
        Err(self.blame(Error::new("no group claims any of the flows"))
            .remedy("check each `match` against `shrink inspect`; a table without addresses needs `ingest --scenario`"))
    }

    /// The sample that the flows are already, which `method` must not contradict.
    pub(super) fn given_draw(&self, method: &Method) -> Result<Option<Draw>> {
        self.scenario.refuse_if_scaled().map_err(|error| error.in_file(&self.files[0]))?;
        let Some(draw) = self.header.as_ref().and_then(|header| header.sample) else {
            return Ok(None);
        };
        let (fault, flag) = match *method {
            Method { alpha: Some(alpha), .. } if alpha != draw.alpha => {
                (format!("a sample at alpha {}, not {alpha}", draw.alpha), "--alpha")
            }
            Method { slices: Some(count), .. } if count != draw.slices => {
                (format!("a sample of {} slices, not {count}", draw.slices), "--slices")
            }
            Method { sampling: Some(sampling), .. } if sampling != draw.sampling => {
                (format!("a sample that is {}, not {sampling}", draw.sampling), "--sampling")
            }
            Method { law: Some(Law::Slow), .. } if draw.slices > 0 => {
                ("slices, which cannot be slowed".into(), "--law")
            }
            Method { budget: Some(_), .. } => {
                ("a sample already, whatever the budget".into(), "--budget")
            }
            _ => return Ok(Some(draw)),
        };
        Err(Error::new(format!("the flows are {fault}"))
            .remedy(format!("leave {flag} out, or give the whole trace")))
    }

    /// That of `method`, or else the one that its sample was drawn for.
    pub(super) fn law(&self, method: &Method) -> Law {
        method.law.or(self.header.as_ref().and_then(|header| header.law)).unwrap_or_default()
    }

    pub(super) fn shrunk(&self, law: Law, draw: Draw) -> Result<Self> {
        let design = self.header.as_ref().and_then(|header| header.design.as_ref());
        let design = design.filter(|design| design.network == self.scenario.fingerprint());
        if design.is_none() && draw.slices > 0 {
            return Err(self
                .blame(Error::new("the slices were chosen for another network"))
                .remedy("give `shrink sample` the scenario and the flags that are given here"));
        }
        let may_lack_foreground =
            self.scenario.has_foreground() && self.header.is_some() && !self.setup.has_guest;
        if design.is_none() && draw.alpha < Alpha::WHOLE && may_lack_foreground {
            return Err(self
                .blame(Error::new("a `foreground` group keeps all its flows only in a balanced sample that is drawn for this network"))
                .remedy("give the whole trace with the scenario, and leave out --law and --sampling"));
        }
        let shrunk = match design.filter(|_| law == Law::Thin) {
            Some(design) => self.scenario.shrunk_to_match(draw, &design.matches),
            None => self.scenario.shrunk(law, draw),
        };
        let mut scenario = shrunk.map_err(|error| self.blame_scenario(error))?;
        if self.setup.sets("seed") {
            scenario.seed = self.scenario.seed;
        }
        let mut small = Self { scenario, ..self.clone() };
        if small.scenario.seed != self.scenario.seed && self.scenario.seed != 1 {
            let message = format!(
                "the sample's seed, {}, replaces the scenario's; give `shrink sample` --scenario to keep that",
                draw.seed
            );
            small.warnings.push(Warning::new(WarningCode::OtherSeed, message));
        }
        small.warnings.extend(validity::of_rounding(&self.scenario, &small.scenario));
        Ok(small)
    }
}

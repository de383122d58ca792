//! A scenario, as other tools take it. What users have named is always written as quoted text.

mod layout;
mod mininet;
mod ns2;
mod shaping;
mod shell;
mod simgrid;

use crate::base::error::Result;
use crate::base::settings::{apply, words};
use crate::model::flow::{Flows, TraceSummary};
use crate::model::scenario::{Scenario, Use};

#[apply(words)]
pub(crate) enum Target {
    Tc,
    Mininet,
    Ns2,
    Simgrid,
}

#[derive(Default)]
pub(crate) struct Gaps(pub Vec<String>);

impl Gaps {
    fn note(&mut self, applies: bool, gap: &str) {
        if applies && self.0.iter().all(|known| known != gap) {
            self.0.push(gap.into());
        }
    }

    /// The comment at the top of the file, with `lead` before each line.
    fn heading(&self, scenario: &Scenario, lead: &str) -> String {
        let scaling = scenario.scaling();
        let scale = scenario.scaled.map_or("at full scale".into(), |_| {
            format!("scaled by the {} law at alpha {}", scaling.law, scaling.alpha)
        });
        let intro = if self.0.is_empty() { "" } else { " It leaves out:" };
        let gaps = String::from_iter(self.0.iter().map(|gap| format!("{lead}  {gap}\n")));
        format!("{lead}Written by `shrink export`, {scale}.{intro}\n{gaps}")
    }
}

pub(crate) fn write(
    target: Target,
    scenario: &Scenario,
    trace: Option<&TraceSummary>,
    flows: Flows,
) -> Result<(String, Gaps)> {
    let mut gaps = Gaps::default();
    Use::Export.check(scenario)?;
    gaps.note(scenario.has_changes(), "the changes of links");
    gaps.note(
        scenario.routing.paths.len() > scenario.groups.len(),
        "all but one path of each group",
    );
    let has_fatpipes = scenario.links.any(|link| link.is_fatpipe());
    gaps.note(target != Target::Simgrid && has_fatpipes, "fatpipes, which are shared");
    let has_users =
        scenario.groups.iter().any(|group| group.is_closed_loop() || group.farm.is_some());
    gaps.note(target == Target::Ns2 && has_users, "users and farms");
    gaps.note(target != Target::Ns2, "the traffic");
    let has_own_rtts =
        scenario.traffic.own_rtt && trace.is_some_and(|trace| trace.flows_with_rtt > 0);
    gaps.note(
        target != Target::Ns2 && has_own_rtts,
        "flows' own round trips, for which each group's `rtt` stands in",
    );
    gaps.note(target == Target::Ns2 && has_own_rtts, "flows' own round trips finer than 2%");
    gaps.note(
        scenario.foreground_share().is_some(),
        "`foreground`, whose flows load a thinned link in full",
    );
    let text = match target {
        Target::Tc => shell::script(&layout::Layout::new(scenario, &mut gaps)?, &gaps),
        Target::Mininet => mininet::script(&layout::Layout::new(scenario, &mut gaps)?, &gaps),
        Target::Ns2 => ns2::script(scenario, flows, &mut gaps)?,
        Target::Simgrid => simgrid::platform(scenario, &mut gaps),
    };
    Ok((text, gaps))
}

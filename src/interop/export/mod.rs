//! A scenario, as other tools take it. What users have named is always written as quoted text.

mod layout;
mod mininet;
mod ns2;
mod shaping;
mod shell;
mod simgrid;

use crate::base::error::Result;
use crate::base::settings::{apply, words};
use crate::model::flow::Flows;
use crate::model::scenario::{DirectedLink, Group, Scenario, Use};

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
        let first = format!(
            "Written by `shrink export`, {scale}.{}",
            if self.0.is_empty() { "" } else { " It leaves out:" }
        );
        [first]
            .into_iter()
            .chain(self.0.iter().map(|gap| format!("  {gap}")))
            .map(|line| format!("{lead}{line}\n"))
            .collect()
    }
}

pub(crate) fn write(target: Target, scenario: &Scenario, flows: Flows) -> Result<(String, Gaps)> {
    let mut gaps = Gaps::default();
    Use::Export.check(scenario)?;
    let (link, group) = (
        |test: fn(&DirectedLink) -> bool| scenario.links.any(test),
        |test: fn(&Group) -> bool| scenario.groups.iter().any(test),
    );
    gaps.note(scenario.has_changes(), "the changes of links");
    gaps.note(
        scenario.routing.paths.len() > scenario.groups.len(),
        "all but one path of each group",
    );
    gaps.note(
        target != Target::Simgrid && link(|link| link.is_fatpipe()),
        "fatpipes, which are shared",
    );
    gaps.note(
        target == Target::Ns2 && group(|group| group.is_closed_loop() || group.farm.is_some()),
        "users and farms",
    );
    gaps.note(target != Target::Ns2, "the traffic");
    let text = match target {
        Target::Tc => shell::script(&layout::Layout::new(scenario, &mut gaps)?, &gaps),
        Target::Mininet => mininet::script(&layout::Layout::new(scenario, &mut gaps)?, &gaps),
        Target::Ns2 => ns2::script(scenario, flows, &mut gaps)?,
        Target::Simgrid => simgrid::platform(scenario, &mut gaps),
    };
    Ok((text, gaps))
}

//! Searches for the least capacity, the least buffer or the most growth that meets targets.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use serde_json::json;

use super::predict::predict;
use super::results::publish;
use super::root_finder::{Found, RootFinder};
use super::search_variable::{AMPLE, SearchVariable};
use super::variants::Base;
use super::{Method, Progress, Setup, Workplace, cost, on_threads, scratch_in};
use crate::base::error::{Error, Result};
use crate::base::sorting::SortByNumber;
use crate::base::units::Capacity;
use crate::model::outcome::{
    Attempt, Goals, Metric, Search, Sought, Verdict, Warning, WarningCode,
};
use crate::report::{html, text};
use crate::store::Run;
use crate::store::study::{OF_SEARCH, refuse_replacing};

const MAX_RUNS: usize = 8;
/// Far from a target, how far no longer says where it is met. This is the logarithm of that ratio.
const FAR: f64 = 3.0;

pub(crate) struct CapacitySearch {
    pub setup: Setup,
    pub sought: Sought,
    pub links: Vec<String>,
    pub goals: Goals,
    /// Of each run.
    pub method: Method,
    pub threads: usize,
    pub output: Option<PathBuf>,
}

struct Trial {
    attempt: Attempt,
    /// `None` if it was not run.
    results: Option<Run>,
}

impl CapacitySearch {
    pub fn run_with(&self, progress: Progress<'_>) -> Result<Search> {
        self.method.check()?;
        let place =
            Workplace::new(self.output.as_deref().map(|path| OF_SEARCH.stage(path)).transpose()?)?;
        let mut setup = self.setup.clone();
        if self.sought == Sought::Capacity && !setup.has_network() {
            setup = setup.set("link.capacity", Capacity(AMPLE));
        }
        let base = Base::new(setup, place.scratch())?;
        self.output.iter().try_for_each(|output| refuse_replacing(output, &base.files()))?;
        let (search, nearest) = on_threads(self.threads, || self.search(&base, &place, progress))?;
        if let Some((run, folder)) = nearest.zip(place.kept_run("nearest")) {
            let cost = run.record.cost;
            publish(run, None, String::new(), &folder, || cost)?;
        }
        if let Workplace::Staged(folder) = place {
            let rows = search
                .runs
                .iter()
                .flat_map(|run| run.verdicts.iter().map(|verdict| (run.tried, verdict.clone())));
            OF_SEARCH.write(&folder.staging(), &search.inputs, json!(search), rows)?;
            html::write_search(&search, &folder.staging())?;
            folder.commit()?;
        }
        Ok(search)
    }

    /// With the run nearest to the answer.
    fn search(
        &self,
        base: &Base,
        place: &Workplace,
        progress: Progress<'_>,
    ) -> Result<(Search, Option<Run>)> {
        let (window, room) = (self.goals.window, scratch_in(place.scratch())?);
        let given = base.vary(&[], room.path())?;
        given.input.check(&self.goals)?;
        let (scenario, variable) =
            (&given.input.scenario, SearchVariable::new(self.sought, &self.links, &given, window)?);
        if !self.goals.targets.iter().any(|target| variable.helps(target)) {
            let fault = format!(
                "no target is easier to meet with {}",
                text::search::more_room(self.sought)
            );
            return Err(
                Error::usage(fault).remedy("add one that is, such as --target 'drop_rate<0.1%'")
            );
        }
        let start = match (self.sought, scenario.has_populations()) {
            (Sought::Capacity, false) => variable.start(
                &base.vary(&variable.edits(AMPLE), scratch_in(room.path())?.path())?,
                window,
            )?,
            _ => variable.start(&given, window)?,
        };
        let limits = variable.limits(start, scenario).map(|value| variable.place(value));
        let mut crossing =
            RootFinder::new(limits, variable.stride(), self.sought == Sought::Buffer);
        let (mut trials, mut next) = (Vec::<Trial>::new(), Some(variable.place(start)));
        while let Some(tried) = next.map(|place| variable.value(place))
            && trials.len() < MAX_RUNS
            && trials.iter().all(|trial| trial.attempt.tried != tried)
        {
            let report = |share: f64| progress((trials.len() as f64 + share) / MAX_RUNS as f64);
            let trial = self.try_out(base, &variable, tried, place, &report)?;
            let verdicts = &trial.attempt.verdicts;
            crossing.add(variable.place(tried), heights(verdicts, &variable));
            // One run without a limit settles whether round trips alone are too long.
            let looks_hopeless = trials.len() == 1
                && crossing.found().is_none()
                && is_held_by_round_trips(&trials[0].attempt, &trial.attempt);
            trials.push(trial);
            next = if looks_hopeless {
                Some(limits[1])
            } else {
                crossing.next(MAX_RUNS - trials.len())
            };
        }
        let links = variable.links.iter().filter(|_| variable.links.len() < scenario.links.count());
        let search = Search {
            sought: self.sought,
            value: None,
            low: None,
            high: None,
            unit: self.sought.unit(),
            links: links.map(|&link| scenario.links.both_ways(link)[0].name()).collect(),
            targets: self.goals.targets.iter().map(|target| target.text.clone()).collect(),
            window: window.min(scenario.duration.0 - scenario.warmup.0),
            obstacle: None,
            runs: trials.iter().map(|trial| trial.attempt.clone()).collect(),
            inputs: given.input.file_names(),
            assumed: Vec::new(),
            main_error: None,
            warnings: Vec::new(),
            command: self.setup.command.clone(),
        };
        Ok(conclude(search, &crossing, &variable, trials))
    }

    fn try_out(
        &self,
        base: &Base,
        variable: &SearchVariable,
        tried: f64,
        place: &Workplace,
        progress: Progress<'_>,
    ) -> Result<Trial> {
        let room = scratch_in(place.scratch())?;
        let source = base.vary(&variable.edits(tried), room.path())?;
        let profile = source.profile()?;
        if profile.is_swamped() {
            let method = "not run: flows pile up without end".into();
            return Ok(Trial {
                attempt: Attempt { tried, method, link_transmissions: 0, verdicts: Vec::new() },
                results: None,
            });
        }
        let (planned, started) =
            (source.plan_on(Arc::new(profile), &self.method, 1)?, Instant::now());
        let mut results = predict(&source, &planned, &self.goals, place.scratch(), progress)?;
        results.record.cost = cost::since(started);
        let record = &results.record;
        if let Some(left_out) = record.verdicts.iter().find_map(|verdict| verdict.left_out.as_ref())
        {
            let (cause, remedy) = left_out.split_once("; ").unwrap_or((left_out, ""));
            return Err(source
                .input
                .blame(Error::new(format!("no target can be met, since {cause}")))
                .remedy(remedy));
        }
        let attempt = Attempt {
            tried,
            method: text::method::name(record),
            link_transmissions: record.work.link_transmissions,
            verdicts: record.verdicts.clone(),
        };
        Ok(Trial { attempt, results: Some(results) })
    }
}

/// How far the hardest target is from being met, at the good end, the value and the bad end. It is
/// above 0 for a miss, and is taken over what congestion adds, which makes a straighter curve.
fn heights(verdicts: &[Verdict], variable: &SearchVariable) -> [f64; 3] {
    let height = |verdict: &Verdict, end: usize| {
        let target = &verdict.target;
        let Some(value) = verdict.ends()[end] else { return FAR };
        let floor = verdict.ideal.map_or(0.0, |ideal| 0.9 * ideal.min(target.limit));
        let distance = (((value - floor).max(0.0) / (target.limit - floor)).ln().abs()).min(FAR);
        if target.admits(value) { -distance } else { distance.max(1e-9) }
    };
    let helped = || verdicts.iter().filter(|verdict| variable.helps(&verdict.target));
    [0, 1, 2]
        .map(|end| helped().map(|verdict| height(verdict, end)).reduce(f64::max).unwrap_or(FAR))
}

/// Whether, from one run to a roomier one, a time on an empty network stays over its limit and hardly falls.
fn is_held_by_round_trips(first: &Attempt, second: &Attempt) -> bool {
    first.verdicts.iter().zip(&second.verdicts).any(|(first, second)| {
        first.ideal.zip(second.ideal).is_some_and(|(before, after)| {
            !second.target.admits(after - 5.0 * (before - after).abs())
        })
    })
}

fn conclude(
    mut search: Search,
    crossing: &RootFinder,
    variable: &SearchVariable,
    mut trials: Vec<Trial>,
) -> (Search, Option<Run>) {
    trials.sort_by_number(|item| variable.place(item.attempt.tried));
    let height = |trial: &Trial| heights(&trial.attempt.verdicts, variable)[1].max(0.0);
    let by_height = |one: &Trial, other: &Trial| height(one).total_cmp(&height(other));
    let found = crossing.found();
    let nearest = match (&found, variable.sought) {
        (None, Sought::Capacity | Sought::Growth) if crossing.relapse().is_none() => trials.pop(),
        _ => trials.into_iter().min_by(by_height),
    };
    let Some(Trial { attempt, results: Some(results) }) = nearest else {
        search.obstacle = Some("flows pile up without end in every run".into());
        return (search, None);
    };
    search.window = attempt
        .verdicts
        .iter()
        .filter(|verdict| verdict.target.metric.times().is_some())
        .map(|verdict| verdict.to - verdict.from)
        .fold(search.window, f64::max);
    (search.assumed, search.warnings) =
        (results.record.assumed.clone(), results.record.warnings.clone());
    search.main_error = results.record.main_error.clone();
    search.warnings.extend(crossing.relapse().map(|place| uneven(variable, variable.value(place))));
    let is_missed =
        |verdict: &&Verdict| verdict.value.is_none_or(|value| !verdict.target.admits(value));
    match (found, attempt.verdicts.iter().find(is_missed)) {
        (Some(Found { least, value, most }), None) => {
            let [least, most] = [least, most].map(|end| end.map(|place| variable.value(place)));
            // Rounding can lead back to a value that was seen to miss.
            let (value, tried) =
                (variable.value(value), |value| search.runs.iter().any(|run| run.tried == value));
            search.value = Some(if tried(value) { attempt.tried } else { value });
            (search.low, search.high) =
                if variable.sought == Sought::Growth { (most, least) } else { (least, most) };
        }
        (found, missed) => {
            search.obstacle = missed
                .map(|missed| obstacle(&search, attempt.tried, missed, found.is_some(), &results))
        }
    }
    (search, Some(results))
}

fn uneven(variable: &SearchVariable, value: f64) -> Warning {
    let at = text::search::amount(variable.sought, value);
    let remedy = match variable.sought {
        Sought::Capacity => "bursts can overflow a fixed buffer at any capacity; try --find buffer",
        _ => "look at both with `shrink compare`",
    };
    Warning::new(
        WarningCode::UnevenCurve,
        format!(
            "the run at {at} does worse than one with less room, so the search may have missed the best answer; {remedy}"
        ),
    )
}

/// `is_conflict` if the other targets are met at `tried`, and this one is only harder with more room.
fn obstacle(
    search: &Search,
    tried: f64,
    missed: &Verdict,
    is_conflict: bool,
    results: &Run,
) -> String {
    let (at, target) = (text::search::amount(search.sought, tried), &missed.target);
    let busiest = results
        .outcome
        .links_by_congestion()
        .into_iter()
        .find(|link| link.value(Metric::Utilization) > Some(0.5));
    // The formula for an empty network can lie a little above the replay.
    let ideal = missed.ideal.zip(missed.value).map(|(ideal, value)| ideal.min(value));
    match (ideal.filter(|&ideal| !target.admits(ideal)), busiest) {
        _ if missed.value.is_none() => text::verdict(missed),
        _ if is_conflict => {
            format!("the other targets need {at}, and there {}", text::verdict(missed))
        }
        (Some(ideal), _) => {
            let cause = match search.sought {
                Sought::Capacity if search.links.is_empty() => {
                    "round trips alone, with the flows' own pauses and rate limits,"
                }
                _ => "round trips and sending alone, on an empty network,",
            };
            format!(
                "{cause} make {} {}, and the target is {}",
                target.metric.name(),
                text::in_units(target.metric, ideal),
                text::in_units(target.metric, target.limit)
            )
        }
        (None, Some(link)) if search.sought == Sought::Capacity && !search.links.is_empty() => {
            format!(
                "even at {at}, {}; link {} is then the busiest, so add it with --link",
                text::verdict(missed),
                link.name
            )
        }
        _ if search.sought == Sought::Capacity
            && results.record.links().iter().any(|link| !link.changes.is_empty()) =>
        {
            format!(
                "even at {at}, {}; the search leaves `changes` as they are, and their capacities too",
                text::verdict(missed)
            )
        }
        _ => format!("at best, with {at}, {}", text::verdict(missed)),
    }
}

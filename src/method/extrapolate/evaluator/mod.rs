//! Holds a run to targets in its worst window, as a whole day's figure dilutes the peak.

mod targets;
mod verdicts;

pub(crate) use targets::check_goals;

use crate::base::stats::{Histogram, ratio};
use crate::base::units::human;
use crate::method::extrapolate::ErrorBars;
use crate::model::outcome::{
    Distribution, FlowResult, Goals, Outcome, SIZE_CLASSES, Target, Verdict,
};
use crate::store::RunRecord;

/// With more of the traffic missing from a run, no target is met.
const MAX_LEFT_OUT: f64 = 0.01;
/// A window slides by this share of its length.
const STEPS_PER_WINDOW: f64 = 6.0;
/// Flows that start within a target's limit of the end have had no chance to meet it. They are let
/// off, but only in this last share of the run.
const MAX_GRACE: f64 = 0.05;
/// A flow is on schedule with this share of what it would have sent on an empty network.
const MIN_PACE: f64 = 0.9;
/// Past the histogram's bin that holds the limit.
const JUST_OVER: f64 = 1.005;

/// The times of a run, in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub warmup: f64,
    pub duration: f64,
    pub interval: f64,
}

/// Judges what was measured and, where that is worse, the run with its warm-up. A network that
/// starts empty only flatters a trace, so trouble in its first seconds is real.
pub(crate) struct TargetEvaluator<'a> {
    measured: Windows<'a>,
    /// `None` with long-lived flows, whose common start is harder on a network than any later time.
    from_start: Option<Windows<'a>>,
}

impl<'a> TargetEvaluator<'a> {
    pub fn new(goals: &'a Goals, frame: Frame, record: &RunRecord) -> Self {
        let windows =
            |frame, has_warmup| Windows::new(goals, frame, record.slices.is_some(), has_warmup);
        let from_start = (frame.warmup > 0.0 && record.trace.is_some())
            .then(|| windows(Frame { warmup: 0.0, ..frame }, true));
        Self { measured: windows(frame, false), from_start }
    }

    /// At full scale.
    pub fn add(&mut self, flow: &FlowResult) {
        self.from_start.take_if(|_| flow.id.is_none());
        self.from_start
            .iter_mut()
            .chain([&mut self.measured])
            .for_each(|windows| windows.add(flow));
    }

    /// `outcome` has the scatter for its intervals, and not yet the error bars.
    pub fn verdicts(self, outcome: &Outcome, bars: &ErrorBars, record: &RunRecord) -> Vec<Verdict> {
        let mut verdicts = self.measured.verdicts(outcome, bars);
        let with_warmup =
            self.from_start.map_or(Vec::new(), |windows| windows.verdicts(outcome, bars));
        for (verdict, other) in verdicts.iter_mut().zip(with_warmup) {
            // Any load is lower while the network fills, and any count higher over a longer time.
            let is_comparable = verdict.target.is_upper && !verdict.target.metric.is_count();
            if is_comparable
                && other.from < record.times()[0]
                && other.ends()[2] > verdict.ends()[2]
            {
                *verdict = other;
            }
        }
        if let Some(left_out) = left_out(record) {
            for verdict in &mut verdicts {
                (verdict.is_met, verdict.left_out) = (false, Some(left_out.clone()));
            }
        }
        verdicts
    }
}

/// What keeps any target from being met, in words.
fn left_out(record: &RunRecord) -> Option<String> {
    if record.slices.is_some_and(|slices| slices.has_worse_warmup) {
        return Some("the warm-up is more congested than any part that was replayed; give --set warmup=0s to replay it".into());
    }
    let trace = record.trace.as_ref();
    let unclaimed = ratio(record.unclaimed.payload_bytes as f64, record.drawn.payload_bytes as f64);
    let causes = [
        (
            trace.and_then(|trace| trace.unclaimed_share).or(unclaimed),
            "is in no group; give one `default = true`, or filter it out with --port or --prefix",
        ),
        (record.unroutable_share, "has no route; add a [[link]] for a way round"),
        (
            trace.and_then(|trace| trace.unread_share),
            "could not be read; `shrink inspect` says why, and --unread ignore leaves it out",
        ),
    ];
    let known = causes.into_iter().filter_map(|(share, cause)| Some((share?, cause)));
    let total: f64 = known.clone().map(|(share, _)| share).sum();
    let (share, cause) = known.max_by(|one, other| one.0.total_cmp(&other.0))?;
    (total > MAX_LEFT_OUT).then(|| format!("{} of the traffic {cause}", human::percent(share)))
}

struct Windows<'a> {
    /// Whether they cover the warm-up, which only series and rows do.
    has_warmup: bool,
    targets: &'a [Target],
    frame: Frame,
    is_sliced: bool,
    /// In intervals of the series: where the first step begins, and the length of each.
    first: usize,
    step: usize,
    /// In steps.
    window: usize,
    /// By step: the flows that were simulated, and for each target their times.
    rows: Vec<f64>,
    times: Vec<Vec<Times>>,
}

#[derive(Clone, Default)]
struct Times {
    /// An unfinished one is here with its age, or just over the limit.
    taken: Histogram,
    ideal: Histogram,
    unfinished: f64,
}

impl<'a> Windows<'a> {
    fn new(
        Goals { targets, window }: &'a Goals,
        frame: Frame,
        is_sliced: bool,
        has_warmup: bool,
    ) -> Self {
        let in_intervals = |seconds: f64| seconds / frame.interval;
        let window = in_intervals(window.min(frame.duration));
        let step = (window / STEPS_PER_WINDOW).floor().max(1.0);
        let first = (in_intervals(frame.warmup) - 1e-9).ceil();
        let steps = ((in_intervals(frame.duration) - first) / step - 1e-9).ceil().max(1.0) as usize;
        let is_whole = window >= in_intervals(frame.duration - frame.warmup);
        Self {
            has_warmup,
            targets,
            frame,
            is_sliced,
            first: first as usize,
            step: step as usize,
            window: if is_whole {
                steps
            } else {
                ((window / step).round() as usize).clamp(1, steps)
            },
            rows: vec![0.0; steps],
            times: vec![vec![Times::default(); steps]; targets.len()],
        }
    }

    /// At full scale.
    fn add(&mut self, flow: &FlowResult) {
        if self.targets.is_empty() || flow.id.is_none() || flow.algorithm.is_none() {
            return;
        }
        let (Frame { warmup, duration, interval }, steps) = (self.frame, self.rows.len());
        // A slice stands for the flows and the exchanges that end in it.
        let step_of = |start: f64, time: f64| {
            let place = ((start + if self.is_sliced { time } else { 0.0 }) / interval) as usize;
            (start >= warmup).then(|| (place.saturating_sub(self.first) / self.step).min(steps - 1))
        };
        let own_step = step_of(flow.start, flow.fct.unwrap_or(0.0));
        let began = |place: usize| flow.exchange_starts.get(place).copied();
        let exchanges = flow.response_times.iter().enumerate().filter_map(|(place, &time)| {
            Some((began(place).map_or(own_step, |start| step_of(start, time))?, time))
        });
        if self.is_sliced && !flow.exchange_starts.is_empty() {
            exchanges.clone().for_each(|(step, _)| self.rows[step] += 1.0);
        } else {
            own_step.inspect(|&step| self.rows[step] += 1.0);
        }
        for (target, times) in self.targets.iter().zip(&mut self.times) {
            let is_own = target.name.as_deref().is_none_or(|name| {
                name == "all"
                    || name == &*flow.group
                    || Some(name) == flow.size_class().map(|class| SIZE_CLASSES[class])
            });
            let Some(kind) = target.metric.times().filter(|_| is_own) else { continue };
            // What was left unfinished: when it began, and since when it has been waiting.
            let mut open = (flow.start, flow.start);
            // The seconds in one of the metric's units.
            let unit = if kind == Distribution::Slowdown { flow.ideal_fct } else { Some(1.0) };
            let Some(unit) = unit.filter(|&unit| unit > 0.0) else { continue };
            if kind != Distribution::ResponseTime {
                if let Some(times) = own_step.map(|step| &mut times[step]) {
                    flow.fct.inspect(|&fct| times.taken.add(fct / unit, flow.weight));
                    flow.ideal_fct.inspect(|&ideal| times.ideal.add(ideal / unit, flow.weight));
                }
            } else {
                exchanges.clone().for_each(|(step, time)| times[step].taken.add(time, flow.weight));
                // Without an exchange under way, it may be in a pause until its time is up.
                let overdue = flow.start + flow.ideal_fct.unwrap_or(0.0);
                open = began(flow.response_times.len())
                    .map_or((flow.start, overdue), |time| (time, time));
            }
            let age = (duration - open.1) / unit;
            // A session that outlasts its slice is not late.
            if flow.fct.is_none()
                && !self.is_sliced
                && age > target.limit.min(MAX_GRACE * (duration - warmup) / unit)
            {
                let Some(times) = step_of(open.0, 0.0).map(|step| &mut times[step]) else {
                    continue;
                };
                match time_on_schedule(flow, duration).filter(|_| age <= target.limit) {
                    Some(time) if kind != Distribution::ResponseTime => {
                        times.taken.add(time / unit, flow.weight)
                    }
                    Some(_) => {}
                    None => times.miss(target, age, flow.weight),
                }
            }
        }
    }
}

/// What an unfinished flow will take, if it has kept up with its pace on an empty network, and so is
/// open only because the run is over.
fn time_on_schedule(flow: &FlowResult, duration: f64) -> Option<f64> {
    let (ideal, payload) = (flow.ideal_fct?, flow.bytes? + flow.reverse_bytes?);
    let due = (duration - flow.start) / ideal * payload as f64;
    (flow.delivered_bytes as f64 >= MIN_PACE * due)
        .then(|| ideal * (due / flow.delivered_bytes as f64).max(1.0))
}

impl Times {
    fn miss(&mut self, target: &Target, age: f64, weight: f64) {
        self.taken.add(age.max(JUST_OVER * target.limit), weight);
        self.unfinished += weight;
    }
}

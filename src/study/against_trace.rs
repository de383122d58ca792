//! Replays a whole trace on the link that it was taken on, and sets the two side by side.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::predict::predict;
use super::results::publish;
use super::source::Source;
use super::{Method, Progress, Results, Setup, Workplace, cost, on_threads};
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::{TraceTime, human};
use crate::method::validity::Pairs;
use crate::model::flow::{Flow, LoadSeries};
use crate::model::outcome::{Goals, Likeness, Metric};
use crate::store::{likeness, results};

const MAX_INTERVALS: f64 = 100_000.0;

pub(crate) struct AgainstTrace {
    pub setup: Setup,
    /// The most link transmissions.
    pub budget: u64,
    pub threads: usize,
    /// A result folder to keep.
    pub output: Option<PathBuf>,
}

impl AgainstTrace {
    pub fn run_with(&self, progress: Progress<'_>) -> Result<(Results, Likeness)> {
        let started = Instant::now();
        let place = Workplace::new(self.output.as_deref().map(results::stage).transpose()?)?;
        let mut loaded = self.setup.load()?;
        let input = &mut loaded.input;
        self.output
            .iter()
            .try_for_each(|output| results::refuse_replacing(output, &input.files))?;
        let is_whole = input.given_draw(&Method::default())?.is_none();
        let Some(header) =
            input.header.as_mut().filter(|header| is_whole && header.growth.is_none())
        else {
            return Err(input
                .blame(Error::new("there is no trace as it was taken to hold a replay against"))
                .remedy("give the whole trace, without --growth"));
        };
        let duration = input.scenario.duration.0;
        let captured = header.load.take().filter(|load| duration / load.interval < MAX_INTERVALS);
        captured.iter().for_each(|load| input.scenario.interval = TraceTime(load.interval));
        let interval = input.scenario.interval.0;
        let source = Source::new(loaded, place.scratch())?;
        let profile = source.profile()?;
        if profile.work() > self.budget as f64 {
            let fault = format!(
                "a full replay takes {} link transmissions, which is past --budget",
                human::count(profile.work() as u64)
            );
            return Err(source
                .input
                .blame(Error::new(fault))
                .remedy("raise that, or take a part with --from and --to"));
        }
        let planned = source.plan_on(
            Arc::new(profile),
            &Method { alpha: Some(Alpha::WHOLE), ..Method::default() },
            1,
        )?;
        let mut run = on_threads(self.threads, || {
            predict(&source, &planned, &Goals::default(), place.scratch(), progress)
        })?;

        // The last interval is cut short, unless it is the only one.
        let intervals = ((duration / interval) as usize).max(1);
        let (mut observed, mut spread) = (HashMap::default(), vec![0.0; intervals]);
        for flow in source.flows() {
            let flow = flow?;
            observed.extend(flow.observed.map(|seen| (flow.id, seen)));
            add_evenly(&flow, interval, &mut spread);
        }
        let mut pairs = Pairs::default();
        run.flows.each(|flow| {
            flow.id
                .and_then(|id| observed.get(&id))
                .inspect(|&&seen| pairs.add(seen, &flow, duration));
            Ok(())
        })?;
        let bytes = |place: usize| match &captured {
            Some(LoadSeries { bytes, .. }) => bytes.get(place).map_or(0.0, |&bytes| bytes as f64),
            None => spread[place],
        };
        let replayed = run
            .outcome
            .all_flows()
            .and_then(|all| all.series_of(Metric::Goodput))
            .unwrap_or_default();
        let goodput = [
            (0..intervals).map(|place| 8.0 * bytes(place) / interval.min(duration)).collect(),
            (0..intervals)
                .map(|place| replayed.get(place).copied().flatten().unwrap_or(0.0))
                .collect(),
        ];
        let found = pairs.likeness(goodput, interval, captured.is_some());
        run.record.cost = cost::since(started);
        let Workplace::Staged(folder) = place else { return Ok((run.into(), found)) };
        likeness::write(&folder.staging(), &found)?;

        let run = publish(run, Some(found.clone()), String::new(), &folder.staging(), || {
            cost::since(started)
        })?;
        folder.commit().map(|()| (run.into(), found))
    }
}

/// Adds each of its bursts to the intervals that it lasts through.
fn add_evenly(flow: &Flow, interval: f64, bytes: &mut [f64]) {
    flow.each_burst(|burst| {
        let (start, length) =
            ((flow.start + burst.start) / interval, (burst.length / interval).max(1e-6));
        let covered = bytes
            .iter_mut()
            .enumerate()
            .take((start + length).ceil() as usize)
            .skip(start as usize);
        for (place, sum) in covered {
            let overlap = (start + length).min(place as f64 + 1.0) - start.max(place as f64);
            *sum += overlap / length * (burst.bytes[0] + burst.bytes[1]) as f64;
        }
    });
}

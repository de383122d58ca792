//! The fourth stage: a scenario to what happens in it.

mod capture;
pub(super) mod record;
pub(super) mod sensitivity;
mod slices;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::engine;
use super::input::Input;
use super::source::Source;
use super::{Progress, Results, Setup, cost, on_threads};
use crate::base::cancel::CancelToken;
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::method::sample::{HashSampler, refuse_if_empty};
use crate::model::flow::Flows;
use crate::model::outcome::{Diagnostics, FlowResult, Outcome, Warning, WarningCode, Work};
use crate::model::sample_design::Sampling;
use crate::model::scenario::{Engine, Scenario};
use crate::sim::Observer;
use crate::sim::capture::CapturedFrame;
use crate::sim::workload::{Placement, Workload};
use crate::store::shelf::Shelf;
use crate::store::{FlowResults, FlowResultsWriter, Run, StoredFlows, results};
use crate::testbed::{self, Remote};

use capture::Capture;
pub(crate) use capture::{CaptureOptions, Captured};
use sensitivity::Finished;

/// Simulates a scenario as it stands, and reports the network that it ran.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replay {
    /// A scenario at any scale.
    pub setup: Setup,
    /// The most threads to use; 0 for as many as there are cores.
    pub threads: usize,
    /// The result folder to write.
    pub output: PathBuf,
    /// The agent to play with, in place of an engine.
    pub(crate) remote: Option<Remote>,
    pub(crate) capture: Option<CaptureOptions>,
}

impl Replay {
    /// With every option at its default.
    pub fn new(setup: Setup, output: impl Into<PathBuf>) -> Self {
        Self { setup, threads: 0, output: output.into(), remote: None, capture: None }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Results> {
        self.run_with(|_| {}, &|_| {}).map(|(results, _)| results)
    }

    /// `announce` sees the scenario before it runs.
    pub(crate) fn run_with(
        &self,
        announce: impl FnOnce(&Scenario),
        progress: Progress<'_>,
    ) -> Result<(Results, Option<Captured>)> {
        let started = Instant::now();
        let folder = results::stage(&self.output)?;
        let mut loaded = self.setup.load()?;
        let input = &mut loaded.input;
        results::refuse_replacing(&self.output, &input.files)?;
        if input.scenario.scaling().alpha < Alpha::WHOLE
            && self
                .setup
                .overrides
                .iter()
                .any(|(key, _)| key != "seed" && !key.starts_with("engine."))
        {
            let message = "the scenario is scaled, so the flags set values of the small network; for full-scale values, give them to `shrink scale`";
            input.warnings.push(Warning::new(WarningCode::ScaledOverride, message));
        }
        engine::check(&input.scenario).map_err(|error| input.blame(error))?;
        self.capture.iter().try_for_each(|capture| capture.check(input))?;
        announce(&input.scenario);
        // Only a sample is on its way to `extrapolate`, which makes the error bars.
        input.is_taken_as_exact = input.scenario.scaled.is_none() || self.remote.is_some();
        let surveys = self
            .capture
            .as_ref()
            .is_some_and(|capture| capture.needs_survey(&loaded.input.scenario));
        let choose_link = |scenario: &Scenario, source: Option<&Source>| {
            self.capture
                .as_ref()
                .map(|capture| capture.choose_link(scenario, source.filter(|_| surveys)))
                .transpose()
        };
        let (link, input, traffic) =
            if loaded.input.slicing().is_some() || loaded.input.is_to_be_varied() || surveys {
                let source = Source::new(loaded, folder.scratch())?;
                (
                    choose_link(&source.input.scenario, Some(&source))?,
                    source.input,
                    Traffic::Stored(source.table),
                )
            } else {
                (
                    choose_link(&loaded.input.scenario, None)?,
                    loaded.input,
                    Traffic::Streamed(loaded.flows),
                )
            };
        let capture = self
            .capture
            .as_ref()
            .zip(link)
            .map(|(options, link)| Capture::create(options, link, &input));
        let (capture, scenario) = (capture.transpose()?.map(Mutex::new), input.scenario.clone());
        let means = self
            .remote
            .as_ref()
            .map(Means::Agent)
            .or(capture.as_ref().map(Means::Captured))
            .unwrap_or(Means::Pool);
        let mut run = on_threads(self.threads, || {
            let writer = FlowResultsWriter::new(folder.scratch(), &input.file_names())?;
            replay(input, traffic, means, writer, folder.scratch(), progress)
        })?;
        let capture =
            capture.map(|capture| capture.into_inner().unwrap_or_else(PoisonError::into_inner));
        run.record.warnings.extend(capture.as_ref().and_then(Capture::warning));
        let (file, captured) =
            capture.map(|capture| capture.finish(&scenario)).transpose()?.unzip();
        run.save(&folder.staging(), || cost::since(started))?;
        folder.commit()?;
        file.map_or(Ok(()), |file| file.commit())?;
        let results = Results::from(run);
        match results.warnings().iter().find(|warning| warning.is(WarningCode::PeerLost)) {
            Some(loss) => Err(Error::new(&loss.message).remedy(format!(
                "{} has what was measured; {}",
                self.output.display(),
                testbed::IF_LOST
            ))),
            None => Ok((results, captured)),
        }
    }
}

/// What a replay runs on.
#[derive(Clone, Copy)]
pub(super) enum Means<'a> {
    /// All the threads of the pool, or one, as other replays have the rest.
    Pool,
    OneThread,
    Agent(&'a Remote),
    /// One thread, whose packets on one link are recorded.
    Captured(&'a Mutex<Capture>),
    /// Shards have run it. Its pieces are numbered from that one.
    Shelf(&'a Shelf, usize),
}

pub(super) enum Traffic {
    Streamed(Flows),
    /// Slices must be read in their own order.
    Stored(Option<StoredFlows>),
}

/// What one run of an engine gives, besides its flows: a slice, or a whole replica.
#[derive(Serialize, Deserialize)]
pub(super) struct Piece {
    pub outcome: Outcome,
    pub work: Work,
    pub placement: Placement,
    pub diagnostics: Diagnostics,
}

fn take_piece(shelf: &Shelf, number: usize) -> Result<(Piece, FlowResults)> {
    let gone = || {
        Error::new(format!("piece {} has gone from its folder", number + 1))
            .remedy("run the shards again")
    };
    shelf.take(number).ok_or_else(gone)
}

fn run_whole(
    input: &Input,
    traffic: Traffic,
    sampler: Option<HashSampler>,
    means: Means<'_>,
    writer: &mut FlowResultsWriter,
    progress: Progress<'_>,
) -> Result<Piece> {
    let mut flows = traffic.into_flows();
    if let Some(sampler) = sampler {
        flows = sampler.apply(flows);
    }
    let mut workload = Workload::new(&input.scenario, flows);
    let mut recorder = Recorder::new(|flow| writer.push(flow), progress, &input.setup.cancel);
    workload.threads = if let Means::Pool = means { rayon::current_num_threads() } else { 1 };
    let mut capture = match means {
        Means::Captured(capture) => Some(capture.lock().unwrap_or_else(PoisonError::into_inner)),
        _ => None,
    };
    workload.captured_link = capture.as_ref().map(|capture| capture.link);
    recorder.capture = capture.as_deref_mut();
    let (outcome, work) = match means {
        Means::Agent(_) if input.scenario.foreground_share().is_some() => Err(Error::new(
            "a real path cannot allow for a `foreground` group in a thinned network",
        )
        .remedy("use --engine testbed, or run it at full scale")),
        Means::Agent(remote) => testbed::play(&mut workload, &mut recorder, remote, input.trace()),
        _ => engine::run(&mut workload, &mut recorder),
    }?;
    Ok(Piece { outcome, work, placement: workload.placement, diagnostics: recorder.diagnostics })
}

/// For a shard: runs some `pieces` of one replica, which are numbered from `first`, and shelves them.
pub(super) fn shelve(
    mut input: Input,
    table: Option<StoredFlows>,
    (shelf, first): (&Shelf, usize),
    pieces: &[usize],
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<()> {
    let sampler = matching_sample(&mut input)?;
    engine::check_memory(&input.scenario)?;
    if let Some((slicing, table)) = input.slicing().zip(table.as_ref()) {
        let slices = Vec::from_iter(pieces.iter().map(|piece| piece - first));
        let put = |slice, piece, flows| shelf.put(first + slice, &piece, flows);
        return slices::run_each(&input, slicing, table, &slices, scratch, progress, put).map(drop);
    }
    let mut writer = FlowResultsWriter::spool(scratch)?;
    let piece =
        run_whole(&input, Traffic::Stored(table), sampler, Means::Pool, &mut writer, progress)?;
    shelf.put(first, &piece, writer.finish()?)
}

pub(super) fn replay(
    mut input: Input,
    traffic: Traffic,
    means: Means<'_>,
    mut writer: FlowResultsWriter,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Run> {
    let sampler = matching_sample(&mut input)?;
    let (scenario, trace) = (&input.scenario, input.trace());
    engine::check_memory(scenario).map_err(|error| input.blame(error))?;
    let table = if let Traffic::Stored(table) = &traffic { table.clone() } else { None };
    let replayed = match (traffic, input.slicing()) {
        (_, Some(_)) if scenario.engines.chosen == Engine::Testbed => {
            Err(Error::new("real TCP cannot begin in mid-flow, as slices need")
                .remedy("sample with --alpha alone"))
        }
        (Traffic::Stored(Some(table)), Some(slicing)) => {
            slices::replay(&input, slicing, &table, means, &mut writer, progress, scratch)
        }
        (traffic, _) => {
            let piece = match means {
                Means::Shelf(shelf, first) => {
                    take_piece(shelf, first).and_then(|(piece, flows)| {
                        flows.each(|flow| writer.push(flow)).map(|()| piece)
                    })
                }
                _ => run_whole(&input, traffic, sampler.clone(), means, &mut writer, progress),
            };
            piece.map(|piece| (piece, None))
        }
    };
    let (Piece { mut outcome, work, placement, diagnostics }, slices) =
        replayed.map_err(|error| input.blame(error))?;
    input.refuse_if_unclaimed(work.flows > 0 || scenario.has_populations(), &placement)?;
    if let Some((scaled, trace)) = scenario.scaled.zip(trace) {
        refuse_if_empty(&placement.drawn, scaled.draw, trace)?;
    }

    let flows = writer.finish()?;
    let sensitivity_work = if input.is_to_be_varied() {
        let run =
            Finished { input: &input, table: table.as_ref(), sampler: sampler.as_ref(), work };
        sensitivity::measure(&run, &mut outcome, &flows, scratch)
            .map_err(|error| input.blame(error))?
    } else {
        (!input.is_uncertain()).then_some(0)
    };

    let piece = Piece { outcome, work, placement, diagnostics };
    Ok(record::of_run(
        &input,
        piece,
        flows,
        slices,
        sensitivity_work,
        matches!(means, Means::Agent(_)),
    ))
}

impl Traffic {
    fn into_flows(self) -> Flows {
        match self {
            Self::Streamed(flows) => flows,
            Self::Stored(table) => {
                table.map_or_else(crate::model::flow::no_flows, |table| table.all())
            }
        }
    }
}

/// Holds the flows to the sample that the network was scaled for. A whole trace gets a sampler.
pub(super) fn matching_sample(input: &mut Input) -> Result<Option<HashSampler>> {
    let (scaled, has_trace) =
        (input.scenario.scaled, input.trace().is_some_and(|trace| trace.flows > 0));
    let (alpha, slices) =
        scaled.map_or((Alpha::WHOLE, 0), |scaled| (scaled.draw.alpha, scaled.draw.slices));
    let refuse = |fault: String, remedy: &str| Err(input.blame(Error::new(fault)).remedy(remedy));
    let remedy = if scaled.is_some() {
        "run `shrink scale` with these flows"
    } else {
        "run `shrink scale` first"
    };
    match (input.header.as_ref().and_then(|header| header.sample), scaled) {
        (Some(draw), _) if draw.alpha != alpha => {
            let network = if alpha == Alpha::WHOLE {
                "at full scale".into()
            } else {
                format!("scaled for alpha {alpha}")
            };
            refuse(
                format!(
                    "the flows are a sample at alpha {}, but the network is {network}",
                    draw.alpha
                ),
                remedy,
            )
        }
        (Some(draw), _) if draw.slices != slices || (slices > 0) != input.slicing().is_some() => {
            refuse(
                format!(
                    "the flows are a sample of {} slices, but the network is for {slices}",
                    draw.slices
                ),
                remedy,
            )
        }
        (Some(draw), _) => {
            input.scenario.scaled.iter_mut().for_each(|scaled| scaled.draw = draw);
            Ok(None)
        }
        (None, Some(scaled))
            if has_trace
                && scaled.draw.sampling == Sampling::Balanced
                && (alpha < Alpha::WHOLE || slices > 0) =>
        {
            refuse(
                "the network is scaled for a balanced sample, but the flows are a whole trace"
                    .into(),
                remedy,
            )
        }
        (None, scaled) => {
            Ok(scaled.filter(|_| alpha < Alpha::WHOLE).map(|scaled| HashSampler::new(scaled.draw)))
        }
    }
}

pub(super) struct Recorder<'a, Push> {
    push: Push,
    progress: Progress<'a>,
    cancel: &'a CancelToken,
    capture: Option<&'a mut Capture>,
    pub diagnostics: Diagnostics,
}

impl<'a, Push: FnMut(FlowResult) -> Result<()>> Recorder<'a, Push> {
    pub fn new(push: Push, progress: Progress<'a>, cancel: &'a CancelToken) -> Self {
        Self { push, progress, cancel, capture: None, diagnostics: Diagnostics::default() }
    }
}

impl<Push: FnMut(FlowResult) -> Result<()>> Observer for Recorder<'_, Push> {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()> {
        self.cancel.check()?;
        (self.push)(flow)
    }

    fn progressed(&mut self, share: f64) -> Result<()> {
        (self.progress)(share);
        self.cancel.check()
    }

    fn captured(&mut self, frame: CapturedFrame) -> Result<()> {
        self.capture.as_mut().map_or(Ok(()), |capture| capture.write(frame))
    }

    fn remarked(&mut self, diagnostics: Diagnostics) {
        self.diagnostics = diagnostics;
    }
}

//! Runs a user's own program behind a scenario's links, with the scenario's traffic around it.
//!
//! While the program runs, no file of ours has a name, so nothing is left even if we are killed.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Instant;

use super::input::Input;
use super::loading::Loaded;
use super::replay::{Piece, Recorder, matching_sample, record};
use super::results::publish;
use super::source::Source;
use super::{Method, Results, Setup, cost, engine, extrapolate};
use crate::base::error::{Error, Result};
use crate::base::units::{TraceTime, significant};
use crate::method::load_profile::LoadProfile;
use crate::method::validity;
use crate::model::flow::{Flow, FlowTotals, Flows, no_flows};
use crate::model::outcome::Warning;
use crate::model::scenario::{Edit, Scenario, add_foreground_group};
use crate::model::topology::DirectedLinkId;
use crate::sim::workload::Workload;
use crate::store::{FlowResultsWriter, Stage, StoredFlows, Workspace, flow_table, results};
use crate::testbed::{self, Guest};

/// The group of the program's connections.
const GROUP: &str = "command";
/// In seconds: the longest that a program may run, the longest warm-up that it waits for, and the step of the series.
const MAX_DURATION: f64 = 86_400.0;
const MAX_WARMUP: f64 = 3.0;
const INTERVAL: f64 = 1.0;
/// Flows of the later laps are numbered from here.
const FIRST_REPEATED_ID: u64 = 1 << 51;
/// A link that is fuller than this counts as that full.
const MAX_LOAD: f64 = 0.95;

pub(crate) struct Shell {
    pub setup: Setup,
    pub method: Method,
    /// The group whose path, round trip and TCP the program has.
    pub group: Option<String>,
    pub server: Option<OsString>,
    pub command: Vec<OsString>,
    pub output: Option<PathBuf>,
}

pub(crate) struct ShellEnding {
    /// The program's.
    pub status: u8,
    /// Without an output, only the warnings.
    pub results: Result<Results, Vec<Warning>>,
}

/// The small network, and its traffic for one lap.
struct Background {
    input: Input,
    /// Before it was scaled, unless it was given so.
    whole: Input,
    /// With the file that holds it open.
    sample: Option<(StoredFlows, File)>,
    drawn: FlowTotals,
    shares: Vec<f64>,
}

impl Shell {
    /// `announce` sees the network before the program runs. The program's group is the last.
    pub fn run(&self, announce: impl FnOnce(&Scenario)) -> Result<ShellEnding> {
        let started = Instant::now();
        self.output.as_deref().map(results::stage).transpose()?;
        let Background { mut input, mut whole, sample, drawn, shares } = self.prepare()?;
        let scenario = &mut input.scenario;
        let (lap, has_traffic) =
            (scenario.duration.0, sample.is_some() || scenario.has_populations());
        scenario.warmup =
            TraceTime(if has_traffic { scenario.warmup.0.min(MAX_WARMUP) } else { 0.0 });
        (scenario.duration, scenario.interval) = (TraceTime(MAX_DURATION), TraceTime(INTERVAL));
        engine::check(scenario)
            .and_then(|()| engine::check_memory(scenario))
            .map_err(|error| input.blame(error))?;
        announce(&input.scenario);

        let group = input.scenario.groups.len() as u32 - 1;
        let guest = Guest {
            command: self.command.clone(),
            server: self.server.clone(),
            group,
            shares,
            ending: OnceLock::new(),
        };
        let spool =
            tempfile::tempfile().map_err(|cause| Error::writing(&std::env::temp_dir(), cause))?;
        let mut writer = FlowResultsWriter::spool_at(path_of(&spool))?;
        let flows = sample.as_ref().map_or_else(no_flows, |(table, _)| looped(table.clone(), lap));
        let mut workload = Workload::new(&input.scenario, flows);
        let is_kept = self.output.is_some();
        let mut recorder = Recorder::new(
            |flow| if is_kept { writer.push(flow) } else { Ok(()) },
            &|_| {},
            &self.setup.cancel,
        );
        let (outcome, work) = testbed::run(&mut workload, &mut recorder, Some(&guest))?;
        let (mut placement, diagnostics) = (workload.placement, recorder.diagnostics);
        let &(status, seconds) = guest.ending.get().ok_or_else(|| {
            Error::new("the command was ended, as it had run for 24 hours")
                .remedy("run it in shorter parts")
        })?;
        let Some(output) = &self.output else {
            let of_scaling = validity::of_scaling(&input.scenario, input.trace(), Some(&outcome));
            return Ok(ShellEnding {
                status,
                results: Err([input.warnings, of_scaling, diagnostics.warnings].concat()),
            });
        };

        // The workload has read ahead of the run, and may have gone round the trace.
        (placement.drawn, placement.starts, placement.after_the_end) =
            (drawn, placement.starts.map(|_| (0.0, seconds)), 0);
        input.scenario.duration = TraceTime(significant(seconds, 15));
        (whole.scenario.duration, whole.scenario.warmup) =
            (input.scenario.duration, input.scenario.warmup);
        let (piece, sensitivity_work) =
            (Piece { outcome, work, placement, diagnostics }, (!input.is_uncertain()).then_some(0));
        let run = record::of_run(&input, piece, writer.finish()?, None, sensitivity_work, false);
        let folder = results::stage(output)?;
        let run = extrapolate::pool(
            vec![run],
            &Default::default(),
            folder.scratch(),
            &self.setup.cancel,
            |record| {
                (record.stage, record.assumed) = (Stage::Predict, whole.assumed());
                record.warnings.extend(validity::unvaried_input(record));
            },
        )?;
        let run = publish(run, None, String::new(), &folder.staging(), || cost::since(started))?;
        folder.commit().map(|()| ShellEnding { status, results: Ok(run.into()) })
    }

    fn load(&self) -> Result<Loaded> {
        let mut setup =
            Setup { has_guest: true, ..self.setup.clone() }.set("engine.name", "testbed");
        setup.options.sample_alpha = self.method.alpha;
        let (mut document, paths, trace) = setup.open()?;
        let usual_rtt = trace.as_ref().and_then(|trace| trace.header.trace.median_rtt);
        add_foreground_group(&mut document, GROUP, self.group.as_deref(), usual_rtt)?;
        if trace.is_none() && !document.has_duration() {
            document.edit(Edit::Set("duration".into(), "60s".into()))?;
        }
        setup.resolve((document, paths, trace))
    }

    fn prepare(&self) -> Result<Background> {
        let (loaded, scratch) = (self.load()?, Workspace::temporary()?);
        self.output
            .iter()
            .try_for_each(|output| results::refuse_replacing(output, &loaded.input.files))?;
        let source = Source::new(loaded, scratch.path())?;
        let is_idle = source.table.is_none() && !source.input.scenario.has_populations();
        let is_as_given =
            (is_idle || source.input.scenario.scaled.is_some()) && self.method == Method::default();
        let (mut input, mut flows) = if is_as_given {
            (source.input.clone(), source.flows())
        } else {
            let planned = source.plan(&self.method, 1)?;
            let (draw, sample) = source.draw(&planned, 0, scratch.path())?;
            (sample.input.shrunk(planned.plan.law, draw)?, sample.flows())
        };
        if let Some(sampler) = matching_sample(&mut input)? {
            flows = sampler.apply(flows);
        }
        input.is_taken_as_exact = true;
        let (path, lap, mut drawn) =
            (scratch.path().join("lap.parquet"), input.scenario.duration.0, FlowTotals::default());
        let flows = flows.filter(|flow| flow.as_ref().map_or(true, |flow| flow.start < lap));
        flow_table::write(
            &path,
            &Default::default(),
            flows.inspect(|flow| flow.iter().for_each(|flow| drawn.add(flow))),
        )?;
        let file = File::open(&path).map_err(|cause| Error::reading(&path, &cause))?;
        let table = Some(StoredFlows::open(&path_of(&file))?).filter(|_| drawn.flows > 0);
        let small = Source { input, table };
        let shares = shares_of(&small.input.scenario, &small.profile()?);
        Ok(Background {
            input: small.input,
            whole: source.input,
            sample: small.table.zip(Some(file)),
            drawn,
            shares,
        })
    }
}

/// By which an open file can be opened again, even when it has no name.
fn path_of(file: &File) -> PathBuf {
    Path::new("/proc/self/fd").join(file.as_raw_fd().to_string())
}

/// By hop. A link that was widened to match its sample has more to spare than alpha of the real one's, so the
/// program's packets must take that much more room, if it is to fill both at the same rate.
fn shares_of(small: &Scenario, profile: &LoadProfile) -> Vec<f64> {
    let share = |hop: DirectedLinkId| {
        let (link, alpha) = (&small.links[hop], small.scaling().alpha.get());
        let widening = link.matched.map_or(1.0, |matched| matched.factor);
        let sent = 8.0 * profile.sent(0..profile.time_bins.len(), hop.index()) / small.duration.0;
        let load = (widening * sent / link.capacity.0).min(MAX_LOAD);
        (alpha * (widening - load) / (1.0 - load)).clamp(alpha, 1.0)
    };
    small.hops().map(share).collect()
}

/// The flows of a table, again and again. Each round takes `lap` seconds.
fn looped(table: StoredFlows, lap: f64) -> Flows {
    let laps = (0..(MAX_DURATION / lap).ceil() as u64)
        .flat_map(move |round| table.all().map(move |flow| (round, flow)));
    Box::new((FIRST_REPEATED_ID..).zip(laps).map(move |(number, (round, flow))| {
        flow.map(|flow| Flow {
            start: flow.start + round as f64 * lap,
            id: if round == 0 { flow.id } else { number },
            ..flow
        })
    }))
}

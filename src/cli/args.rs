//! Arguments that several commands share.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use super::Console;
use super::among::among;
use super::trace_args::TraceArgs;
use strum::VariantNames;

use crate::base::error::{Error, Result, is_standard_stream};
use crate::base::scale::{Alpha, Law};
use crate::base::units::{Buffer, Capacity, Delay, TraceTime};
use crate::model::outcome::{Goals, Target};
use crate::model::sample_design::Sampling;
use crate::model::scenario::{Engine, SyncMode};
use crate::protocol::qdisc::QueueSettings;
use crate::study::{Method, Setup, overrides_of};

#[derive(clap::Args)]
pub(super) struct SetupArgs {
    /// A scenario file, or traces to put on a single link; `-` is standard input
    #[arg(value_name = "SCENARIO|TRACE", required_unless_present_any = ["flows", "scenario"], help_heading = None)]
    inputs: Vec<PathBuf>,
    /// The scenario file, whatever its name
    #[arg(long, value_name = "FILE", help_heading = "Network")]
    scenario: Option<PathBuf>,
    /// A trace, in place of those that the scenario names; may be repeated
    #[arg(long, value_name = "TRACE", help_heading = "Network")]
    flows: Vec<PathBuf>,
    /// The capacity of each link, such as 1Gbps; needed without a scenario
    #[arg(long, value_name = "RATE", help_heading = "Network")]
    capacity: Option<Capacity>,
    /// One round trip for all flows, such as 40ms [default: from the trace, else 50ms]
    #[arg(long, value_name = "TIME", help_heading = "Network")]
    rtt: Option<Delay>,
    /// The buffer of each link, such as 1000p or 2MB [default: one bandwidth-delay product]
    #[arg(long, value_name = "SIZE", help_heading = "Network")]
    buffer: Option<Buffer>,
    /// The queue of each link [default: droptail]
    #[arg(long, value_name = "KIND", value_parser = among::<String>(QueueSettings::VARIANTS.iter().copied()), help_heading = "Network")]
    queue: Option<String>,
    /// Multiply the traffic, as in 1.5, with more flows like those of the trace
    #[arg(long, value_name = "FACTOR", help_heading = "Network")]
    growth: Option<f64>,
    /// Override a key of the scenario, as in tcp.algorithm=bbr or link.0.delay=5ms; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_and_value, help_heading = "Network")]
    set: Vec<(String, String)>,
    /// What replays the flows [default: the scenario's, else packet]
    #[arg(long, value_parser = Engine::NAMES.to_vec(), help_heading = "Replaying")]
    engine: Option<String>,
    /// How the threads of one packet-level run keep in step; no result depends on it [default: auto]
    #[arg(long, value_parser = SyncMode::NAMES.to_vec(), help_heading = "Replaying")]
    sync: Option<String>,
    /// Seeds the sample and all that is random in the replay [default: the scenario's, else 1]
    #[arg(long, value_name = "N", value_parser = seed(), help_heading = "Replaying")]
    seed: Option<u64>,
    #[command(flatten)]
    reading: TraceArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Method")]
pub(super) struct MethodArgs {
    /// The most link transmissions to simulate; the method is chosen to suit it
    #[arg(long, value_name = "N", value_parser = count, conflicts_with_all = ["alpha", "slices"])]
    budget: Option<u64>,
    /// The share of flows to keep, in (0, 1]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    alpha: Option<Alpha>,
    /// Simulate only so many slices of the run, at full scale or at --alpha
    #[arg(long, value_name = "N")]
    slices: Option<u32>,
    /// thin: narrower links and smaller buffers; slow: the same buffers in slow motion [default: the sample's, else thin]
    #[arg(long, value_parser = among::<Law>(Law::NAMES), hide_possible_values = true)]
    law: Option<Law>,
    /// balanced, independent for the paper's coin toss, or users for one for each address [default: balanced; independent with --law slow]
    #[arg(long, value_parser = among::<Sampling>(Sampling::NAMES), hide_possible_values = true)]
    sampling: Option<Sampling>,
}

impl From<MethodArgs> for Method {
    fn from(MethodArgs { budget, alpha, slices, law, sampling }: MethodArgs) -> Self {
        Self { alpha, slices, budget, law, sampling }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Requirements")]
pub(super) struct RequireArgs {
    /// Exit with status 3 unless the whole error bar meets this, as in 'fct_p99<500ms'; may be repeated
    #[arg(long, value_name = "TARGET")]
    require: Vec<Target>,
    /// Judge in the worst stretch of this length
    #[arg(long, value_name = "TIME", default_value = "1h")]
    window: TraceTime,
}

impl From<RequireArgs> for Goals {
    fn from(RequireArgs { require, window }: RequireArgs) -> Self {
        Self { targets: require, window: window.0 }
    }
}

/// For the commands that make several runs.
pub(super) fn announced(setup: Setup, console: &Console) -> Setup {
    if setup.runs_in_real_time() {
        console
            .say("On the testbed, each of the runs takes the scenario's `duration` of real time.");
    }
    setup
}

/// How the process was started, as a shell would take it.
pub(super) fn command_line() -> String {
    let quoted = std::env::args_os()
        .skip(1)
        .map(|word| shlex::try_quote(&word.to_string_lossy()).unwrap_or_default().into_owned());
    ["shrink".to_owned()].into_iter().chain(quoted).collect::<Vec<_>>().join(" ")
}

pub(super) fn count(text: &str) -> Result<u64> {
    let number = text.replace('_', "").parse::<f64>().ok().filter(|number| *number >= 1.0);
    number.map(|number| number as u64).ok_or_else(|| {
        Error::usage("that is not a count above 0").remedy("write it as 300000000 or 3e8")
    })
}

/// TOML's integers are signed.
pub(super) fn seed() -> clap::builder::RangedU64ValueParser {
    clap::value_parser!(u64).range(..=i64::MAX as u64)
}

pub(super) fn replica() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(..1_000_000_000)
}

pub(super) fn key_and_value(text: &str) -> Result<(String, String)> {
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| Error::usage("there is no `=`").remedy("write it as in tcp.mss=1448B"))?;
    Ok((key.trim().into(), value.trim().into()))
}

impl SetupArgs {
    pub fn into_setup(self, console: &Console) -> Result<Setup> {
        let expects_trace = self.capacity.is_some();
        self.into_setup_if(expects_trace, console)
    }

    pub fn inputs(&self) -> &[PathBuf] {
        &self.inputs
    }

    /// `expects_trace` says what text on standard input is, unless it has links.
    pub fn into_setup_if(self, expects_trace: bool, console: &Console) -> Result<Setup> {
        let Self {
            inputs,
            scenario,
            flows,
            capacity,
            rtt,
            buffer,
            queue,
            growth,
            set,
            engine,
            sync,
            seed,
            reading,
        } = self;
        let (mut scenarios, traces): (Vec<_>, Vec<_>) = inputs
            .into_iter()
            .partition(|path| is_scenario(path, expects_trace || scenario.is_some()));
        scenarios.extend(scenario);
        if let [_, second, ..] = scenarios.as_slice() {
            return Err(Error::usage("is a second scenario")
                .in_file(second)
                .remedy("give one at a time"));
        }
        let flags = [
            ("capacity", capacity.map(|capacity| capacity.to_string())),
            ("buffer", buffer.map(|buffer| buffer.to_string())),
            ("queue", queue),
            ("rtt", rtt.map(|rtt| rtt.to_string())),
            ("growth", growth.map(|growth| growth.to_string())),
            ("engine", engine),
            ("sync", sync),
            ("seed", seed.map(|seed| seed.to_string())),
        ];
        let given = flags.into_iter().filter_map(|(flag, value)| Some(overrides_of(flag, &value?)));
        let overrides = given.flatten().chain(set).collect();
        Ok(Setup {
            scenario: scenarios.pop(),
            flows: [traces, flows].concat(),
            options: reading.into_options(console)?,
            overrides,
            command: Some(command_line()),
            cancel: console.cancel.clone(),
            has_guest: false,
        })
    }
}

fn is_scenario(path: &Path, expects_trace: bool) -> bool {
    const SNIFFED_BYTES: u64 = 64 << 10;
    let headings: [&[u8]; 4] = [b"[[link]]", b"[[wire]]", b"[mesonet", b"[topolog"];
    let has_links = |head: &[u8]| head.windows(8).any(|window| headings.contains(&window));
    let is_text = |head: &[u8]| !head.is_empty() && !head.contains(&0);
    if is_standard_stream(path) {
        // Looking into the buffer takes nothing out of it.
        return std::io::stdin().lock().fill_buf().is_ok_and(|head| {
            is_text(head) && head[0] != 0xff && (has_links(head) || !expects_trace)
        });
    }
    let mut head = Vec::new();
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        || (path.is_file()
            && std::fs::File::open(path)
                .and_then(|file| file.take(SNIFFED_BYTES).read_to_end(&mut head))
                .is_ok()
            && is_text(&head)
            && has_links(&head))
}

/// At the commas that are outside brackets and quotes.
pub(super) fn split_list(text: &str) -> Vec<&str> {
    let (mut depth, mut quote, mut is_escaped) = (0, None, false);
    let is_separator = move |letter: char| {
        match (quote, letter) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some('"'), '\\') => is_escaped = true,
            (Some(open), _) if letter == open => quote = None,
            (None, '"' | '\'') => quote = Some(letter),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth -= 1,
            _ => {}
        }
        letter == ',' && depth == 0 && quote.is_none()
    };
    text.split(is_separator).map(str::trim).collect()
}

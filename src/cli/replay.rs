//! `shrink replay`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::SetupArgs;
use super::{Console, table};
use crate::base::error::{Result, is_standard_stream};
use crate::base::units::{Size, human};
use crate::model::scenario::{Engine, Scenario};
use crate::store::Workspace;
use crate::study::{CaptureOptions, Captured, Replay};

/// Simulate a scenario as it stands, and report the network that ran
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink replay small.toml -o run/\n  shrink replay flows.parquet --capacity 100Mbps --capture run.pcapng"
)]
pub(super) struct Args {
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER", required_unless_present = "capture")]
    output: Option<PathBuf>,
    /// Record a link's packets, as .pcap or .pcapng and perhaps compressed; `-` is standard output
    #[arg(long, value_name = "FILE", help_heading = "Capture")]
    capture: Option<PathBuf>,
    /// The link to record in both directions, as in 'a>b' [default: the busiest]
    #[arg(long, value_name = "LINK", requires = "capture", help_heading = "Capture")]
    capture_link: Option<String>,
    /// Write whole packets, with zeros as their payload, and not only headers
    #[arg(long, requires = "capture", help_heading = "Capture")]
    capture_payload: bool,
    /// Stop recording at this size, before compression
    #[arg(
        long,
        value_name = "SIZE",
        default_value = "2GB",
        requires = "capture",
        help_heading = "Capture"
    )]
    capture_limit: Size,
    #[command(flatten)]
    setup: SetupArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self {
            output,
            capture,
            capture_link: link,
            capture_payload: has_payload,
            capture_limit,
            setup,
        } = self;
        let capture = capture.map(|path| CaptureOptions {
            path,
            link,
            has_payload,
            max_bytes: capture_limit.0 as u64,
        });
        let scratch = output.is_none().then(Workspace::temporary).transpose()?;
        let folder = output.clone().or(scratch.as_ref().map(|scratch| scratch.path().join("run")));
        let replay = Replay::new(setup.into_setup(console)?, folder.unwrap_or_default());
        carry_out(
            &Replay { threads: console.threads(), capture, ..replay },
            output.as_deref(),
            console,
        )
    }
}

/// `kept_in` is its output, unless that is thrown away.
pub(super) fn carry_out(replay: &Replay, kept_in: Option<&Path>, console: &Console) -> Result<()> {
    let first =
        if replay.remote.is_some() { ", after a few seconds of measuring the path" } else { "" };
    let (results, captured) = console.with_progress(|bar| {
        let announce = |scenario: &Scenario| {
            if scenario.engines.chosen == Engine::Testbed {
                let time = human::time(scenario.duration.0);
                bar.say(&format!("This will take {time} of real time{first}."));
            }
        };
        replay.run_with(announce, &|share| bar.show(share))
    })?;
    let mut extras = table::Extras::default();
    if let Some((options, Captured { link, packets, dropped, bytes })) =
        replay.capture.as_ref().zip(captured)
    {
        let (all, size) = (human::counted(packets, "packet"), human::bytes(bytes as f64));
        let (limit, lost) = (human::bytes(options.max_bytes as f64), human::count(dropped));
        let note = format!(
            "{}: {all} of {link} and back, {lost} of them dropped; {size}, of at most {limit}",
            options.path.display()
        );
        extras.notes.push(("Capture", note));
        extras.json.insert(
            "capture".into(),
            json!({"link": link, "packets": packets, "dropped": dropped, "bytes": bytes}),
        );
        extras.is_stdout_taken = is_standard_stream(&options.path);
    }
    table::report_with(console, kept_in, &results, extras);
    Ok(())
}

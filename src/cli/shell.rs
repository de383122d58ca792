//! `shrink shell`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use super::Console;
use super::args::{MethodArgs, SetupArgs};
use crate::base::error::Result;

/// Run your own program behind the links of a network, among its traffic
#[derive(clap::Args)]
#[command(
    mut_arg("inputs", |inputs| inputs.required_unless_present("capacity")),
    // That has moved it to the end, and the command must come last.
    mut_arg("command", |command| command),
    after_help = "$SHRINK_SERVER is the address of the far end. The exit status is the command's.\n\nExamples:\n  shrink shell --capacity 20Mbps --rtt 60ms -- sh -c 'ping -c 3 $SHRINK_SERVER'\n  shrink shell day.parquet --capacity 1Gbps --server 'iperf3 -s' -- sh -c 'iperf3 -c $SHRINK_SERVER'"
)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(super) struct Args {
    /// A command for `sh`, which runs at the far end
    #[arg(long, value_name = "COMMAND")]
    server: Option<OsString>,
    /// The group whose path, round trip and TCP the command has [default: the default group, else the first]
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
    /// A result folder to write, with the command's connections as the group `command`
    #[arg(long, short, value_name = "FOLDER")]
    output: Option<PathBuf>,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
    /// The program and its arguments [default: $SHELL]
    #[arg(last = true, value_name = "COMMAND", help_heading = None)]
    command: Vec<OsString>,
}

#[cfg(not(target_os = "linux"))]
impl Args {
    pub fn run(self, _: &Console) -> Result<ExitCode> {
        Err(crate::base::error::Error::new("`shell` needs Linux")
            .remedy("run it in a Linux virtual machine"))
    }
}

#[cfg(target_os = "linux")]
impl Args {
    pub fn run(self, console: &Console) -> Result<ExitCode> {
        use super::table;
        use crate::report::text::guest;
        use crate::study::{Shell, ShellEnding};

        let Self { server, group, output, setup, method, mut command } = self;
        if command.is_empty() {
            command.push(
                std::env::var_os("SHELL").filter(|shell| !shell.is_empty()).unwrap_or("sh".into()),
            );
        }
        let shell = Shell {
            setup: setup.into_setup(console)?,
            method: method.into(),
            group,
            server,
            command,
            output,
        };
        let ShellEnding { status, results } =
            shell.run(|scenario| console.say(table::notes(guest::notes(scenario)).trim_end()))?;
        // Standard output is the command's.
        match results {
            Ok(results) => {
                let extras = table::Extras { is_stdout_taken: true, ..Default::default() };
                table::report_with(console, shell.output.as_deref(), &results, extras)
            }
            Err(warnings) => {
                console.report("-".as_ref(), "", serde_json::json!({"status": status}), &warnings)
            }
        }
        Ok(ExitCode::from(status))
    }
}

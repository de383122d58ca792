//! Arguments and messages, a file per command.

mod against_trace;
mod agent;
mod among;
mod args;
mod capacity;
mod compare;
mod completions;
mod console;
mod export;
mod extrapolate;
mod generate;
mod ingest;
mod init;
mod inspect;
mod man;
mod predict;
mod replay;
mod report;
mod sample;
mod scale;
mod shell;
mod slurm;
mod sweep;
mod table;
#[cfg(test)]
mod tests;
mod trace_args;
mod validate;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use console::Console;

/// The exit status that shells give a process which Ctrl-C has ended.
const INTERRUPTED: u8 = 130;

/// Predicts how a large network performs by replaying a small sample of its traffic.
#[derive(Parser)]
#[command(name = "shrink", version, max_term_width = 100)]
#[command(
    after_help = "Example, in an empty folder:\n  shrink init --example web\n  shrink predict web.pcap.zst --capacity 100Mbps -o out/"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    console: Console,
}

#[derive(Subcommand)]
enum Command {
    Predict(predict::Args),
    Compare(compare::Args),
    Capacity(capacity::Args),
    Sweep(sweep::Args),
    Report(report::Args),
    Validate(validate::Args),
    Init(init::Args),
    Inspect(inspect::Args),
    Ingest(ingest::Args),
    Sample(sample::Args),
    Scale(scale::Args),
    Replay(replay::Args),
    Extrapolate(extrapolate::Args),
    Generate(generate::Args),
    Export(export::Args),
    Shell(shell::Args),
    Agent(agent::Args),
    Completions(completions::Args),
    Man(man::Args),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    #[cfg(target_os = "linux")]
    if let Some(status) = crate::testbed::launch_if_asked() {
        return ExitCode::from(status);
    }
    let Cli { command, console } = Cli::parse();
    if let Err(error) = crate::base::memory::check_limit_of_addresses() {
        return console.fail(&error);
    }
    // Without the handler, the next run removes what an interrupted one leaves.
    let cancel = console.cancel.clone();
    let _ = ctrlc::set_handler(move || {
        // That stops the threads which would add files while these are removed.
        cancel.cancel();
        crate::store::abandon_all(INTERRUPTED.into())
    });
    let outcome = match command {
        Command::Predict(args) => args.run(&console),
        Command::Compare(args) => args.run(&console),
        Command::Capacity(args) => args.run(&console),
        Command::Sweep(args) => args.run(&console),
        Command::Report(args) => args.run(&console),
        Command::Init(args) => args.run(&console),
        Command::Validate(args) => args.run(&console),
        Command::Inspect(args) => args.run(&console),
        Command::Ingest(args) => args.run(&console),
        Command::Sample(args) => args.run(&console),
        Command::Scale(args) => args.run(&console),
        Command::Replay(args) => args.run(&console),
        Command::Extrapolate(args) => args.run(&console),
        Command::Generate(args) => args.run(&console),
        Command::Export(args) => args.run(&console),
        Command::Shell(args) => {
            return args.run(&console).unwrap_or_else(|error| console.fail(&error));
        }
        Command::Agent(args) => args.run(&console),
        Command::Completions(args) => args.run(&console),
        Command::Man(args) => args.run(&console),
    };
    outcome.map_or_else(|error| console.fail(&error), |()| console.status())
}

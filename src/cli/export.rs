//! `shrink export`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::args::{MethodArgs, SetupArgs};
use super::{Console, table};
use crate::base::error::{Result, is_standard_stream};
use crate::interop::export::Target;
use crate::report::text::scaled_links::ScaledLink;
use crate::study::Export;

/// Write a scenario, scaled if asked, for tc, Mininet, ns-2 or SimGrid
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink export small.toml --for tc -o network.sh\n  shrink export net.toml --alpha 0.1 --for ns2 -o run.tcl"
)]
pub(super) struct Args {
    /// The tool to write for
    #[arg(long = "for", value_name = "TOOL", value_parser = target())]
    target: Target,
    /// The file to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
}

fn target() -> impl TypedValueParser<Value = Target> {
    PossibleValuesParser::new(Target::NAMES).try_map(|name| name.parse())
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { target, output, setup, method } = self;
        let export =
            Export { setup: setup.into_setup(console)?, method: method.into(), target, output };
        let (links, warnings) = console.with_progress(|_| export.run())?;
        let file = export.output.display();
        let text = match target {
            _ if is_standard_stream(&export.output) => String::new(),
            Target::Tc => {
                format!("As root, `sh {file} up` builds the network, and `down` takes it away.\n")
            }
            Target::Mininet => format!("As root, `python3 {file}` builds the network.\n"),
            Target::Ns2 => format!("`ns {file}` runs it, and prints its metrics.\n"),
            Target::Simgrid => {
                format!("{file} has the hosts GROUP.from and GROUP.to, for each group.\n")
            }
        };
        let text = table::notes(ScaledLink::notes(&links)) + &text;
        console.report(
            &export.output,
            &text,
            json!({"for": target.name(), "scaled_links": links}),
            &warnings,
        );
        Ok(())
    }
}

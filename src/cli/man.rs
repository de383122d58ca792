//! `shrink man`.

use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use serde_json::json;

use super::{Cli, Console};
use crate::base::PROGRAM_VERSION;
use crate::base::error::{Error, Result, is_standard_stream};
use crate::store::atomic::Output;

/// Write a manual page for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink man -o ~/.local/share/man/man1/")]
pub(super) struct Args {
    /// The folder to add the pages to
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        if is_standard_stream(&self.output) {
            return Err(Error::usage("the pages are many, and cannot go to standard output")
                .remedy("give -o the name of a folder"));
        }
        let (mut command, mut pages) = (Cli::command().disable_help_subcommand(true), Vec::new());
        command.build();
        write_pages(&command, &self.output, &mut pages)?;
        let text = format!("Wrote {} pages into {}.\n", pages.len(), self.output.display());
        console.report(&self.output, &text, json!({"pages": pages}), &[]);
        Ok(())
    }
}

/// Adds their names to `pages`.
fn write_pages(command: &Command, folder: &Path, pages: &mut Vec<String>) -> Result<()> {
    let page =
        Man::new(command.clone().after_help(None)).source(format!("shrink {PROGRAM_VERSION}"));
    let mut roff = Vec::new();
    let path = folder.join(page.get_filename());
    page.render(&mut roff).map_err(|cause| Error::writing(&path, cause))?;
    roff.extend(examples(command).bytes());
    Output::save(&path, roff)?;
    pages.push(page.get_filename());
    command.get_subcommands().try_for_each(|command| write_pages(command, folder, pages))
}

/// Its commands are left unfilled, so that they can be pasted.
fn examples(command: &Command) -> String {
    let line = |line: &str| {
        let escaped = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
        match escaped.strip_prefix("  ") {
            Some(example) => format!(".nf\n{example}\n.fi\n"),
            None if line.is_empty() => ".PP\n".into(),
            None if ["Example:", "Examples:"].contains(&line) => String::new(),
            None => format!("\\&{escaped}\n"),
        }
    };
    let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    format!(".SH EXAMPLES\n{}", help.lines().map(line).collect::<String>())
}

//! `shrink report`.

use std::fs;
use std::path::PathBuf;

use serde_json::json;

use super::Console;
use crate::base::error::{Error, Result, file_name, is_standard_stream};
use crate::report::html::{self, ReportedRun};
use crate::store::REPORT;
use crate::store::atomic::Output;
use crate::store::study::{OF_COMPARISON, OF_SEARCH};
use crate::store::sweep::SweepFolder;

/// Write a result as one HTML page, which works offline and can be sent on
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink report run/ -o upgrade.html")]
pub(super) struct Args {
    /// A folder that another command wrote
    #[arg(value_name = "FOLDER")]
    folder: PathBuf,
    /// The page to write; `-` is standard output [default: report.html in the folder]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also leave out the command and the names of the files
    #[arg(long)]
    anonymize: bool,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let own = self.folder.join(REPORT);
        let output = self.output.unwrap_or(own.clone());
        let kind = output.extension().unwrap_or_default();
        let is_page = kind.eq_ignore_ascii_case("html") || kind.eq_ignore_ascii_case("htm");
        if output.is_file() && !is_page {
            return Err(Error::usage("exists and is no web page, and would be lost")
                .in_file(&output)
                .remedy("give -o a name that ends in .html"));
        }
        let (page, warnings) = if OF_COMPARISON.is_in(&self.folder)
            || OF_SEARCH.is_in(&self.folder)
            || SweepFolder::is_in(&self.folder)
        {
            // Their pages are drawn from runs that the folder need not hold.
            let page = fs::read_to_string(&own).map_err(|cause| {
                Error::reading(&own, &cause).remedy("run the command that wrote the folder again")
            })?;
            (page, Vec::new())
        } else {
            let run = ReportedRun::open(&self.folder, String::new())?;
            (html::of_run(&run), run.record.warnings)
        };
        Output::save(&output, if self.anonymize { html::anonymized(&page) } else { page })?;
        let name =
            if is_standard_stream(&output) { "the report".into() } else { file_name(&output) };
        let object = json!({"report": output.to_string_lossy()});
        console.report(&output, &format!("Wrote {name}.\n"), object, &warnings);
        Ok(())
    }
}

//! Where messages go: results to standard output, progress and warnings to standard error.

use std::cell::Cell;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use serde_json::{Value, json};

use crate::base::cancel::CancelToken;
use crate::base::error::{Error, ErrorKind, STANDARD_OUTPUT, is_standard_stream};
use crate::model::outcome::Warning;
use crate::report::text::printable;

const PROGRESS_STEPS: u64 = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
pub(super) struct Console {
    /// Print the summary as one JSON object
    #[arg(long, global = true)]
    json: bool,
    /// Print no summary and no progress, only warnings and errors
    #[arg(long, short, global = true)]
    quiet: bool,
    /// The most threads to use; no result depends on it [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// Ctrl-C cancels it.
    #[arg(skip)]
    pub cancel: CancelToken,
    #[arg(skip)]
    has_missed: Cell<bool>,
    #[arg(skip)]
    unprinted: Cell<Option<Error>>,
}

impl Console {
    /// 0 for one per core.
    pub fn threads(&self) -> usize {
        self.threads.unwrap_or(0).into()
    }

    /// Shows a bar while `job` runs, if standard error is a terminal.
    pub fn with_progress<T>(&self, job: impl FnOnce(&Bar) -> T) -> T {
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(PROGRESS_STEPS) };
        let style = ProgressStyle::with_template("{msg:9} [{bar:40}] {percent:>3}%  {elapsed}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = bar.with_style(style.progress_chars("=> "));
        let bar = bar.with_message("reading").with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(std::time::Duration::from_millis(200));
        }
        job(&Bar { bar, is_quiet: self.quiet })
    }

    /// The summary gives way to standard error when the `output` itself goes to standard output.
    pub fn report(&self, output: &Path, text: &str, mut object: Value, warnings: &[Warning]) {
        object["warnings"] = json!(warnings);
        self.report_streamed(output, text, &object, warnings);
    }

    /// Likewise, for an `object` that has the warnings in it, and may be too large to build whole.
    pub fn report_streamed(
        &self,
        output: &Path,
        text: &str,
        object: &impl Serialize,
        warnings: &[Warning],
    ) {
        let summarize = |stream: &mut dyn Write| {
            let mut stream = io::BufWriter::new(stream);
            match (self.json, self.quiet) {
                (true, _) => {
                    serde_json::to_writer_pretty(&mut stream, object)?;
                    writeln!(stream)?;
                }
                (false, false) => stream.write_all(printable(text).as_bytes())?,
                (false, true) => {}
            }
            stream.flush()
        };
        if is_standard_stream(output) {
            let _ = summarize(&mut io::stderr());
        } else {
            self.note_if_unprinted(summarize(&mut io::stdout()));
        }
        for Warning { code, message } in warnings {
            let _ = writeln!(io::stderr(), "warning: {} [{code}]", printable(message));
        }
    }

    pub fn print(&self, text: &[u8]) {
        self.note_if_unprinted(io::stdout().write_all(text).and_then(|()| io::stdout().flush()));
    }

    /// A reader that has gone away has had all that it wants, which is no reason to fail.
    fn note_if_unprinted(&self, printed: io::Result<()>) {
        if let Some(cause) = printed.err().filter(|cause| cause.kind() != io::ErrorKind::BrokenPipe)
        {
            self.unprinted.set(Some(Error::writing(Path::new(STANDARD_OUTPUT), cause)));
        }
    }

    /// For a command that runs on, and tells of what happens.
    pub fn say(&self, text: &str) {
        if !self.quiet {
            let _ = writeln!(io::stderr(), "{}", printable(text));
        }
    }

    /// A requirement was missed. Where there is no summary to say so, standard error does.
    pub fn miss(&self, text: &str) {
        self.has_missed.set(true);
        if self.json || self.quiet {
            let _ = writeln!(io::stderr(), "required: {}", printable(text));
        }
    }

    pub fn status(&self) -> ExitCode {
        match self.unprinted.take() {
            Some(error) => self.fail(&error),
            None => ExitCode::from(if self.has_missed.get() { 3 } else { 0 }),
        }
    }

    pub fn fail(&self, error: &Error) -> ExitCode {
        let status = match error.kind() {
            ErrorKind::Cancelled => return ExitCode::from(super::INTERRUPTED),
            ErrorKind::Usage => 2,
            ErrorKind::Input | ErrorKind::Io | ErrorKind::Resources => 1,
        };
        let _ = writeln!(io::stderr(), "error: {}", printable(&error.to_string()));
        ExitCode::from(status)
    }
}

pub(super) struct Bar {
    bar: ProgressBar,
    is_quiet: bool,
}

impl Bar {
    /// With the share of the replaying that is done.
    pub fn show(&self, share: f64) {
        if self.bar.position() == 0 {
            self.bar.set_message("replaying");
        }
        self.bar.set_position((share * PROGRESS_STEPS as f64) as u64);
    }

    pub fn say(&self, text: &str) {
        if !self.is_quiet {
            let _ = self.bar.suspend(|| writeln!(io::stderr(), "{}", printable(text)));
        }
    }
}

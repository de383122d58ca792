//! `shrink completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Console};
use crate::base::error::Result;

/// Print a script with which a shell completes commands and flags
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink completions bash > ~/.local/share/bash-completion/completions/shrink\n  shrink completions fish > ~/.config/fish/completions/shrink.fish"
)]
pub(super) struct Args {
    /// The shell that is to read it
    shell: Shell,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        // The generator panics if it cannot write.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "shrink", &mut script);
        console.print(&script);
        Ok(())
    }
}

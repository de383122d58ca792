//! Hands a sweep to Slurm: an array of jobs that each run a shard, and a merge that waits for them.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use super::Console;
use crate::error::{Error, Result};
use crate::store::sweep::SweepFolder;
use crate::units::human::counted;

/// Slurm's own default limit on an array.
const USUAL_MOST_SHARDS: usize = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "Slurm")]
pub(super) struct SlurmArgs {
    /// Submit the runs as an array job, and the merge as a job that waits for it
    #[arg(long, conflicts_with_all = ["shard", "merge"])]
    slurm: bool,
    /// The size of that array [default: a job for each run, up to 1000]
    #[arg(long, value_name = "N", requires = "slurm", value_parser = clap::value_parser!(u32).range(1..))]
    shards: Option<u32>,
    /// An option for both calls of sbatch, as in --sbatch=--time=2:00:00; may be repeated
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    sbatch: Vec<String>,
}

impl SlurmArgs {
    pub fn is_asked(&self) -> bool {
        self.slurm
    }

    pub fn submit(&self, runs: usize, output: &Path, console: &Console) -> Result<()> {
        let shards = self.shards.map_or(USUAL_MOST_SHARDS, |count| count as usize).min(runs);
        let (command, logs) = (own_command()?, output.join("logs"));
        SweepFolder::at(output)?.claim(Some(shards))?;
        std::fs::create_dir_all(&logs).map_err(|cause| Error::writing(&logs, cause))?;
        let threads =
            if console.threads() == 0 { " --threads \"${SLURM_CPUS_PER_TASK:-1}\"" } else { "" };
        // Slurm fills in what follows a % in the name of a log.
        let log = |name: &str| {
            format!("--output={}/{name}.log", logs.to_string_lossy().replace('%', "%%"))
        };
        let array = self.sbatch(
            [format!("--array=1-{shards}"), "--job-name=shrink-sweep".into(), log("%A-shard-%a")],
            &format!("{command}{threads} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\""),
        )?;
        // It follows a failure too, and then says what is missing.
        let merge = self
            .sbatch([format!("--dependency=afterany:{array}"), "--job-name=shrink-merge".into(), log("%j-merge")], &format!("{command}{threads} --merge"))
            .map_err(|error| error.remedy(format!("the runs are submitted, as job {array}; when it is over, give --merge in place of --slurm")))?;
        let text = format!(
            "Submitted {} as array job {array}, and the merge as job {merge}. Their logs go to {}.\n",
            counted(runs as u64, "run"),
            logs.display()
        );
        console.report(
            output,
            &text,
            json!({"runs": runs, "shards": shards, "array_job": array, "merge_job": merge}),
            &[],
        );
        Ok(())
    }

    /// Returns the job's number. The user's options come first where ours must hold, and last where they need not.
    fn sbatch(&self, [needed, name, log]: [String; 3], command: &str) -> Result<String> {
        let failed = |cause| {
            Error::new(format!("cannot run sbatch: {cause}")).remedy("run this on a node that can submit to Slurm, or use --shard with another scheduler")
        };
        let mut sbatch = Command::new("sbatch");
        sbatch.args([name, log]).args(&self.sbatch).args([&needed, "--parsable"]);
        let mut child =
            sbatch.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(failed)?;
        // If it has refused an option and gone, its own message says more.
        let _ = child.stdin.take().map(|mut script| writeln!(script, "#!/bin/sh\nexec {command}"));
        let printed = child.wait_with_output().map_err(failed)?.stdout;
        let number = String::from_utf8_lossy(&printed)
            .split([';', '\n'])
            .next()
            .unwrap_or_default()
            .to_owned();
        number.parse::<u64>().map(|_| number).map_err(|_| {
            Error::new("sbatch submitted no job")
                .remedy("see its message above, and check each --sbatch")
        })
    }
}

/// How this process was started, for a shell, without the flags for Slurm.
fn own_command() -> Result<String> {
    let program = std::env::current_exe()
        .map_err(|cause| Error::new(format!("cannot find this program's own file: {cause}")))?;
    let (mut given, mut words) =
        ([program.into()].into_iter().chain(std::env::args_os().skip(1)), Vec::new());
    while let Some(word) = given.next() {
        let word = word.into_string().map_err(|word| {
            Error::usage(format!("{word:?} is not UTF-8, which a job's script needs"))
                .remedy("rename it")
        })?;
        match word.as_str() {
            "--" => {
                return Err(Error::usage("`--` would hide the jobs' own flags")
                    .remedy("begin such a path with ./"));
            }
            "--shards" | "--sbatch" => drop(given.next()),
            _ if word == "--slurm"
                || word.starts_with("--shards=")
                || word.starts_with("--sbatch=") => {}
            _ => words.push(format!("'{}'", word.replace('\'', r"'\''"))),
        }
    }
    Ok(words.join(" "))
}

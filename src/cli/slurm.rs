//! Hands a sweep or a prediction to Slurm: an array of jobs that each run a shard, and a merge that waits for them.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use super::Console;
use crate::base::error::{Error, Result};
use crate::base::units::human::counted;
use crate::store::shelf::LOGS;

/// Slurm's own default limit on an array.
const USUAL_MAX_SHARDS: usize = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "Slurm")]
pub(super) struct SlurmArgs {
    /// Submit the shards as an array job, and the merge as a job that waits for it
    #[arg(long, conflicts_with_all = ["shard", "merge"])]
    slurm: bool,
    /// The size of that array [default: a job for each run or piece, up to 1000]
    #[arg(long, value_name = "N", requires = "slurm", value_parser = clap::value_parser!(u32).range(1..))]
    shards: Option<u32>,
    /// An option for both calls of sbatch, as in --sbatch=--time=2:00:00; may be repeated
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    sbatch: Vec<String>,
}

/// What a command has to spread: so many of its `unit`.
pub(super) struct Work {
    pub command: &'static str,
    pub unit: &'static str,
    pub count: usize,
}

impl SlurmArgs {
    pub fn is_asked(&self) -> bool {
        self.slurm
    }

    /// `claim` prepares the output for so many shards.
    pub fn submit(
        &self,
        Work { command: name, unit, count: runs }: Work,
        output: &Path,
        console: &Console,
        claim: impl FnOnce(usize) -> Result<()>,
    ) -> Result<()> {
        let shards = self.shards.map_or(USUAL_MAX_SHARDS, |count| count as usize).min(runs);
        self.refuse_an_array()?;
        // `--chdir` would move what is relative.
        let here =
            std::env::current_dir().map_err(|cause| Error::reading(Path::new("."), &cause))?;
        let (command, logs) = (own_command(&here)?, output.join(LOGS));
        let pattern = log_pattern(&here.join(&logs))?;
        claim(shards)?;
        std::fs::create_dir_all(&logs).map_err(|cause| Error::writing(&logs, cause))?;
        let threads =
            if console.threads() == 0 { " --threads \"${SLURM_CPUS_PER_TASK:-1}\"" } else { "" };
        let log = |name: &str| format!("--output={pattern}/{name}.log");
        let (array, cluster) = self.sbatch(
            [format!("--job-name=shrink-{name}"), log("%A-shard-%a")],
            vec![format!("--array=1-{shards}")],
            &format!("{command}{threads} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\""),
        )?;
        // It follows a failure too, and then says what is missing.
        let mut order = vec![format!("--dependency=afterany:{array}")];
        order.extend(cluster.map(|cluster| format!("--clusters={cluster}")));
        let (merge, _) = self
            .sbatch(["--job-name=shrink-merge".into(), log("%j-merge")], order, &format!("{command}{threads} --merge"))
            .map_err(|error| error.remedy(format!("the {unit}s are submitted, as job {array}; when it is over, give --merge in place of --slurm")))?;
        let text = format!(
            "Submitted {} as array job {array}, and the merge as job {merge}. Their logs go to {}.\n",
            counted(runs as u64, unit),
            logs.display()
        );
        let object = json!({"run_count": runs, "shards": shards, "array_job": array.to_string(), "merge_job": merge.to_string()});
        console.report(output, &text, object, &[]);
        Ok(())
    }

    /// It would make an array of the merge too.
    fn refuse_an_array(&self) -> Result<()> {
        let is_array = |option: &&String| option.starts_with("--arr") || option.starts_with("-a");
        let Some(option) = self.sbatch.iter().find(is_array) else { return Ok(()) };
        let fault = format!("--sbatch cannot be `{option}`, as --slurm makes its own array");
        Err(Error::usage(fault).remedy("give --shards for its size"))
    }

    /// Returns the job's number, and its cluster if one was chosen. The user's options override the `usual` ones, and not the `needed`.
    fn sbatch(
        &self,
        usual: [String; 2],
        needed: Vec<String>,
        script: &str,
    ) -> Result<(u64, Option<String>)> {
        let failed = |cause| {
            Error::new(format!("cannot run sbatch: {cause}")).remedy("run this on a node that can submit to Slurm, or use --shard with another scheduler")
        };
        let mut sbatch = Command::new("sbatch");
        sbatch.args(usual).args(&self.sbatch).args(needed).arg("--parsable");
        let mut child =
            sbatch.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(failed)?;
        // If it has refused an option and gone, its own message says more.
        let _ = child.stdin.take().map(|mut input| writeln!(input, "#!/bin/sh\n{script}"));
        let printed = child.wait_with_output().map_err(failed)?.stdout;
        let printed = String::from_utf8_lossy(&printed);
        let mut fields = printed.lines().next().unwrap_or_default().split(';');
        let number = fields.next().unwrap_or_default().parse();
        number.map(|number| (number, fields.next().map(String::from))).map_err(|_| {
            Error::new("sbatch submitted no job")
                .remedy("see its message above, and check each --sbatch")
        })
    }
}

/// In the name of a log, Slurm fills in what follows a %, unless it has a backslash.
fn log_pattern(folder: &Path) -> Result<String> {
    let name = folder.to_string_lossy();
    if name.contains('\\') {
        let error = Error::usage("has a backslash, which Slurm cannot write logs under");
        return Err(error.in_file(folder).remedy("give -o another name"));
    }
    Ok(name.replace('%', "%%"))
}

fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// How this process was started, for a shell, without the flags for Slurm.
fn own_command(folder: &Path) -> Result<String> {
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
            _ => words.push(quoted(&word)),
        }
    }
    Ok(format!("cd {} && exec {}", quoted(&folder.to_string_lossy()), words.join(" ")))
}

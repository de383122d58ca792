//! `shrink init`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::Console;
use super::among::among;
use super::trace_args::TraceArgs;
use crate::base::error::{Error, Result, is_standard_stream};
use crate::base::units::Capacity;
use crate::base::units::human::counted;
use crate::interop::starter::{self, Draft, Example, Template};
use crate::model::scenario::{Document, schema_text};
use crate::store::atomic::Output;
use crate::store::paths::{names_a_folder, refuse_overwriting};

const SCHEMA_FILE: &str = "scenario.schema.json";

/// Write a scenario to start from: an example, or one for a trace, a template, a Topology Zoo file or a SimGrid platform
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink init --example web\n  shrink init day.pcap.zst -o net.toml\n  shrink init --template fat-tree --size 4 -o net.toml\n  shrink init Abilene.graphml -o net.toml",
    group = clap::ArgGroup::new("source").required(true).args(["inputs", "example", "template", "schema"])
)]
pub(super) struct Args {
    /// Traces, or one topology as GraphML, GML or a SimGrid platform
    #[arg(value_name = "TRACE|TOPOLOGY")]
    inputs: Vec<PathBuf>,
    /// A scenario that is ready to run, with its trace beside it
    #[arg(long, value_name = "NAME", value_parser = example(), conflicts_with = "capacity")]
    example: Option<Example>,
    /// A network of long-lived flows
    #[arg(long, value_name = "NAME", value_parser = among::<Template>(Template::NAMES))]
    template: Option<Template>,
    /// A dumbbell's pairs of hosts, a parking lot's links, or a fat tree's pods [default: 2, 3, 4]
    #[arg(long, value_name = "N", requires = "template")]
    size: Option<u32>,
    /// The capacity of each link [default: from the input, or 100Mbps for a template]
    #[arg(long, value_name = "RATE")]
    capacity: Option<Capacity>,
    /// Write the JSON Schema of scenarios instead
    #[arg(long)]
    schema: bool,
    /// The scenario to write, with the schema beside it; `-` is standard output [default: NAME.toml for an example, else -]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reading: TraceArgs,
}

fn example() -> impl TypedValueParser<Value = Example> {
    let find = |name: String| Example::all().find(|example| example.name == name).ok_or("");
    PossibleValuesParser::new(Example::all().map(|example| example.name)).try_map(find)
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { inputs, example, template, size, capacity, schema, output, force, reading } =
            self;
        let output = place(output, example)?;
        refuse_overwriting(&output, &inputs)?;
        if schema {
            save_all(&[(output.clone(), schema_text().as_bytes())], force)?;
            let object = json!({"files": [output.to_string_lossy()]});
            console.report(&output, "Wrote the schema.\n", object, &[]);
            return Ok(());
        }
        let Draft { text, warnings } = match (example, template, inputs.as_slice()) {
            (Some(example), ..) => Draft { text: example.scenario(), warnings: Vec::new() },
            (_, Some(template), _) => template.draft(size, capacity)?,
            (.., [only]) if starter::is_topology(only) => starter::from_topology(only, capacity)?,
            (.., traces) => {
                refuse_a_name(traces)?;
                starter::from_trace(traces, &reading.into_options(console)?, capacity, &output)?
            }
        };
        let scenario = Document::parse(text.clone(), Path::new("the new scenario"))?.check()?;
        let files = save(&output, &text, example.into_iter().flat_map(Example::traces), force)?;
        let [nodes, links, groups] =
            [scenario.nodes, scenario.links.count(), scenario.groups.len()]
                .map(|count| count as u64);
        let mut summary = match example {
            Some(_) => format!("Wrote {}.\n", files.join(", ")),
            None => format!(
                "Wrote {}, {} and {}.\n",
                counted(nodes, "node"),
                counted(links, "link"),
                counted(groups, "group")
            ),
        };
        if !is_standard_stream(&output) {
            let command = if text.contains("\n[sweep") { "sweep" } else { "predict" };
            let name = output.to_string_lossy();
            let name = shlex::try_quote(&name).unwrap_or_default();
            summary += &format!("Read its comments, then run: shrink {command} {name} -o out/\n");
        }
        let object = json!({"nodes": nodes, "links": links, "groups": groups, "files": files});
        console.report(&output, &summary, object, &warnings);
        Ok(())
    }
}

/// An example may be given a folder to go into.
fn place(output: Option<PathBuf>, example: Option<Example>) -> Result<PathBuf> {
    let Some(example) = example else { return Ok(output.unwrap_or("-".into())) };
    let name = format!("{}.toml", example.name);
    match output {
        None => Ok(name.into()),
        Some(path) if is_standard_stream(&path) && example.traces().next().is_some() => {
            Err(Error::usage(format!(
                "the example `{}` has a trace too, so it cannot go to standard output",
                example.name
            ))
            .remedy("give -o a file or a folder"))
        }
        Some(path) if names_a_folder(&path) => Ok(path.join(name)),
        Some(path) => Ok(path),
    }
}

/// Of a template or an example, given as if it were a file.
fn refuse_a_name(inputs: &[PathBuf]) -> Result<()> {
    let [only] = inputs else { return Ok(()) };
    let flag = match only.to_str().filter(|_| !only.exists()) {
        Some(name) if name.parse::<Template>().is_ok() => "--template",
        Some(name) if Example::all().any(|example| example.name == name) => "--example",
        _ => return Ok(()),
    };
    Err(Error::usage("is no file").in_file(only).remedy(format!("give {flag} {}", only.display())))
}

/// The scenario, with its schema and any trace beside it. Returns their names.
fn save(
    output: &Path,
    text: &str,
    traces: impl Iterator<Item = (&'static str, &'static [u8])>,
    force: bool,
) -> Result<Vec<String>> {
    let has_schema = !is_standard_stream(output) && (output.is_file() || !output.exists());
    let text = if has_schema { format!("#:schema ./{SCHEMA_FILE}\n{text}") } else { text.into() };
    let mut files = vec![(output.to_owned(), text.as_bytes())];
    files.extend(traces.map(|(name, contents)| (output.with_file_name(name), contents)));
    let (schema, contents) = (output.with_file_name(SCHEMA_FILE), schema_text());
    if has_schema && !schema.exists() {
        files.push((schema, contents.as_bytes()));
    }
    save_all(&files, force)?;
    Ok(files.iter().map(|(path, _)| path.to_string_lossy().into_owned()).collect())
}

/// None is written unless all can be.
fn save_all(files: &[(PathBuf, &[u8])], force: bool) -> Result<()> {
    let stage = |(path, contents): &(PathBuf, &[u8])| {
        let would_change = || fs::read(path).is_ok_and(|earlier| earlier != *contents);
        if !force && !is_standard_stream(path) && path.is_file() && would_change() {
            return Err(Error::new("exists already, and may hold your edits")
                .in_file(path)
                .remedy("give -o another place, or add --force"));
        }
        Output::holding(path, contents)
    };
    files.iter().map(stage).collect::<Result<Vec<_>>>()?.into_iter().try_for_each(Output::commit)
}

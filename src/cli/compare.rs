//! `shrink compare`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::{MethodArgs, SetupArgs, announced, command_line, key_and_value, split_list};
use super::{Console, table};
use crate::base::error::{Error, Result};
use crate::model::outcome::Difference;
use crate::study::{Compare, CompareInput, Method, Variant, overrides_of};

/// Set result folders, or variants of one scenario, side by side
#[derive(clap::Args)]
#[command(
    after_help = "Each variant has the budget to itself, and all see the same sample.\n\nExamples:\n  shrink compare day.pcap.zst --vary link.capacity=1Gbps,2.5Gbps -o upgrade/\n  shrink compare net.toml --vary queue=droptail,codel --vary growth=1,1.5\n  shrink compare before/ after/",
    mut_arg("inputs", |arg| arg.value_name("FOLDER|SCENARIO|TRACE").help("Result folders or, with --vary, a scenario file or traces"))
)]
pub(super) struct Args {
    /// A key of the scenario, or capacity, buffer, queue, rtt, growth or engine, and its values; several give every combination
    #[arg(long, value_name = "KEY=VALUE,VALUE", value_parser = key_and_value)]
    vary: Vec<(String, String)>,
    /// Also write a folder, with comparison.parquet and report.html
    #[arg(long, short, value_name = "FOLDER")]
    output: Option<PathBuf>,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { vary, output, setup, method } = self;
        let (folders, method) = (setup.inputs().to_vec(), Method::from(method));
        let varies_capacity = vary.iter().any(|(key, _)| key.ends_with("capacity"));
        let setup = if varies_capacity {
            setup.into_setup_if(true, console)
        } else {
            setup.into_setup(console)
        }?;
        let setup = announced(setup, console);
        let input = if vary.is_empty() {
            let has_flags = !setup.overrides.is_empty()
                || !setup.options.are_default()
                || method != Method::default();
            if has_flags || setup.flows != folders || folders.iter().any(|path| path.is_file()) {
                return Err(Error::usage("there is nothing to vary")
                    .remedy("add --vary KEY=ONE,OTHER, or name only result folders"));
            }
            CompareInput::Folders(folders)
        } else {
            CompareInput::Variants(Box::new(setup), method, variants(&vary)?)
        };
        let compare =
            Compare { input, threads: console.threads(), output, command: Some(command_line()) };
        let compared = console.with_progress(|bar| compare.run_with(&|share| bar.show(share)))?;
        let mut notes = compared.notes();
        notes.extend(
            compare.output.as_deref().map(|folder| ("Results".into(), table::with_report(folder))),
        );
        let mut object = compared.to_json();
        object["metrics"] = compared.differences.iter().map(metric_row).collect();
        let text = format!("{}\n{}", table::aligned(&compared.table()), table::notes(notes));
        console.report(Path::new(""), &text, object, &compared.warnings());
        Ok(())
    }
}

fn metric_row(row: &Difference) -> serde_json::Value {
    let (mut object, (change, noise)) =
        (table::metric_row(row.scope, &row.name, &row.estimate), row.change.unzip());
    object["variant"] = json!(row.variant);
    object["difference"] = json!(change);
    object["noise"] = json!(noise);
    object["within_noise"] = json!(row.is_within_noise());
    object
}

/// Every combination, with the last key changing fastest.
fn variants(vary: &[(String, String)]) -> Result<Vec<Variant>> {
    let mut variants = vec![Variant::default()];
    for (key, values) in vary {
        let values = split_list(values);
        let refuse = |fault: &str, remedy: &str| {
            Err(Error::usage(format!("--vary {key}: {fault}")).remedy(remedy))
        };
        if key == "traffic.flows" {
            return refuse(
                "variants share one trace",
                "run `shrink predict` on each trace, and compare the folders",
            );
        }
        if values.contains(&"") {
            return refuse("a value is empty", "write it as in link.capacity=1Gbps,2.5Gbps");
        }
        if variants.len() * values.len() > Compare::MAX {
            let fault = format!("that makes over {} variants", Compare::MAX);
            return refuse(&fault, "list fewer values");
        }
        let with = |variant: &Variant, value: &str| {
            // A value such as 1Gbps speaks for itself, and a bare number does not.
            let is_plain = value.parse::<f64>().is_ok()
                || value.parse::<bool>().is_ok()
                || value.starts_with(['[', '{']);
            let own = if is_plain {
                format!("{}={value}", key.rsplit('.').next().unwrap_or(key))
            } else {
                value.into()
            };
            let label = match variant.label.as_str() {
                "" => own,
                earlier => format!("{earlier}, {own}"),
            };
            let overrides = [variant.overrides.clone(), overrides_of(key, value)].concat();
            Variant { label, overrides }
        };
        variants = variants
            .iter()
            .flat_map(|variant| values.iter().map(|value| with(variant, value)))
            .collect();
    }
    Ok(variants)
}

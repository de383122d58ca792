//! The `[sweep]` table, which only `shrink sweep` reads.

use serde_json::Value;

use super::Document;
use super::place::Place;
use crate::base::error::Result;
use crate::base::scale::{Alpha, Law};
use crate::base::settings::{apply, unscaled_table};
use crate::base::units::Decimal;
use crate::model::factorial::{DesignKind, DesignRequest, Factor, MAX_RUNS};

#[apply(unscaled_table)]
pub(crate) struct SweepTable {
    /// Each key and its values.
    factor: Vec<FactorTable>,
    /// Which combinations of values are run.
    design: Option<DesignKind>,
    /// Of a Latin hypercube, or of a fraction.
    #[schemars(range(min = 1, max = MAX_RUNS))]
    runs: Option<usize>,
    /// As in D=ABC.
    generators: Vec<String>,
    /// How often each combination is run. Default: 1.
    #[schemars(range(min = 1, max = MAX_RUNS))]
    repeats: Option<usize>,
    /// Whether each run has a seed of its own.
    pub own_seeds: bool,
    /// Whether a run is a replay, and not a prediction.
    pub replay: bool,
    /// For each run.
    #[schemars(with = "Option<f64>", range(max = 1), extend("exclusiveMinimum" = 0))]
    pub alpha: Option<Alpha>,
    pub law: Option<Law>,
    /// For each run.
    #[schemars(range(min = 1, max = i64::MAX))]
    pub budget: Option<u64>,
    /// The metrics to show.
    pub responses: Vec<String>,
}

#[apply(unscaled_table)]
struct FactorTable {
    /// As for --vary.
    #[schemars(example = &"link.capacity")]
    key: String,
    /// Default: the key.
    name: Option<String>,
    /// To choose from.
    values: Option<Vec<Value>>,
    /// Or else its two ends.
    range: Option<[Value; 2]>,
    /// Whether the range is even in the logarithm.
    logarithmic: bool,
}

impl SweepTable {
    pub fn read(document: &Document) -> Result<(Self, DesignRequest)> {
        document.with_table("sweep", |keys| {
            let table = keys.over(&SweepTable::default())?;
            let factors = table.factor.iter().zip(keys.at("factor").members());
            let factors =
                factors.map(|(factor, keys)| factor.checked(&keys)).collect::<Result<_>>()?;
            let SweepTable { design: kind, runs, generators, repeats, .. } = table.clone();
            Ok((table, DesignRequest { factors, kind, runs, generators, repeats }))
        })
    }
}

impl FactorTable {
    fn checked(&self, keys: &Place<'_>) -> Result<Factor> {
        let (key, name) = (&self.key, self.name.as_ref().unwrap_or(&self.key));
        let written = |value: &Value| match value.as_str() {
            Some(path) if key == "trace" => keys.document.folder().join(path).display().to_string(),
            Some(text) if text.parse::<toml_edit::Value>().is_err() => text.into(),
            _ => on_one_line(value),
        };
        match (&self.values, &self.range) {
            (Some(values), None) => Factor::listed(name, key, values.iter().map(written).collect())
                .map_err(|error| keys.at("values").blame(error)),
            (None, Some([low, high])) => {
                Factor::ranging(name, key, [&written(low), &written(high)], self.logarithmic)
                    .ok_or_else(|| {
                        keys.at("range").refuse(
                            "is not between two quantities of one kind",
                            "write it as in [\"10ms\", \"200ms\"]; a logarithmic one stays above 0",
                        )
                    })
            }
            _ => Err(keys.at("key").refuse(
                "needs either `values`, or a `range` with two ends",
                "add a line such as values = [\"1Gbps\", \"2.5Gbps\"]",
            )),
        }
    }
}

/// As `--set` takes it.
fn on_one_line(value: &Value) -> String {
    match value {
        Value::Array(members) => {
            format!("[{}]", Vec::from_iter(members.iter().map(on_one_line)).join(", "))
        }
        Value::Object(table) => {
            let field = |(key, value): (&String, _)| {
                format!("{} = {}", toml_edit::Key::new(key), on_one_line(value))
            };
            format!("{{ {} }}", Vec::from_iter(table.iter().map(field)).join(", "))
        }
        Value::String(text) => toml_edit::Value::from(text).to_string(),
        _ => value
            .as_f64()
            .filter(|_| value.is_f64())
            .map_or(value.to_string(), |number| Decimal(number).to_string()),
    }
}

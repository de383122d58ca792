//! The `[sweep]` table, which only `shrink sweep` reads.

use super::Document;
use super::keys::Keys;
use crate::base::error::Result;
use crate::base::scale::{Alpha, Law};
use crate::model::factorial::{DesignKind, DesignRequest, Factor, MAX_RUNS};

#[derive(Default)]
pub(crate) struct SweepKeys {
    pub brief: DesignRequest,
    pub is_replay: bool,
    pub has_own_seeds: bool,
    pub alpha: Option<Alpha>,
    pub law: Option<Law>,
    pub budget: Option<u64>,
    pub responses: Vec<String>,
}

impl Document {
    pub fn sweep(&self) -> Result<SweepKeys> {
        let keys = self.top()?.table("sweep")?.allow(&[
            "factor",
            "design",
            "runs",
            "generators",
            "repeats",
            "own_seeds",
            "replay",
            "alpha",
            "law",
            "budget",
            "responses",
        ])?;
        let count = |key| Ok(keys.whole(key, 1..=MAX_RUNS as u64)?.map(|count| count as usize));
        let texts = |key| Ok(keys.texts(key)?.into_iter().map(String::from).collect());
        Ok(SweepKeys {
            brief: DesignRequest {
                factors: keys
                    .tables("factor")?
                    .into_iter()
                    .map(read_factor)
                    .collect::<Result<_>>()?,
                kind: keys.one_of("design", &DesignKind::NAMED)?,
                runs: count("runs")?,
                generators: texts("generators")?,
                repeats: count("repeats")?,
            },
            is_replay: keys.flag("replay")?.unwrap_or(false),
            has_own_seeds: keys.flag("own_seeds")?.unwrap_or(false),
            alpha: keys.parsed("alpha")?,
            law: keys.parsed("law")?,
            budget: keys.whole("budget", 1..=i64::MAX as u64)?,
            responses: texts("responses")?,
        })
    }
}

fn read_factor(keys: Keys<'_>) -> Result<Factor> {
    let keys = keys.allow(&["key", "name", "values", "range", "logarithmic"])?;
    let key = keys.name("key", "\"link.capacity\"")?;
    let name = keys.text("name")?.unwrap_or(key);
    match (keys.written("values")?, keys.written("range")?.as_deref()) {
        (Some(mut values), None) => {
            if key == "trace" {
                let beside = |path: &str| keys.document().folder().join(path).display().to_string();
                values = keys.texts("values")?.into_iter().map(beside).collect();
            }
            Factor::listed(name, key, values).map_err(|error| keys.blame("values", error))
        }
        (None, Some([low, high])) => {
            Factor::ranging(name, key, [low, high], keys.flag("logarithmic")?.unwrap_or(false))
                .ok_or_else(|| {
                    keys.refuse(
                        "range",
                        "is not between two quantities of one kind",
                        "write it as in [\"10ms\", \"200ms\"]; a logarithmic one stays above 0",
                    )
                })
        }
        _ => Err(keys.refuse(
            "key",
            "needs either `values`, or a `range` with two ends",
            "add a line such as values = [\"1Gbps\", \"2.5Gbps\"]",
        )),
    }
}

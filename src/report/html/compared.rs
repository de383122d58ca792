//! Several runs, and how each differs from the first.

use serde_json::{Value, json};

use super::ReportedRun;
use crate::method::extrapolate::{ComparedRun, Randomness, differences};
use crate::model::outcome::{Difference, Metric, Scope, Warning, WarningCode};
use crate::report::text::assumptions::DEFAULT_BUFFER;
use crate::report::text::comparison::{OF_FARM, OF_FLOWS, OF_GROUP, OF_LINK, change};
use crate::report::text::tables::Rows;
use crate::report::text::{figure, method};

const MAX_LINKS: usize = 3;
const MAX_GROUPS: usize = 12;

pub(crate) struct Compared {
    pub runs: Vec<ReportedRun>,
    /// Whether they saw the same sample.
    pub is_paired: bool,
    pub differences: Vec<Difference>,
    pub command: Option<String>,
}

/// A figure that is worth showing, and its place in each run.
pub(super) struct Headline<'a> {
    pub label: String,
    pub metric: Metric,
    pub is_of_group: bool,
    pub cells: Vec<Option<&'a Difference>>,
}

impl Compared {
    pub fn new(mut runs: Vec<ReportedRun>, is_paired: bool, command: Option<String>) -> Self {
        for index in 1..runs.len() {
            if runs[..index].iter().any(|earlier| earlier.label == runs[index].label) {
                runs[index].label += &format!(" ({})", index + 1);
            }
        }
        let compared = runs.iter().map(|run| ComparedRun {
            label: &run.label,
            outcome: &run.outcome,
            ideal: &run.ideal,
            randomness: Randomness::of(&run.record, &run.outcome),
            shares_input: origin_and_length(run) == origin_and_length(&runs[0]),
        });
        let differences = differences(&compared.collect::<Vec<_>>(), is_paired);
        Self { differences, runs, is_paired, command }
    }

    pub fn inputs(&self) -> Vec<String> {
        distinct(self.runs.iter().flat_map(|run| run.record.inputs.iter().cloned()))
    }

    /// The most congested link of each run.
    pub(super) fn links(&self) -> Vec<&str> {
        let outcomes = self.runs.iter().map(|run| &run.outcome);
        let busiest =
            outcomes.filter_map(|own| Some(own.links_by_congestion().first()?.name.as_str()));
        distinct(busiest).into_iter().take(MAX_LINKS).collect()
    }

    pub(super) fn headlines(&self) -> Vec<Headline<'_>> {
        let links = self.links();
        let of_links = links.iter().flat_map(|link| {
            OF_LINK.map(|(label, metric)| (format!("{label} {link}"), Scope::Link, *link, metric))
        });
        let farms = self.runs[0].outcome.in_scope(Scope::Farm).take(MAX_LINKS);
        let of_farms = farms.flat_map(|farm| {
            OF_FARM.map(|(label, metric)| {
                (format!("{label} {}", farm.name), Scope::Farm, farm.name.as_str(), metric)
            })
        });
        let of_flows =
            OF_FLOWS.map(|(label, metric)| (label.to_owned(), Scope::All, "all", metric));
        let groups = Vec::from_iter(self.runs[0].outcome.in_scope(Scope::Group).take(MAX_GROUPS));
        let of_groups = groups.iter().filter(|_| groups.len() > 1).flat_map(|group| {
            OF_GROUP.map(|(label, metric)| {
                (format!("{label} {}", group.name), Scope::Group, group.name.as_str(), metric)
            })
        });
        let headline = |(label, scope, name, metric): (String, Scope, &str, Metric)| {
            let rows = self.differences.iter().filter(|row| row.estimate.metric == metric);
            let rows = Vec::from_iter(rows.filter(|row| row.scope == scope && row.name == name));
            let cell =
                |run: &ReportedRun| rows.iter().copied().find(|row| row.variant == run.label);
            let cells = self.runs.iter().map(cell);
            Headline { label, metric, is_of_group: scope == Scope::Group, cells: cells.collect() }
        };
        let has_flows = self.runs.iter().any(|run| run.outcome.overall(Metric::FctMean).is_some());
        let says_something = |headline: &Headline<'_>| match headline.metric {
            Metric::FlowsUnfinished if !has_flows => {
                headline.cells.iter().flatten().any(|cell| cell.estimate.value > Some(0.0))
            }
            _ => headline.cells.iter().flatten().any(|cell| cell.estimate.value.is_some()),
        };
        let all = of_flows.into_iter().chain(of_groups).chain(of_links).chain(of_farms);
        all.map(headline).filter(says_something).collect()
    }

    /// A column for each run.
    pub fn table(&self) -> Rows {
        let cell = |cell: &Option<&Difference>| match cell
            .map(|cell| (figure(&cell.estimate), change(cell)))
        {
            Some((figure, Some(change))) => format!("{figure} ({change})"),
            Some((figure, None)) => figure,
            None => "-".into(),
        };
        let headings =
            [String::new()].into_iter().chain(self.runs.iter().map(|run| run.label.clone()));
        let rows = self
            .headlines()
            .into_iter()
            .map(|row| [row.label].into_iter().chain(row.cells.iter().map(cell)).collect());
        [headings.collect()].into_iter().chain(rows).collect()
    }

    pub fn notes(&self) -> Vec<(String, String)> {
        let pairing = match (self.runs.iter().all(|run| run.record.is_full()), self.is_paired) {
            (true, _) => {
                "every flow was replayed, so the noise is what another seed, or what the trace leaves open, would change"
            }
            (false, true) => {
                "all saw the same sample, so much of their error cancels in the differences"
            }
            (false, false) => {
                "they saw different samples, so their errors add up in the differences"
            }
        };
        let methods = distinct(self.runs.iter().map(|run| method::name(&run.record))).join("; ");
        let noise = format!("changes are against {}; {pairing}", self.runs[0].label);
        let mut notes = vec![("Method".into(), methods), ("Noise".into(), noise)];
        notes.extend(self.note_on_buffers().map(|note| ("Buffers".into(), note)));
        notes
    }

    /// A default buffer follows the capacity and the round trip, which a reader may not expect.
    pub(super) fn note_on_buffers(&self) -> Option<String> {
        let defaults = self.runs.iter().filter_map(|run| {
            let (_, text) = run.record.assumed.iter().find(|(label, _)| label == "Buffer")?;
            let (buffers, _) = text.split_once(DEFAULT_BUFFER)?;
            let sizes = buffers.split("; ").filter_map(|buffer| Some(buffer.rsplit_once(", ")?.0));
            Some(Vec::from_iter(sizes).join(" and "))
        });
        let sizes = distinct(defaults);
        (sizes.len() > 1).then(|| format!("the buffer is left at its default, and so differs too: {}; set --buffer to keep it the same", sizes.join(", ")))
    }

    /// Each once, with the runs that it is about.
    pub fn warnings(&self) -> Vec<Warning> {
        let all = distinct(self.runs.iter().flat_map(|run| &run.record.warnings));
        let labelled = |warning: &Warning| {
            let warned = self.runs.iter().filter(|run| run.record.warnings.contains(warning));
            let labels = Vec::from_iter(warned.map(|run| run.label.as_str()));
            let lead = if labels.len() < self.runs.len() {
                format!("{}: ", labels.join(", "))
            } else {
                String::new()
            };
            Warning { message: lead + &warning.message, ..warning.clone() }
        };
        let traffic = |run: &ReportedRun| (origin_and_length(run), run.record.times()[1]);
        let other = self.runs.iter().find(|run| traffic(run) != traffic(&self.runs[0])).map(|run| {
            Warning::new(WarningCode::OtherTraffic, format!("{} is of another trace or `duration` than {}, so the differences are not only those of the networks", run.label, self.runs[0].label))
        });
        all.into_iter().map(labelled).chain(other).collect()
    }

    pub fn to_json(&self) -> Value {
        let variants = self.runs.iter().map(|ReportedRun { label, record, .. }| {
            json!({"variant": label, "method": method::name(record), "alpha": record.alpha, "link_transmissions": record.work.link_transmissions})
        });
        json!({"paired": self.is_paired, "variants": variants.collect::<Value>(), "command": self.command, "warnings": self.warnings()})
    }
}

fn origin_and_length(run: &ReportedRun) -> Option<(Option<i64>, f64)> {
    run.record.trace.as_ref().map(|trace| (trace.origin_unix_ns, trace.length))
}

pub(super) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

//! The figures of a result that are worth showing, as rows of text.

use super::figure;
use crate::base::sorting::SortByNumber;
use crate::model::outcome::{Metric, MetricSet, Outcome, Scope};

const LINK_COLUMNS: [(&str, Metric); 5] = [
    ("throughput", Metric::Throughput),
    ("utilization", Metric::Utilization),
    ("drop rate", Metric::DropRate),
    ("queue delay", Metric::QueueDelayMean),
    ("queue p99", Metric::QueueP99),
];

const TRANSFER_COLUMNS: [(&str, Metric); 5] = [
    ("completed", Metric::FlowsCompleted),
    ("unfinished", Metric::FlowsUnfinished),
    ("fct mean", Metric::FctMean),
    ("fct p50", Metric::FctP50),
    ("fct p99", Metric::FctP99),
];

const SIZE_COLUMNS: [(&str, Metric); 5] = [
    ("completed", Metric::FlowsCompleted),
    ("fct p50", Metric::FctP50),
    ("fct p99", Metric::FctP99),
    ("slowdown mean", Metric::SlowdownMean),
    ("slowdown p99", Metric::SlowdownP99),
];
const EXCHANGE_COLUMNS: [(&str, Metric); 5] = [
    ("completed", Metric::ExchangesCompleted),
    ("unfinished", Metric::ExchangesUnfinished),
    ("response mean", Metric::ResponseTimeMean),
    ("response p50", Metric::ResponseTimeP50),
    ("response p99", Metric::ResponseTimeP99),
];
const DATAGRAM_COLUMNS: [(&str, Metric); 4] = [
    ("sent", Metric::DatagramsSent),
    ("loss", Metric::DatagramLossRate),
    ("delay mean", Metric::DatagramDelayMean),
    ("delay p99", Metric::DatagramDelayP99),
];

const FARM_COLUMNS: [(&str, Metric); 5] = [
    ("utilization", Metric::Utilization),
    ("requests/s", Metric::RequestRate),
    ("wait", Metric::QueueDelayMean),
    ("response mean", Metric::ResponseTimeMean),
    ("response p99", Metric::ResponseTimeP99),
];

/// The first row holds the headings, and the first column the names.
pub(crate) type Rows = Vec<Vec<String>>;

/// The `max_rows` that are most congested.
pub(crate) fn links(outcome: &Outcome, max_rows: usize) -> Rows {
    let links = outcome.links_by_congestion();
    let has_marks = links.iter().any(|link| link.value(Metric::MarkRate) > Some(0.0));
    let mut columns = LINK_COLUMNS.to_vec();
    columns.extend(has_marks.then_some(("mark rate", Metric::MarkRate)));
    grid("link", &links, max_rows, None, &columns)
}

/// A table for each kind of traffic that there is, with at most so many groups: the busiest.
pub(crate) fn flows(outcome: &Outcome, max_rows: usize) -> Vec<Rows> {
    let mut columns = vec![("active", Metric::ActiveFlowsMean)];
    let is_positive = |metric| outcome.overall(metric).is_some_and(|value| value > 0.0);
    if is_positive(Metric::FlowsCompleted) || is_positive(Metric::FlowsUnfinished) {
        columns.extend(TRANSFER_COLUMNS);
    }
    if outcome.overall(Metric::FlowThroughputMean).is_some() {
        columns.push(("long-lived rate", Metric::FlowThroughputMean));
    }
    let of_transfers =
        [("congestion delay", Metric::CongestionDelayMean), ("bytes x hops", Metric::ByteHops)];
    columns
        .extend(of_transfers.into_iter().filter(|&(_, metric)| outcome.overall(metric).is_some()));
    let mut groups: Vec<&MetricSet> = outcome.in_scope(Scope::Group).collect();
    if groups.len() > max_rows {
        let goodput = |group: &MetricSet| group.value(Metric::Goodput).unwrap_or(0.0);
        groups.sort_by_number(|item| -goodput(item));
    }
    let groups = if groups.len() > 1 { &groups[..] } else { &[] };
    let table =
        |heading, columns: &[_]| grid(heading, groups, max_rows, outcome.all_flows(), columns);
    let mut tables = vec![table("flows", &columns)];
    let sizes = Vec::from_iter(
        outcome.in_scope(Scope::Size).filter(|class| class.value(Metric::FctMean).is_some()),
    );
    if sizes.len() > 1 {
        tables.push(grid("size", &sizes, sizes.len(), outcome.all_flows(), &SIZE_COLUMNS));
    }
    if is_positive(Metric::ExchangesCompleted) || is_positive(Metric::ExchangesUnfinished) {
        tables.push(table("exchanges", &EXCHANGE_COLUMNS));
    }
    if is_positive(Metric::DatagramsSent) {
        tables.push(table("datagrams", &DATAGRAM_COLUMNS));
    }
    let farms: Vec<&MetricSet> = outcome.in_scope(Scope::Farm).collect();
    tables.extend((!farms.is_empty()).then(|| grid("farm", &farms, max_rows, None, &FARM_COLUMNS)));
    tables
}

fn grid(
    heading: &str,
    subjects: &[&MetricSet],
    max_rows: usize,
    total: Option<&MetricSet>,
    columns: &[(&str, Metric)],
) -> Rows {
    let row = |subject: &MetricSet| {
        let cells =
            columns.iter().map(|&(_, metric)| subject.estimate(metric).map_or("-".into(), figure));
        [subject.name.clone()].into_iter().chain(cells).collect()
    };
    let headings = [heading].into_iter().chain(columns.iter().map(|(name, _)| *name));
    let mut rows: Rows = vec![headings.map(String::from).collect()];
    rows.extend(subjects.iter().copied().take(max_rows).map(row));
    if subjects.len() > max_rows {
        rows.push(vec![format!("({} more)", subjects.len() - max_rows)]);
    }
    rows.extend(total.map(row));
    rows
}

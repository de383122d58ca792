//! A difference between two runs, in words.

use crate::base::stats::ratio;
use crate::base::units::{human, significant};
use crate::model::outcome::{Difference, Metric};

/// What is shown of all flows, of a group, of a link, and of a farm.
pub(crate) const OF_FLOWS: [(&str, Metric); 7] = [
    ("fct mean", Metric::FctMean),
    ("fct p50", Metric::FctP50),
    ("fct p99", Metric::FctP99),
    ("unfinished", Metric::FlowsUnfinished),
    ("response p99", Metric::ResponseTimeP99),
    ("long-lived rate", Metric::FlowThroughputMean),
    ("datagram loss", Metric::DatagramLossRate),
];
pub(crate) const OF_GROUP: [(&str, Metric); 4] = [
    ("fct mean", Metric::FctMean),
    ("response p99", Metric::ResponseTimeP99),
    ("long-lived rate", Metric::FlowThroughputMean),
    ("datagram loss", Metric::DatagramLossRate),
];
pub(crate) const OF_LINK: [(&str, Metric); 3] = [
    ("utilization", Metric::Utilization),
    ("queue delay", Metric::QueueDelayMean),
    ("drop rate", Metric::DropRate),
];

pub(crate) const OF_FARM: [(&str, Metric); 3] = [
    ("utilization", Metric::Utilization),
    ("requests/s", Metric::RequestRate),
    ("response mean", Metric::ResponseTimeMean),
];

/// As a share of the first run's figure.
pub(crate) fn change(difference: &Difference) -> Option<String> {
    let ((change, noise), value) = difference.change.zip(difference.estimate.value)?;
    let sign = if change < 0.0 { "-" } else { "+" };
    let size = match ratio(change.abs(), value - change) {
        _ if change == 0.0 => return Some("same".into()),
        Some(share) if share >= 9.0 => format!("{}x", human::number(significant(share + 1.0, 2))),
        Some(share) => format!("{sign}{}", human::percent(significant(share, 2))),
        None => "up from 0".into(),
    };
    Some(if change.abs() <= noise { format!("{size}, within noise") } else { size })
}

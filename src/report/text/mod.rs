//! Results in words and human units, as both the terminal and the report show them.

pub(crate) mod assumptions;
pub(crate) mod comparison;
#[cfg(target_os = "linux")]
pub(crate) mod guest;
pub(crate) mod likeness;
pub(crate) mod method;
pub(crate) mod scaled_links;
pub(crate) mod search;
pub(crate) mod sweep;
pub(crate) mod tables;

use crate::base::units::{human, significant};
use crate::model::outcome::{Estimate, Metric, Target, Verdict};

/// A narrower bar is within the rounding of its figure.
const MIN_SHOWN_WIDTH: f64 = 0.005;

pub(crate) fn in_units(metric: Metric, value: f64) -> String {
    match metric.unit() {
        "fraction" => human::percent(value),
        "s" => human::time(value),
        "bit/s" => human::rate(value),
        "bytes" => human::bytes(value),
        _ if value >= 100.0 => human::count(value.round() as u64),
        _ => human::number(value),
    }
}

/// With the longer side of its interval.
pub(crate) fn figure(&Estimate { metric, value, interval }: &Estimate) -> String {
    let in_units = |value| in_units(metric, value);
    match (value, interval) {
        // A ± would hide that it is far longer on one side.
        (Some(value), Some((low, high))) if high > 2.0 * value && low > 0.0 => {
            let (low, high) = (significant(low, 2).min(value), significant(high, 2));
            format!("{} ({} to {})", in_units(value), in_units(low), in_units(high))
        }
        (Some(value), Some((low, high))) if high - low > MIN_SHOWN_WIDTH * value => {
            let half_width = significant((high - value).max(value - low), 2);
            format!("{} ±{}", in_units(value), in_units(half_width))
        }
        (Some(value), _) => in_units(value),
        (None, _) => "-".into(),
    }
}

/// A name from a file must not be able to command the terminal, or to spoil an SVG file.
pub(crate) fn printable(text: &str) -> String {
    text.replace(
        |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    )
}

/// Whether a target is met, by what figure, and where.
pub(crate) fn verdict(verdict: &Verdict) -> String {
    verdict_on(&verdict.target.text, verdict)
}

/// For a reader who does not know the names of the metrics.
pub(crate) fn plain_verdict(verdict: &Verdict) -> String {
    let Target { name, metric, limit, is_upper, .. } = &verdict.target;
    let words = metric.name().replace("fct", "completion_time");
    let what = match words.rsplit_once('_') {
        Some((what, "mean")) => format!("mean {what}"),
        Some((what, "p50")) => format!("median {what}"),
        Some((what, share @ ("p90" | "p99"))) => format!("{}th percentile of {what}", &share[1..]),
        _ => words,
    };
    let of = name.as_ref().map_or(String::new(), |name| format!(" for {name}"));
    let bound =
        format!("{} {}", if *is_upper { "under" } else { "over" }, in_units(*metric, *limit));
    verdict_on(&format!("the target of a {} {bound}{of}", what.replace('_', " ")), verdict)
}

fn verdict_on(text: &str, verdict: &Verdict) -> String {
    let Verdict { target, name, from, to, unfinished, .. } = verdict;
    if let Some(left_out) = &verdict.left_out {
        return format!("{text} is missed, since {left_out}");
    }
    let [_, Some(value), Some(bad)] = verdict.ends() else {
        return format!("{text} is missed: nothing in this run has that metric");
    };
    let outcome = match (verdict.is_met, target.admits(value)) {
        (true, _) => "is met".into(),
        (false, true) => {
            format!("is missed at the end of its error bar, {}", in_units(target.metric, bad))
        }
        (false, false) => "is missed".into(),
    };
    let place = if target.name.is_none() && target.metric.is_of_links() {
        format!(" on {name}")
    } else {
        String::new()
    };
    let misses = match *unfinished {
        0.0 => String::new(),
        share => format!(
            ", counting the {} that did not finish as misses",
            human::percent(significant(share, 2))
        ),
    };
    let [from, to] = [*from, *to].map(human::time);
    format!("{text} {outcome}: {}{place} from {from} to {to}{misses}", figure(&verdict.estimate()))
}

//! The hour in which a link is fullest. A whole day's mean says little of it.

use std::ops::Range;

use chrono::DateTime;

use super::ReportedRun;
use crate::base::stats::ratio;
use crate::base::units::human;
use crate::model::outcome::{Metric, MetricSet};

const HOUR: f64 = 3600.0;

pub(super) struct BusyHour {
    intervals: Range<usize>,
    /// As in "from 20:00 to 21:00 UTC on 2024-05-01".
    pub when: String,
}

impl BusyHour {
    /// `None` for a run of under two hours.
    pub fn of(run: &ReportedRun, link: &MetricSet) -> Option<Self> {
        let ([_, duration, interval], loads) =
            (run.record.times(), link.series_of(Metric::Utilization)?);
        let width = (HOUR / interval).round() as usize;
        if duration < 2.0 * HOUR || width == 0 {
            return None;
        }
        let (mut sum, mut busiest) = (0.0, (0.0, 0));
        for (last, load) in loads.iter().enumerate() {
            sum += load.unwrap_or(0.0)
                - last.checked_sub(width).and_then(|gone| loads[gone]).unwrap_or(0.0);
            if sum > busiest.0 {
                busiest = (sum, (last + 1).saturating_sub(width));
            }
        }
        let intervals = busiest.1..(busiest.1 + width).min(loads.len());
        let [from, to] = [intervals.start, intervals.end].map(|place| place as f64 * interval);
        let when = match run.record.trace.as_ref().and_then(|trace| trace.origin_unix_ns) {
            Some(origin) => {
                let date = |time: f64| {
                    DateTime::from_timestamp_nanos(origin.saturating_add((time * 1e9) as i64))
                };
                let [start, end] = [from, to].map(|time| date(time).format("%H:%M"));
                format!("from {start} to {end} UTC on {}", date(from).format("%Y-%m-%d"))
            }
            None => format!("from {} to {}", human::time(from), human::time(to)),
        };
        Some(Self { intervals, when })
    }

    /// `None` for a metric that has no series.
    pub fn value(&self, subject: &MetricSet, metric: Metric) -> Option<f64> {
        let (values, weights) = (subject.series_of(metric)?, subject.weights_of(metric));
        let weight = |place: usize| weights.map_or(1.0, |weights| weights[place].unwrap_or(0.0));
        let sum = self.intervals.clone().map(|place| weight(place) * values[place].unwrap_or(0.0));
        ratio(sum.sum(), self.intervals.clone().map(weight).sum())
    }
}

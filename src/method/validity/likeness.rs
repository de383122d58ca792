//! Holds a replay against what its trace itself shows.

use crate::base::stats::{Histogram, ratio};
use crate::model::flow::Observed;
use crate::model::outcome::{FlowResult, Likeness, PairedFigure};

/// By so much may the replay differ, as a factor either way. Chance moves losses most, and load least.
const LOAD_FACTOR: f64 = 1.1;
const TIME_FACTOR: f64 = 1.15;
const PEAK_FACTOR: f64 = 1.3;
const LOSS_FACTOR: f64 = 1.5;
/// Differences that do not count, whatever the factor.
const TRIFLING_SECONDS: f64 = 0.001;
const TRIFLING_BURSTINESS: f64 = 0.05;
const TRIFLING_LOSS_RATE: f64 = 0.002;
const TRIFLING_SEGMENTS: f64 = 10.0;
const SEGMENT_BYTES: f64 = 1448.0;
/// A time scale needs so many windows in the trace.
const MIN_WINDOWS: usize = 8;

/// The flows that a capture observed. Arrays hold the trace's own, then the replay's.
#[derive(Default)]
pub(crate) struct Pairs {
    fct: [Histogram; 2],
    /// Of each flow's mean.
    response_time: [Histogram; 2],
    retransmissions: [f64; 2],
    has_retransmissions: bool,
    segments: f64,
}

impl Pairs {
    /// The capture ended when the run does, so a flow that is unfinished then counts with its age.
    pub fn add(&mut self, observed: Observed, replayed: &FlowResult, duration: f64) {
        let fct = replayed.fct.unwrap_or((duration - replayed.start).max(observed.fct));
        self.fct.iter_mut().zip([observed.fct, fct]).for_each(|(times, time)| times.add(time, 1.0));
        let times = &replayed.response_times;
        if let Some(mean) = ratio(times.iter().sum(), times.len() as f64) {
            self.response_time[0].add(observed.response_time, 1.0);
            self.response_time[1].add(mean, 1.0);
        }
        if let Some(count) = replayed.retransmissions {
            self.retransmissions[0] += f64::from(observed.retransmissions);
            self.retransmissions[1] += count as f64;
            self.segments += replayed.delivered_bytes as f64 / SEGMENT_BYTES;
            self.has_retransmissions = true;
        }
    }

    /// `goodput` is by `interval`. `is_exact` says that the trace's is from its packets.
    pub fn likeness(&self, goodput: [Vec<f64>; 2], interval: f64, is_exact: bool) -> Likeness {
        let mut figures = Vec::new();
        let mut add = |name: &str,
                       scale,
                       unit: &str,
                       values: [Option<f64>; 2],
                       tolerance: Option<(f64, f64)>| {
            let [Some(trace), Some(replay)] = values else { return };
            let is_near = |(factor, trifle): (f64, f64)| {
                trace.max(replay) <= factor * trace.min(replay) || (trace - replay).abs() <= trifle
            };
            figures.push(PairedFigure {
                name: name.into(),
                scale,
                unit: unit.into(),
                trace,
                replay,
                matches: tolerance.map(is_near),
            });
        };
        let means = goodput.each_ref().map(|rates| mean(rates));
        add("goodput_mean", None, "bit/s", means, Some((LOAD_FACTOR, 0.0)));
        for width in
            [1, 10, 100].into_iter().filter(|width| goodput[0].len() / width >= MIN_WINDOWS)
        {
            let scale = Some(width as f64 * interval);
            let windows = goodput
                .each_ref()
                .map(|rates| Vec::from_iter(rates.chunks_exact(width).filter_map(mean)));
            // Else a flow's bytes are spread evenly, which hides its short bursts and all of a capture's pauses.
            let is_telling = is_exact || (width > 1 && self.fct[0].weight() == 0.0);
            let tolerance = |trifle| is_telling.then_some((PEAK_FACTOR, trifle));
            let peaks = windows.each_ref().map(|rates| peak(rates));
            add("goodput_peak", scale, "bit/s", peaks, tolerance(0.0));
            let spreads = windows.each_ref().map(|rates| burstiness(rates));
            add("burstiness", scale, "", spreads, tolerance(TRIFLING_BURSTINESS));
        }
        for (name, times) in [("fct", &self.fct), ("response_time", &self.response_time)] {
            let tolerance = Some((TIME_FACTOR, TRIFLING_SECONDS));
            add(
                &format!("{name}_mean"),
                None,
                "s",
                times.each_ref().map(Histogram::mean),
                tolerance,
            );
            for (suffix, share) in [("p50", 0.5), ("p90", 0.9)] {
                let quantiles = times.each_ref().map(|times| times.quantile(share));
                add(&format!("{name}_{suffix}"), None, "s", quantiles, tolerance);
            }
        }
        let counts = self.retransmissions.map(|count| self.has_retransmissions.then_some(count));
        let trifle = TRIFLING_SEGMENTS.max(TRIFLING_LOSS_RATE * self.segments);
        add("retransmissions", None, "segments", counts, Some((LOSS_FACTOR, trifle)));
        let percentiles = |times: &Histogram| {
            (1..100).filter_map(|percent| times.quantile(f64::from(percent) / 100.0)).collect()
        };
        Likeness {
            matches: figures.iter().all(|figure| figure.matches != Some(false)),
            figures,
            goodput,
            interval,
            fct_percentiles: self.fct.each_ref().map(percentiles),
        }
    }
}

fn mean(values: &[f64]) -> Option<f64> {
    ratio(values.iter().sum(), values.len() as f64)
}

fn peak(values: &[f64]) -> Option<f64> {
    values.iter().copied().reduce(f64::max)
}

/// The coefficient of variation.
fn burstiness(values: &[f64]) -> Option<f64> {
    let centre = mean(values)?;
    let variance =
        mean(&Vec::from_iter(values.iter().map(|value| (value - centre) * (value - centre))))?;
    ratio(variance.sqrt(), centre)
}

//! A replay beside its trace, in words.

use super::tables::Rows;
use crate::base::stats::ratio;
use crate::base::units::{human, significant};
use crate::model::outcome::{Likeness, PairedFigure};

pub(crate) fn verdict(likeness: &Likeness) -> String {
    match (likeness.matches, likeness.fct_percentiles[0].is_empty()) {
        (false, _) => "the replay does not match the trace",
        (true, false) => "the replay matches the trace",
        (true, true) => "the replay matches the trace's load, which is all that this trace shows",
    }
    .into()
}

pub(crate) fn table(likeness: &Likeness) -> Rows {
    let row = |PairedFigure { name, scale, unit, trace, replay, matches }: &PairedFigure| {
        let in_units = |value: f64| match unit.as_str() {
            "s" => human::time(value),
            "bit/s" => human::rate(value),
            "segments" => human::count(value as u64),
            _ => human::number(value),
        };
        let over = scale.map_or(String::new(), |scale| format!(" over {}", human::time(scale)));
        let error = ratio(replay - trace, *trace).map_or("-".into(), |error| {
            let sign = if error < 0.0 { "-" } else { "+" };
            format!("{sign}{}", human::percent(significant(error.abs(), 2)))
        });
        let verdict = matches.map_or("-", |matches| if matches { "yes" } else { "NO" });
        let label = name.replace("fct", "completion time").replace('_', " ");
        vec![label + &over, in_units(*trace), in_units(*replay), error, verdict.into()]
    };
    let headings = ["", "trace", "replay", "difference", "alike"].map(String::from).into();
    [headings].into_iter().chain(likeness.figures.iter().map(row)).collect()
}

//! How a run was made, in words.

use crate::base::scale::{Alpha, Law};
use crate::base::units::{human, significant};
use crate::model::flow::{FlowTotals, TraceSummary};
use crate::model::outcome::MainError;
use crate::model::sample_design::{Draw, Sampling};
use crate::store::{RunRecord, Stage};

pub(crate) fn describe(draw: Draw, law: Law) -> String {
    let sample = match (draw.sampling, law) {
        (Sampling::Balanced, Law::Thin) => format!("a balanced sample at alpha {}", draw.alpha),
        (Sampling::Balanced, _) => format!("a balanced sample at alpha {}, {law} law", draw.alpha),
        (Sampling::Users, _) => format!("a sample of users at alpha {}, {law} law", draw.alpha),
        (Sampling::Independent, _) => {
            format!("an independent sample at alpha {}, {law} law", draw.alpha)
        }
    };
    match (draw.alpha == Alpha::WHOLE, human::counted(draw.slices.into(), "slice")) {
        (true, _) if draw.slices == 0 => "a full replay".into(),
        (false, _) if draw.slices == 0 => sample,
        (true, slices) => format!("{slices} at full scale"),
        (false, slices) => format!("{slices} of {sample}"),
    }
}

pub(crate) fn drawn(drawn: &FlowTotals, trace: &TraceSummary) -> String {
    let of_bytes = drawn
        .share_of_bytes(trace)
        .map_or(String::new(), |share| format!(" and {} of the bytes", human::percent(share)));
    let of_flows = human::percent(drawn.share_of_flows(trace));
    format!("{}: {of_flows} of the flows{of_bytes}", human::counted(drawn.flows, "flow"))
}

pub(crate) fn name(record: &RunRecord) -> String {
    let slices = record.slices.map_or(0, |slices| slices.count as u32);
    describe(Draw { sampling: record.sampling, slices, ..Draw::plain(record.alpha, 0) }, record.law)
}

pub(crate) fn title(record: &RunRecord) -> &'static str {
    match (record.stage, record.alpha) {
        (Stage::Replay, Alpha::WHOLE) if record.slices.is_none() => "Replay at full scale",
        (Stage::Replay, Alpha::WHOLE) => {
            "Replay of parts of the run; `shrink extrapolate` adds the error bars"
        }
        (Stage::Replay, _) => {
            "Replay of the small network; `shrink extrapolate` converts it to full scale"
        }
        (Stage::Extrapolate | Stage::Predict, _) => "Prediction at full scale",
    }
}

pub(crate) fn notes(record: &RunRecord) -> Vec<(&'static str, String)> {
    let RunRecord { alpha, replicas, slices, .. } = *record;
    let transmissions = match record.work.events {
        0 if record.engine == "agent" => {
            format!("{} between two agents", human::bytes(record.work.delivered_bytes as f64))
        }
        0 => human::counted(record.work.link_transmissions, "link transmission"),
        events => format!("{} of the {} engine", human::counted(events, "event"), record.engine),
    };
    let mut notes = Vec::from_iter(record.plan.clone().map(|plan| ("Plan", plan)));
    notes.extend(record.execution.as_ref().filter(|execution| execution.threads > 1).map(|execution| {
        let [remote, kept] = [execution.remote_share, execution.efficiency].map(human::percent);
        ("Threads", format!("{}, {}: {remote} of the events changed threads, and {kept} of those handled stood", execution.threads, execution.sync))
    }));
    notes.extend(
        record.lateness.filter(|late| late.packet_mean.or(late.start_mean).is_some()).map(|late| {
            let figures = [
                ("packets", late.packet_mean, late.packet_p99),
                ("starts", late.start_mean, late.start_p99),
            ];
            let texts = figures.into_iter().filter_map(|(what, mean, tail)| {
                Some(format!(
                    "{what} {} on average, p99 {}",
                    human::time(mean?),
                    human::time(tail?)
                ))
            });
            ("Lateness", Vec::from_iter(texts).join("; "))
        }),
    );
    if alpha == Alpha::WHOLE && slices.is_none() {
        notes.push(("Work", format!("{transmissions}: every flow was replayed")));
        notes.extend(error_bars(record));
        return notes;
    }
    let mut sample = Vec::from_iter(record.plan.is_none().then(|| name(record)));
    sample
        .extend(slices.map(|slices| format!("{} measured", human::time(slices.measured_seconds))));
    if let Some(trace) = record.trace.as_ref().filter(|trace| trace.flows > 0) {
        let [flows, payload_bytes] =
            [record.drawn.flows, record.drawn.payload_bytes].map(|all| all / u64::from(replicas));
        let drew = drawn(&FlowTotals { flows, payload_bytes }, trace);
        let warmups = if slices.is_some() { ", with the warm-ups" } else { "" };
        sample.push(format!(
            "{} {drew}{warmups}",
            if replicas > 1 { "a replica drew" } else { "drew" }
        ));
    }
    notes.extend((!sample.is_empty()).then(|| ("Sample", sample.join("; "))));
    let of_full = record
        .full_replay_transmissions
        .filter(|_| record.work.events == 0)
        .map(|full| record.work.link_transmissions as f64 / full as f64);
    let share = of_full.or(slices.is_none().then(|| alpha.get() * f64::from(replicas)));
    let share = share.map_or(String::new(), |share| {
        format!(": about {} of a full replay", human::percent(significant(share, 2)))
    });
    notes.push(("Work", transmissions + &share));
    notes.extend(error_bars(record));
    notes
}

fn error_bars(record: &RunRecord) -> Vec<(&'static str, String)> {
    if record.stage == Stage::Replay {
        return Vec::from_iter(
            record.slices.map(|_| ("±", "scatter between the slices (95%)".into())),
        );
    }
    let meaning = "where the true traffic would lie on this network (95%); it leaves out the model's distance from a real network";
    let varied = record.sensitivity_work.filter(|&work| work > 0).map(|work| {
        let unit = if record.work.events == 0 { "link transmissions" } else { "events" };
        ("Varied", format!("{} more {unit} tried what the input leaves open", human::count(work)))
    });
    let main =
        record.main_error.as_ref().map(|MainError { name, metric, source, remedy, .. }| {
            let of = if name == "all" { String::new() } else { format!("{name}.") };
            let cause = source.cause();
            ("Width", format!("for {of}{metric}, mostly from {cause}; to narrow it, {remedy}"))
        });
    varied.into_iter().chain([("±", meaning.into())]).chain(main).collect()
}

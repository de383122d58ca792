//! What is kept of a replay besides its figures: how it was made, and the reasons to doubt it.

use super::Piece;
use crate::method::validity;
use crate::model::sample_design::Sampling;
use crate::store::{FlowResults, Run, RunRecord, Sliced, Stage};
use crate::study::engine;
use crate::study::input::Input;

pub(in crate::study) fn of_run(
    input: &Input,
    Piece { outcome, work, placement, diagnostics }: Piece,
    flows: FlowResults,
    slices: Option<Sliced>,
    sensitivity_work: Option<u64>,
    is_of_agents: bool,
) -> Run {
    let (scenario, trace) = (&input.scenario, input.trace());
    let scaling = scenario.scaling();
    let mut record = RunRecord {
        stage: Stage::Replay,
        engine: if is_of_agents { "agent" } else { scenario.engines.chosen.name() }.into(),
        inputs: input.file_names(),
        alpha: scaling.alpha,
        law: scaling.law,
        sampling: scenario.scaled.map_or(Sampling::Balanced, |scaled| scaled.draw.sampling),
        matched: scenario.matched(),
        least_buffer: validity::least_buffer(scenario, Some(&outcome)).map(|(_, packets)| packets),
        slices,
        lateness: diagnostics.lateness,
        execution: diagnostics.execution,
        plan: None,
        full_replay_transmissions: None,
        seed: scenario.seed,
        replicas: 1,
        trace: trace.cloned(),
        drawn: placement.drawn,
        unclaimed: placement.unclaimed,
        unroutable_share: placement.unroutable_share(scenario),
        interval: slices.map(|_| "the scatter between slices".into()),
        main_error: None,
        sensitivity_work,
        warnings: [input.warnings.clone(), diagnostics.warnings].concat(),
        verdicts: Vec::new(),
        assumed: input.assumed(),
        command: input.setup.command.clone(),
        nodes: scenario.nodes as u64,
        work,
        cost: Default::default(),
        settings: scenario.into(),
    };
    for (_, text) in
        record.assumed.iter_mut().filter(|(label, _)| is_of_agents && label == "Buffer")
    {
        *text = format!("the path's own, which was not checked against {text}");
    }
    record.warnings.extend(validity::of_engine(
        scenario,
        &engine::left_out(scenario, trace.filter(|_| placement.starts.is_some())),
        &outcome,
    ));
    record.warnings.extend(validity::of_replay(scenario, &record, &placement, &outcome));
    Run { record, outcome, flows }
}

//! Whole runs, and what their tests share.

mod arithmetic;
mod linux;
mod lossy;
mod parallel;
mod queues;
mod windows;

use super::arrivals::Driver;
use super::*;
use crate::model::flow::Flow;
use crate::model::outcome::{FlowResult, Metric, Scope};
use crate::model::scenario::Scenario;

impl Observer for Vec<FlowResult> {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()> {
        self.push(flow);
        Ok(())
    }
}

fn replay(scenario: &Scenario, flows: Vec<Flow>) -> (Outcome, Work, Vec<FlowResult>) {
    let mut results = Vec::new();
    let (outcome, work) =
        run(&mut Workload::new(scenario, Box::new(flows.into_iter().map(Ok))), &mut results)
            .unwrap();
    (outcome, work, results)
}

/// Of a scenario without a trace.
fn simulate(scenario: &Scenario) -> Outcome {
    replay(scenario, Vec::new()).0
}

/// What is left of the hosts after a thousand tiny flows, 20 ms apart.
fn hosts_after_tiny_flows(scenario: &Scenario) -> hosts::Hosts {
    let flows =
        (0..1000).map(|n| Ok(Flow { reverse_bytes: 1, ..Flow::new(f64::from(n) * 0.02, 1) }));
    let (mut workload, mut results) = (Workload::new(scenario, Box::new(flows)), Vec::new());
    let mut run = Simulation::new(&workload, Network::new(&workload), &mut results);
    let end = run.cx.timeline.end;
    Arrivals::new(&mut workload).unwrap().advance(&mut run, end).unwrap();
    run.hosts
}

fn link_metric(outcome: &Outcome, name: &str, metric: Metric) -> f64 {
    outcome.in_scope(Scope::Link).find(|link| link.name == name).unwrap().value(metric).unwrap()
}

/// Ten seconds of warm-up, and thirty measured, at 12 Mb/s: a full packet takes a millisecond.
fn dumbbell(tcp: &str, link: &str, group: &str) -> Scenario {
    let text = format!(
        r#"
        duration = "40s"
        warmup = "10s"
        tcp = {{ {tcp} }}
        link = [{{ from = "a", to = "b", capacity = "12Mbps", buffer = "1000p", {link} }}]
        group = [{{ name = "g", from = "a", to = "b", rtt = "40ms", {group} }}]
        "#
    );
    Scenario::from_text(&text).unwrap()
}

#[track_caller]
fn assert_within(value: f64, range: std::ops::Range<f64>) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}

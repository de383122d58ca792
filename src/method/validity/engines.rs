//! Doubts that come with the engines that have no packets.

use super::NOTABLE_SHARE;
use crate::base::units::human::percent;
use crate::model::outcome::{Metric, Outcome, Scope, Warning, WarningCode};
use crate::model::scenario::{Engine, Scenario};

/// Windows are then of under eight segments, and many a loss ends in a timeout.
const HEAVY_LOSS: f64 = 0.025;
const CONGESTED: f64 = 0.2;

/// `left_out` is what the engine passed over.
pub(crate) fn of_engine(scenario: &Scenario, left_out: &[&str], outcome: &Outcome) -> Vec<Warning> {
    let engine = scenario.engines.chosen;
    let gaps = (!left_out.is_empty()).then(|| {
        let (name, gaps) = (engine.name(), left_out.join(", and "));
        let message = format!("the {name} engine leaves out {gaps}; try --engine packet");
        Warning::new(WarningCode::NotModelled, message)
    });
    let own = match engine {
        Engine::Packet | Engine::Testbed | Engine::Flow => None,
        Engine::Transfer => overcommitted(outcome).or_else(|| rough_congestion(outcome)),
        Engine::Fluid => heavy_loss(outcome),
    };
    gaps.into_iter().chain(own).collect()
}

/// The first link on which a metric is over a limit, and its value there.
fn link_over(outcome: &Outcome, metric: Metric, limit: f64) -> Option<(&str, f64)> {
    outcome
        .in_scope(Scope::Link)
        .find_map(|link| Some((&*link.name, link.value(metric).filter(|&value| value > limit)?)))
}

fn overcommitted(outcome: &Outcome) -> Option<Warning> {
    let (link, _) = link_over(outcome, Metric::Utilization, 1.0 + NOTABLE_SHARE)?;
    let message = format!(
        "link {link} carries more than its capacity, as transfers keep the bandwidth that they began with, so times are too short; try --engine flow"
    );
    Some(Warning::new(WarningCode::Overcommitted, message))
}

fn rough_congestion(outcome: &Outcome) -> Option<Warning> {
    let share = outcome.overall(Metric::CongestionDelayMean)? / outcome.overall(Metric::FctMean)?;
    let message = format!(
        "congestion makes {} of the mean fct, and the transfer engine can overstate that several times over; try --engine flow",
        percent(share)
    );
    (share > CONGESTED).then(|| Warning::new(WarningCode::RoughCongestion, message))
}

fn heavy_loss(outcome: &Outcome) -> Option<Warning> {
    let (link, loss) = link_over(outcome, Metric::DropRate, HEAVY_LOSS)?;
    let message = format!(
        "link {link} drops {}, and the fluid engine overstates heavy loss, by up to a half among long-lived flows and many times over among a trace's; try --engine packet",
        percent(loss)
    );
    Some(Warning::new(WarningCode::HeavyLoss, message))
}

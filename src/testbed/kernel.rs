//! How a scenario's TCP maps onto Linux's, and what of it does not.

use crate::base::scale::Role;
use crate::base::units::{Delay, human};
use crate::model::flow::TraceSummary;
use crate::model::outcome::{Warning, WarningCode};
use crate::model::scenario::Scenario;
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};

fn algorithms(scenario: &Scenario) -> impl Iterator<Item = &Algorithm> {
    scenario.groups.iter().flat_map(|group| &group.tcp.algorithms).map(|(algorithm, _)| algorithm)
}

pub(super) fn names_in(scenario: &Scenario) -> std::collections::BTreeSet<&'static str> {
    algorithms(scenario).filter_map(Algorithm::name_in_linux).collect()
}

#[cfg(target_os = "linux")]
pub(super) fn loaded() -> Vec<String> {
    let names = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control");
    names.unwrap_or_default().split_whitespace().map(String::from).collect()
}

/// In words. `trace` is set if flows of one were replayed.
pub(crate) fn left_out(scenario: &Scenario, trace: Option<&TraceSummary>) -> Vec<&'static str> {
    let any =
        |test: &dyn Fn(&TcpSettings) -> bool| scenario.groups.iter().any(|group| test(&group.tcp));
    let is_tuned = |algorithm: &Algorithm| algorithm.is_tuned(scenario.scaling());
    let (own, usual) = (trace.map(|trace| trace.flows_with).unwrap_or_default(), &scenario.tcp);
    let gaps = [
        (any(&|tcp| tcp.stack == Stack::Classic), "how the classic stack differs from Linux's"),
        (any(&|tcp| !tcp.handshake) || own.running_rate > 0, "starts without a handshake"),
        (own.quic > 0, "how QUIC differs from TCP"),
        (algorithms(scenario).any(is_tuned), "the parameters of congestion control"),
        (
            any(&|tcp| tcp.initial_threshold.is_some_and(|end| end < tcp.max_window)),
            "`initial_threshold`",
        ),
        (
            any(&|tcp| {
                (tcp.sack, tcp.slow_start_after_idle, tcp.max_rto)
                    != (usual.sack, usual.slow_start_after_idle, usual.max_rto)
            }),
            "a group's own `sack`, `slow_start_after_idle` and `max_rto`",
        ),
    ];
    gaps.into_iter().filter_map(|(applies, gap)| applies.then_some(gap)).collect()
}

/// The timers that differ from the scenario's, with their effects. `has_routes` is whether both ends have routes of ours.
pub(super) fn unstretched(scenario: &Scenario, has_routes: bool) -> Option<Warning> {
    let linux = TcpSettings::defaults_of(Stack::Linux);
    let differing = |timer: fn(&TcpSettings) -> Option<Delay>, what: &str, effect: &str| {
        let fixed = timer(&linux)?.0;
        let mut wanted = scenario.groups.iter().filter_map(|group| timer(&group.tcp));
        let wanted = wanted.find(|time| (time.0 / fixed - 1.0).abs() > 0.05)?.0;
        let [fixed_text, wanted_text] = [fixed, wanted].map(human::time);
        let bias = if fixed < wanted { "low" } else { "high" };
        Some(format!("{what} {fixed_text} and not {wanted_text}, so {effect} {bias}"))
    };
    let is_slowed = scenario.scaling().apply(Role::Delay, 1.0) > 1.0;
    let timers = [
        differing(|tcp| Some(tcp.initial_rto), "a lost SYN is resent after", "the tail of fct reads"),
        differing(|tcp| tcp.delayed_ack, "a delayed ACK waits", "the fct of short flows reads"),
        differing(|tcp| Some(tcp.min_rto), "an agent's least timeout is its host's, usually", "the cost of a timeout reads").filter(|_| !has_routes),
        differing(|tcp| Some(tcp.max_rto).filter(|max| max.0 > 120.0), "timeouts end at", "the wait after a long outage reads").filter(|_| scenario.duration.0 > 240.0),
        (is_slowed && names_in(scenario).iter().any(|name| matches!(*name, "cubic" | "bbr" | "htcp")))
            .then(|| "CUBIC, BBR and H-TCP go by real time, so drops read high: at alpha 0.25, by a fifth among short flows and fourfold among long CUBIC ones".to_owned()),
    ];
    let timers = Vec::from_iter(timers.into_iter().flatten());
    let message = format!("the kernel keeps some timers of its own: {}", timers.join("; "));
    (!timers.is_empty()).then(|| Warning::new(WarningCode::FixedTimers, message))
}

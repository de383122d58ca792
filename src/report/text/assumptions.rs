//! What a prediction took for granted, in words.

use chrono::DateTime;

use crate::base::units::{Buffer, human};
use crate::model::flow::{OverrideCounts, Sides, TraceSummary};
use crate::model::scenario::{
    Engine, Engines, Group, LinkKind, MIN_DEFAULT_BUFFER, Scenario, Traffic,
};
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};

const MAX_LISTED: usize = 3;
/// How the reason for a buffer that nobody set begins.
pub(crate) const DEFAULT_BUFFER: &str = " (one bandwidth-delay product";

/// A label and a text for each.
pub(crate) fn of(
    scenario: &Scenario,
    trace: Option<&TraceSummary>,
    assumes_buffer: bool,
) -> Vec<(&'static str, String)> {
    let queues = scenario.links.forward().filter(|link| link.kind != LinkKind::Wire);
    let buffers = queues.map(|link| {
        let size = match link.buffer {
            Buffer::Packets(packets) => human::counted(packets, "packet"),
            Buffer::Bytes(bytes) => human::bytes(bytes as f64),
        };
        format!("{size}, {}", link.queue.name())
    });
    let has_min = scenario.links.any(|link| link.buffer == Buffer::Packets(MIN_DEFAULT_BUFFER));
    let why = match (assumes_buffer, has_min) {
        (true, true) => format!("{DEFAULT_BUFFER}, or else the least default)"),
        (true, false) => format!("{DEFAULT_BUFFER})"),
        (false, _) => String::new(),
    };
    // There may be very many groups, and most are like the one before.
    let is_like = |one: &Group, next: &Group| {
        one.tcp == next.tcp && scenario.host_rate(one) == scenario.host_rate(next)
    };
    let unlike = scenario.groups.chunk_by(is_like).map(|alike| &alike[0]);
    let mut assumed = vec![
        ("Round trip", round_trips(scenario, trace)),
        ("Buffer", distinct(buffers) + &why),
        ("TCP", distinct(unlike.clone().map(|group| tcp(&group.tcp)))),
        ("Time", time(scenario, trace)),
    ];
    if let Some(generated) = &scenario.generated {
        let [nodes, hosts] = [generated.shape.nodes(), generated.shape.hosts()].map(human::count);
        assumed[0] = (
            "Network",
            format!(
                "generated, with {nodes} nodes of which {hosts} are hosts; a level's figures are those of its mean link"
            ),
        );
    }
    if scenario.engines.chosen != Engine::Packet {
        assumed.insert(0, ("Engine", engine(scenario.engines)));
        let is_used = |label: &str| match label {
            "Buffer" => {
                matches!(scenario.engines.chosen, Engine::Fluid | Engine::Testbed)
                    || scenario.engines.chosen == Engine::Flow
                        && scenario.engines.flow.model.has_queueing()
            }
            "TCP" => scenario.engines.chosen != Engine::Transfer,
            _ => true,
        };
        assumed.retain(|(label, _)| is_used(label));
    }
    if let Some(sources) = &scenario.sources {
        let count = human::counted(sources.count(), "source");
        let (sites, think) = (sources.sites.len(), human::time(sources.think.0));
        let text = format!("{count} at {sites} sites, who think for {think} between files");
        assumed.push(("Sources", text));
    }
    if scenario.traffic.growth != 1.0 {
        let of_trace = trace.map(|_| "from the trace's own flows near their own times".to_owned());
        let flows = scenario.long_lived_flows();
        let rounded =
            (flows > 0).then(|| format!("rounded to {}", human::counted(flows, "long-lived flow")));
        let how = Vec::from_iter(of_trace.into_iter().chain(rounded)).join(", and ");
        let growth = human::number(scenario.traffic.growth);
        assumed.push(("Growth", format!("{growth} times the traffic, {how}")));
    }
    let own_growths = scenario.groups.iter().filter(|group| group.growth != 1.0);
    let own_growths = distinct(
        own_growths.map(|group| format!("`{}` {} times", group.name, human::number(group.growth))),
    );
    assumed.extend((!own_growths.is_empty()).then_some(("Group growth", own_growths)));
    if trace.is_some() {
        assumed.push(("Hosts", distinct(unlike.map(|group| hosts(scenario, group)))));
    }
    assumed.extend(scenario.has_changes().then(|| ("Changes", changes(scenario))));
    if let Some(trace) = trace {
        let text = match own_traits(&trace.flows_with, Some(scenario)) {
            Some(own) => format!("{own}; all else is as above"),
            None => "no pauses, and no limits of a flow's own".into(),
        };
        assumed.push(("From trace", text));
        assumed.extend(scenario.traffic.own_side.then(|| ("Direction", direction(trace))));
    }
    assumed
}

fn time(scenario: &Scenario, trace: Option<&TraceSummary>) -> String {
    let (duration, warmup) = (human::time(scenario.duration.0), human::time(scenario.warmup.0));
    let from = trace.and_then(|trace| trace.origin_unix_ns).map_or(String::new(), |origin| {
        format!(" from {} UTC", DateTime::from_timestamp_nanos(origin).format("%Y-%m-%d %H:%M:%S"))
    });
    let mut text = format!("{duration}{from}, of which the first {warmup} are warm-up");
    if let Some(length) = trace.and_then(|trace| trace.uncut_length) {
        text += &format!(
            "; a few flows stretch the trace to {}, but only this was observed in full",
            human::time(length)
        );
    }
    if let Some(step) = trace.and_then(|trace| trace.spread_step) {
        text +=
            &format!("; starts were rounded to {}, and are spread over that", human::time(step));
    }
    text
}

fn hosts(scenario: &Scenario, group: &Group) -> String {
    let rate = scenario.host_rate(group).map_or("as fast as their links".into(), |rate| {
        format!("at up to {}", human::rate(rate.0))
    });
    let window = human::bytes(f64::from(group.tcp.max_window) * f64::from(group.tcp.mss));
    format!("send {rate}, with a window of up to {window}")
}

/// What flows bring from their trace, of what `scenario` lets them keep.
pub(crate) fn own_traits(counts: &OverrideCounts, scenario: Option<&Scenario>) -> Option<String> {
    let keeps =
        |flag: fn(&Traffic) -> bool| scenario.is_none_or(|scenario| flag(&scenario.traffic));
    let is_linux = scenario
        .is_none_or(|scenario| scenario.groups.iter().any(|group| group.tcp.stack == Stack::Linux));
    let keeps_exchanges = is_linux && keeps(|traffic| traffic.own_exchanges);
    let traits = [
        ("requests and pauses", counts.exchanges, keeps_exchanges),
        ("segment size", counts.mss, is_linux && keeps(|traffic| traffic.own_mss)),
        ("receive window", counts.receive_window, is_linux && keeps(|traffic| traffic.own_window)),
        ("rate cap", counts.max_rate, keeps(|traffic| traffic.own_rate)),
        ("bursts", counts.bursts, true),
        ("already open", counts.running_rate, is_linux),
        ("QUIC", counts.quic, true),
    ];
    let kept = traits.into_iter().filter(|&(_, count, is_kept)| count > 0 && is_kept);
    let texts: Vec<_> = kept
        .map(|(name, count, _)| format!("{name} ({})", human::counted(count, "flow")))
        .collect();
    (!texts.is_empty()).then(|| texts.join(", "))
}

pub(crate) fn direction(trace: &TraceSummary) -> String {
    let Some(Sides { names, basis, unplaced_flows }) = &trace.sides else {
        return "connections open from `client`; --inside PREFIX tells the sides apart".into();
    };
    match *unplaced_flows {
        0 => basis.clone(),
        unplaced => format!(
            "{basis}; {} showed no side, and open from `{}`",
            human::counted(unplaced, "flow"),
            names[0]
        ),
    }
}

fn round_trips(scenario: &Scenario, trace: Option<&TraceSummary>) -> String {
    let rtt = |group: &Group| match group.between {
        Some(_) => "that of each source's path".into(),
        None => human::time(group.rtt.0),
    };
    let of_groups = distinct(scenario.groups.iter().map(rtt));
    let median = trace.and_then(|trace| trace.median_rtt).filter(|_| scenario.traffic.own_rtt);
    let Some((trace, median)) = trace.zip(median) else { return of_groups };
    let measured = format!("each flow's own, from the trace (median {})", human::time(median));
    match trace.flows.saturating_sub(trace.flows_with_rtt) {
        0 => measured,
        others => {
            format!("{measured}; {of_groups} for {} without one", human::counted(others, "flow"))
        }
    }
}

fn engine(engines: Engines) -> String {
    let (chosen, model, divisor) = (engines.chosen, engines.flow.model, engines.fluid.divisor);
    match chosen {
        Engine::Flow if engines.has_tcp_startup() => {
            format!("flow, {}, with handshakes and slow start", model.name())
        }
        Engine::Flow => {
            format!("flow, {}, with a one-way delay before each transfer", model.name())
        }
        Engine::Fluid => format!("fluid, with a divisor of {divisor}"),
        Engine::Testbed => "testbed: the TCP of a real kernel, in real time".into(),
        Engine::Packet | Engine::Transfer => chosen.name().into(),
    }
}

fn changes(scenario: &Scenario) -> String {
    let links = scenario.links.forward();
    let all = links.flat_map(|link| link.changes.iter().map(move |change| (link, change)));
    let texts = all.map(|(link, change)| {
        let state = change.is_up().map(|is_up| if is_up { "returns" } else { "fails" }.to_owned());
        let capacity =
            change.capacity.map(|capacity| format!("goes to {}", human::rate(capacity.0)));
        let delay = change.delay.map(|delay| format!("takes {}", human::time(delay.0)));
        let what: Vec<_> = state.into_iter().chain(capacity).chain(delay).collect();
        format!("{} {} at {}", link.name(), what.join(" and "), human::time(change.at.0))
    });
    let delay = match scenario.reroute_after.0 {
        _ if scenario.routing.topology_changes.is_empty() => String::new(),
        0.0 => "; routes follow at once".into(),
        seconds => format!("; routes follow after {}", human::time(seconds)),
    };
    distinct(texts) + &delay
}

fn tcp(tcp: &TcpSettings) -> String {
    let total: f64 = tcp.algorithms.iter().map(|(_, share)| share).sum();
    let name = |(algorithm, share): &(Algorithm, f64)| match tcp.algorithms.len() {
        1 => algorithm.name().into(),
        _ => format!("{} {}", human::percent(share / total), algorithm.name()),
    };
    let algorithms = tcp.algorithms.iter().map(name).collect::<Vec<String>>().join(" and ");
    let options = [
        (" with SACK", tcp.sack && tcp.stack == Stack::Classic),
        (" with ECN", tcp.ecn),
        (", paced", tcp.pacing),
    ];
    let options: String =
        options.into_iter().filter_map(|(text, is_on)| is_on.then_some(text)).collect();
    let (stack, mss, window) = (tcp.stack.name(), tcp.mss, tcp.initial_window);
    format!("{stack} {algorithms}{options}, {mss} B segments, initial window {window}")
}

fn distinct(texts: impl Iterator<Item = String>) -> String {
    let mut listed: Vec<String> = Vec::new();
    for text in texts {
        if !listed.contains(&text) {
            if listed.len() == MAX_LISTED {
                return listed.join("; ") + "; and others";
            }
            listed.push(text);
        }
    }
    listed.join("; ")
}

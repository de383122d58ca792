//! What a prediction took for granted, in words.

use crate::flow::{Sides, TraceSummary};
use crate::scenario::{LEAST_DEFAULT_BUFFER, Scenario};
use crate::transport::TcpSettings;
use crate::units::{Buffer, human};

const MOST_LISTED: usize = 3;

/// A label and a text for each.
pub(super) fn of(
    scenario: &Scenario,
    trace: Option<&TraceSummary>,
    assumes_buffer: bool,
) -> Vec<(&'static str, String)> {
    let buffers = scenario.links.iter().map(|link| match link.buffer {
        Buffer::Packets(packets) => {
            format!("{}, {}", human::counted(packets, "packet"), link.queue.name())
        }
        Buffer::Bytes(bytes) => format!("{}, {}", human::bytes(bytes as f64), link.queue.name()),
    });
    let why = match (
        assumes_buffer,
        scenario.links.iter().any(|link| link.buffer == Buffer::Packets(LEAST_DEFAULT_BUFFER)),
    ) {
        (true, true) => " (one bandwidth-delay product, or else the least default)",
        (true, false) => " (one bandwidth-delay product)",
        (false, _) => "",
    };
    let (duration, warmup) = (human::time(scenario.duration.0), human::time(scenario.warmup.0));
    let mut assumed = vec![
        ("Round trip", round_trips(scenario, trace)),
        ("Buffer", distinct(buffers) + why),
        ("TCP", distinct(scenario.groups.iter().map(|group| tcp(&group.tcp)))),
        ("Time", format!("{duration}, of which the first {warmup} are warm-up")),
    ];
    assumed.extend(
        trace.filter(|_| scenario.traffic.own_side).map(|trace| ("Direction", direction(trace))),
    );
    assumed
}

pub(super) fn direction(trace: &TraceSummary) -> String {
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
    let of_groups = distinct(scenario.groups.iter().map(|group| human::time(group.rtt.0)));
    let Some((trace, median)) = trace
        .filter(|_| scenario.traffic.own_rtt)
        .and_then(|trace| Some((trace, trace.median_rtt?)))
    else {
        return of_groups;
    };
    let measured = format!("each flow's own, from the trace (median {})", human::time(median));
    match trace.flows.saturating_sub(trace.flows_with_rtt) {
        0 => measured,
        others => {
            format!("{measured}; {of_groups} for {} without one", human::counted(others, "flow"))
        }
    }
}

fn tcp(tcp: &TcpSettings) -> String {
    let sack = if tcp.sack { " with SACK" } else { "" };
    format!(
        "classic {}{sack}, {} B segments, initial window {}",
        tcp.algorithm.name(),
        tcp.mss,
        tcp.initial_window
    )
}

fn distinct(texts: impl Iterator<Item = String>) -> String {
    let mut listed: Vec<String> = Vec::new();
    for text in texts {
        if !listed.contains(&text) {
            if listed.len() == MOST_LISTED {
                return listed.join("; ") + "; and others";
            }
            listed.push(text);
        }
    }
    listed.join("; ")
}

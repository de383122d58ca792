//! A script for ns-2.35, with the flows in it, which prints its metrics as lines of JSON.

use foldhash::HashMap;

use super::Gaps;
use crate::base::error::{Error, Result};
use crate::base::units::{Buffer, significant};
use crate::model::flow::Flows;
use crate::model::outcome::Metric;
use crate::model::scenario::{DirectedLink, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::{Measure, QueueSettings};
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};
use crate::sim::workload::{Load, PlacedFlow, Workload};

const TEMPLATE: &str = include_str!("templates/ns2.tcl");
/// ns-2 keeps some kilobytes for each.
const MAX_FLOWS: usize = 500_000;
/// Its routing tables grow with the square of the nodes, so flows share hosts: access delays come in steps of this ratio.
const DELAY_STEP: f64 = 1.02;
const ACCESS_SPEEDUP: f64 = 1e4;
const TICKS_IN_MIN_RTO: f64 = 200.0;

/// A word of Tcl whose value is the name as a string of JSON.
fn quoted(name: &str) -> String {
    let escape = |letter: char| {
        let is_special = !letter.is_ascii_alphanumeric() && !"_.>-".contains(letter);
        is_special.then_some('\\').into_iter().chain([letter])
    };
    ascii_json(name).chars().flat_map(escape).collect()
}

fn too_many_flows() -> Error {
    Error::new("the script would have over 500,000 flows")
        .remedy("lower --alpha or the counts, or shorten `duration`")
}

pub(super) fn script(scenario: &Scenario, trace: Flows, gaps: &mut Gaps) -> Result<String> {
    // Far past the limit, the long-lived flows alone could fill the memory before they are counted.
    if scenario.expected_long_lived_flows() > 2.0 * MAX_FLOWS as f64 {
        return Err(too_many_flows());
    }
    let (mut workload, mut nodes) = (Workload::new(scenario, trace), HashMap::default());
    let seed = workload.seed.0 % 0x7fff_fffe + 1;
    let mut lines = vec![format!("prepare {seed} {} {}", scenario.warmup.0, scenario.duration.0)];
    // A matched link does not scale by alpha alone.
    for metric in Metric::EVERY.iter().filter(|_| scenario.matched().is_empty()) {
        let factor = scenario.scaling().undo(metric.role(), 1.0);
        lines.push(format!("set factor({}) {factor}", metric.name()));
    }
    let mut ends = Vec::new();
    for link in scenario.links.forward() {
        let [from, to] = [&link.from, &link.to].map(|name| {
            let next = nodes.len();
            *nodes.entry(name).or_insert(next)
        });
        let (kind, settings) = queue(link, scenario.tcp.packet_size(), gaps);
        for [from, to] in [[from, to], [to, from]] {
            let name = quoted(&scenario.hop_name(DirectedLinkId(ends.len() as u32)));
            lines.push(format!(
                "link {name} {from} {to} {} {} {} {kind} {{{settings}}}",
                link.capacity.0, link.delay.0, link.cost
            ));
            ends.push([from, to]);
        }
    }
    gaps.note(scenario.groups.iter().any(|group| !group.route.is_empty()), "a group's own `route`");
    for (place, group) in scenario.groups.iter().enumerate() {
        lines.push(format!("set groups({place}) {}", quoted(&group.name)));
    }
    let choices = Vec::from_iter(workload.tcp_choices());
    for (place, &(tcp, algorithm)) in choices.iter().enumerate() {
        lines.push(format!("tcp {place} {}", agents(tcp, algorithm, gaps)));
    }
    let (mut pairs, mut flows) = (HashMap::default(), Vec::new());
    while let Some(flow) = workload.next()? {
        if flows.len() == MAX_FLOWS {
            return Err(too_many_flows());
        }
        let (next, access) = (pairs.len(), access(scenario, &flow));
        let pair =
            *pairs.entry((flow.group, flow.is_reversed, access.to_bits())).or_insert_with(|| {
                let hops = &scenario.groups[flow.group as usize].path.hops;
                let mut routers = [ends[hops[0].index()][0], ends[hops[hops.len() - 1].index()][1]];
                routers.rotate_left(flow.is_reversed.into());
                let ([from, to], rate) = (routers, ACCESS_SPEEDUP * scenario.bottleneck(hops).0);
                lines.push(format!("hosts {next} {from} {to} {rate} {}", access / 4.0));
                next
            });
        let load = load(&flow, choices[flow.tcp as usize].0, gaps);
        flows.push(format!("  {{{} {} {pair} {load}}}\n", flow.start, flow.group));
    }
    if flows.is_empty() {
        return Err(Error::new("it has no traffic that ns-2 can run")
            .remedy("add a trace, or long-lived flows"));
    }
    let network = format!("{}\nset flows {{\n{}}}\n", lines.join("\n"), flows.concat());
    Ok(gaps.heading(scenario, "# ") + &TEMPLATE.replace("# The network goes here.\n", &network))
}

/// In seconds: what a flow's round trip has besides its links.
fn access(scenario: &Scenario, flow: &PlacedFlow) -> f64 {
    let group = &scenario.groups[flow.group as usize];
    let rtt = if flow.rtt == group.rtt {
        flow.rtt.0
    } else {
        DELAY_STEP.powf(flow.rtt.0.max(1e-4).log(DELAY_STEP).round())
    };
    significant((rtt - group.path.round_trip.0).max(0.0), 9)
}

fn load(flow: &PlacedFlow, tcp: &TcpSettings, gaps: &mut Gaps) -> String {
    let own = &flow.own;
    gaps.note(
        !own.exchanges.is_empty() || own.running_rate.is_some(),
        "the exchanges and pauses within a flow",
    );
    gaps.note(
        flow.load.max_rate().is_some()
            || own.receive_window.is_some()
            || own.mss.is_some_and(|mss| mss != tcp.mss),
        "each flow's own rate, window and segment size",
    );
    gaps.note(
        flow.weight != 1.0 || flow.original.parts > 1.0,
        "that some flows are weighted, or are parts of larger ones",
    );
    match flow.load {
        Load::Transfer { bytes, .. } => {
            gaps.note(
                bytes[1] > 0,
                "the half round trip by which a response precedes its request's ACK",
            );
            let [there, back] = bytes.map(|bytes| bytes.div_ceil(tcp.mss.into()));
            format!("transfer {} {} {back}", flow.tcp, there.max(1))
        }
        Load::LongLived { stop, udp: None, .. } => format!("endless {} {}", flow.tcp, stop.0),
        Load::LongLived { stop, udp: Some(udp), .. } => {
            let packets =
                ((stop.0 - flow.start) * udp.rate.0 / 8.0 / f64::from(udp.packet_size)).ceil();
            format!("datagrams {{{packets} {} {}}} {{0 1 1}}", udp.packet_size, udp.rate.0)
        }
        Load::Datagrams { bytes, packets, rates } => {
            let [there, back] = [0, 1].map(|side| {
                let size = bytes[side] / packets[side].max(1) + u64::from(flow.datagram_header());
                format!("{{{} {size} {}}}", packets[side], rates[side].0)
            });
            format!("datagrams {there} {back}")
        }
    }
}

/// Its class, and its settings.
fn queue(link: &DirectedLink, size: u32, gaps: &mut Gaps) -> (&'static str, String) {
    gaps.note(link.loss > 0.0 || link.overhead > 0, "random loss and framing");
    let packets = link.buffer.in_packets(size).round();
    match (link.queue, link.buffer) {
        (QueueSettings::Red(red), _) => {
            let is_in_bytes = red.measure() == Measure::Bytes;
            let unit = if is_in_bytes { size.into() } else { 1.0 };
            let [min, max] = [red.min_th.0 / unit, red.max_th.0 / unit];
            let shape = format!(
                "thresh_ {min} maxthresh_ {max} linterm_ {} q_weight_ {} gentle_ {}",
                1.0 / red.max_p,
                red.w.0,
                u8::from(red.gentle)
            );
            let units = format!("wait_ 0 bytes_ 0 queue_in_bytes_ {}", u8::from(is_in_bytes));
            ("RED", format!("limit_ {packets} {shape} mean_pktsize_ {size} {units}"))
        }
        (QueueSettings::Pi(pi), _) => {
            let (a, b, target, frequency) = (pi.a.0, pi.b.0, pi.target.0, 1.0 / pi.interval.0);
            ("PI", format!("limit_ {packets} a_ {a} b_ {b} qref_ {target} w_ {frequency}"))
        }
        (kind, buffer) => {
            gaps.note(
                kind != QueueSettings::DropTail,
                &format!("the {} queue, for which drop-tail stands in", kind.name()),
            );
            // It holds one fewer than its limit.
            let (Buffer::Packets(limit) | Buffer::Bytes(limit)) = buffer;
            let limit = limit.min(i32::MAX as u64 - 1) + 1;
            let in_bytes = u8::from(matches!(buffer, Buffer::Bytes(_)));
            ("DropTail", format!("limit_ {limit} queue_in_bytes_ {in_bytes} mean_pktsize_ 1"))
        }
    }
}

/// The payload of a segment, the classes of the two ends, and their settings.
fn agents(tcp: &TcpSettings, algorithm: Algorithm, gaps: &mut Gaps) -> String {
    gaps.note(tcp.stack == Stack::Linux, "the linux stack, for which the classic one stands in");
    gaps.note(
        !matches!(algorithm, Algorithm::Tahoe | Algorithm::Reno | Algorithm::NewReno),
        &format!("{}, for which NewReno stands in", algorithm.name()),
    );
    let sender = match algorithm {
        Algorithm::Tahoe => "Agent/TCP",
        _ if tcp.sack => "Agent/TCP/Sack1",
        Algorithm::Reno => "Agent/TCP/Reno",
        _ => "Agent/TCP/Newreno",
    };
    let selective = if tcp.sack { "/Sack1" } else { "" };
    let delayed = if tcp.delayed_ack.is_some() { "/DelAck" } else { "" };
    let handshake = u8::from(tcp.handshake);
    let wait = tcp.delayed_ack.map_or(String::new(), |wait| format!(" interval_ {}", wait.0));
    gaps.note(tcp.ecn, "ECN");
    gaps.note(tcp.initial_threshold.is_some(), "`initial_threshold`");
    let windows = format!("windowInit_ {} window_ {}", tcp.initial_window, tcp.max_window);
    let timers = format!(
        "minrto_ {} maxrto_ {} rtxcur_init_ {} tcpTick_ {}",
        tcp.min_rto.0,
        tcp.max_rto.0,
        tcp.initial_rto.0,
        tcp.min_rto.0 / TICKS_IN_MIN_RTO
    );
    format!(
        "{} {sender} {{packetSize_ {} useHeaders_ 0 syn_ {handshake} delay_growth_ {handshake} {windows} {timers}}} Agent/TCPSink{selective}{delayed} {{SYN_immediate_ack_ {handshake}{wait}}}",
        tcp.mss,
        tcp.packet_size()
    )
}

/// In ASCII alone, which Tcl reads alike in any locale.
fn ascii_json(text: &str) -> String {
    let escape = |unit: u16| match unit {
        ..127 => char::from(unit as u8).into(),
        _ => format!("\\u{unit:04x}"),
    };
    serde_json::Value::from(text).to_string().encode_utf16().map(escape).collect()
}

//! A scenario for a trace: its link, and a group for each of its busiest prefixes.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use ipnet::IpNet;

use super::draft::{Draft, quoted};
use crate::base::error::{Result, file_name, is_standard_stream};
use crate::base::units::{Capacity, Delay, human, significant};
use crate::model::flow::Flow;
use crate::model::outcome::{Warning, WarningCode};
use crate::store::paths::as_seen_from;
use crate::trace::{self, Trace, TraceOptions};

const MAX_GROUPS: usize = 8;
/// Of the bytes.
const MIN_SHARE: f64 = 0.01;
/// Past twice this many, the quieter half is forgotten, so that memory does not follow the trace.
const MAX_KEPT: usize = 50_000;
/// In bits per second.
const USUAL_RATES: [f64; 9] = [1e6, 1e7, 1e8, 1e9, 2.5e9, 1e10, 4e10, 1e11, 4e11];
/// The guessed link is at most this full.
const MAX_LOAD: f64 = 0.8;

/// What gathers flows into a group.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Key {
    Named(std::sync::Arc<str>),
    Prefix(IpNet),
}

#[derive(Clone, Copy, Default)]
struct GroupLoad {
    bytes: f64,
    flows: u64,
    /// The sum of the logarithms of round trips, and their count.
    rtts: [f64; 2],
}

pub(crate) fn from_trace(
    paths: &[PathBuf],
    options: &TraceOptions,
    capacity: Option<Capacity>,
    output: &Path,
) -> Result<Draft> {
    let Trace { header, flows, .. } = trace::read(paths, options)?.require_flows()?;
    let (mut loads, mut by_direction) = (HashMap::<Key, GroupLoad>::default(), [0.0; 2]);
    for flow in flows {
        let flow = flow?;
        let side = usize::from(flow.opens_from_far_side);
        by_direction[side] += flow.bytes as f64;
        by_direction[1 - side] += flow.reverse_bytes as f64;
        key_of(&flow).into_iter().for_each(|key| loads.entry(key).or_default().add(&flow));
        if loads.len() > 2 * MAX_KEPT {
            loads = busiest(loads, MAX_KEPT).into_iter().collect();
        }
    }
    let (trace, names) = (&header.trace, Vec::from_iter(paths.iter().map(|path| file_name(path))));
    let mut draft = Draft::new(&format!(
        "The link that {} was taken on: {} in {}.",
        names.join(", "),
        human::counted(trace.flows, "flow"),
        human::time(trace.length)
    ));
    draft.warnings = header.warnings.clone();
    if trace.length == 0.0 {
        draft.noted("duration", quoted("10s"), "a guess: all the flows start at one instant");
    }
    draft.tcp().table("[traffic]");
    write_paths(&mut draft, paths, options, output)?;
    draft.noted("own_side", true, "a flow that was opened from the far side keeps its direction");
    draft.noted("# growth", 1.5, "half as much traffic again");

    let ([near, far], load) =
        (trace.side_names(), 8.0 * by_direction[0].max(by_direction[1]) / trace.length.max(1e-3));
    let guess = USUAL_RATES
        .into_iter()
        .find(|rate| MAX_LOAD * rate >= load)
        .unwrap_or(significant(2.0 * load, 1));
    let lead = if capacity.is_none() { "a guess: " } else { "" };
    let note = format!("{lead}the busier direction averages {}", human::rate(load));
    let capacity = capacity.unwrap_or(Capacity(guess));
    draft.link(near, far).noted("capacity", quoted(capacity), &note).link_hints();

    let whole = (by_direction[0] + by_direction[1]).max(1.0);
    let groups =
        busiest(loads, MAX_GROUPS).into_iter().filter(|(_, load)| load.bytes >= MIN_SHARE * whole);
    let mut rest = String::from("other");
    for (key, GroupLoad { bytes, flows, rtts: [sum, count] }) in groups {
        let name = match &key {
            Key::Named(name) => name.to_string(),
            Key::Prefix(prefix) => prefix.to_string().replace(['.', ':', '/'], "_"),
        };
        rest = if name.starts_with(&rest) { format!("{name}s") } else { rest };
        let (share, flows) = (human::percent(bytes / whole), human::counted(flows, "flow"));
        draft.group(&name, near, far).comment(&format!("{share} of the bytes, in {flows}"));
        if let Key::Prefix(prefix) = key {
            draft.key("match", format!("{{ dst = {} }}", quoted(prefix)));
        }
        write_rtt(&mut draft, (count > 0.0).then(|| (sum / count).exp()).or(trace.median_rtt));
    }
    draft.group(&rest, near, far).noted("default", true, "takes all other flows");
    write_rtt(&mut draft, trace.median_rtt);
    Ok(draft)
}

/// The group that its table names, or else the network of the end that it was opened to.
fn key_of(flow: &Flow) -> Option<Key> {
    let prefix =
        |address: IpAddr| IpNet::new(address, if address.is_ipv4() { 24 } else { 48 }).ok();
    let named = flow.group.clone().filter(|name| !name.is_empty()).map(Key::Named);
    named.or_else(|| Some(Key::Prefix(prefix(flow.dst?)?.trunc())))
}

impl GroupLoad {
    fn add(&mut self, flow: &Flow) {
        (self.bytes, self.flows) = (self.bytes + flow.payload() as f64, self.flows + 1);
        if let Some(Delay(rtt)) = flow.rtt.filter(|rtt| rtt.0 > 0.0) {
            self.rtts = [self.rtts[0] + rtt.ln(), self.rtts[1] + 1.0];
        }
    }
}

fn busiest(loads: HashMap<Key, GroupLoad>, max: usize) -> Vec<(Key, GroupLoad)> {
    let mut all = Vec::from_iter(loads);
    all.sort_by(|one, other| {
        other.1.bytes.total_cmp(&one.1.bytes).then_with(|| one.0.cmp(&other.0))
    });
    all.truncate(max);
    all
}

fn write_paths(
    draft: &mut Draft,
    paths: &[PathBuf],
    options: &TraceOptions,
    output: &Path,
) -> Result<()> {
    if paths.iter().any(|path| is_standard_stream(path) || !path.is_file() && !path.is_dir()) {
        let note = "the trace came from a pipe: name it here, or give --flows";
        draft.noted("# flows", quoted("day.pcap.zst"), note);
        return Ok(());
    }
    let seen = paths
        .iter()
        .map(|path| Ok(quoted(as_seen_from(output, path)?.to_string_lossy())))
        .collect::<Result<Vec<_>>>()?;
    let flows = if seen.len() == 1 { seen.concat() } else { format!("[{}]", seen.join(", ")) };
    draft.key("flows", flows);
    if !options.are_default() {
        let message = "a scenario does not keep the flags for reading a trace; give them again when you run it, or start from the output of `shrink ingest`";
        draft.warnings.push(Warning::new(WarningCode::ReadingFlags, message));
    }
    Ok(())
}

/// Where none is known it is left out, so that a run warns of its guess.
fn write_rtt(draft: &mut Draft, rtt: Option<f64>) {
    match rtt.map(|rtt| Delay(significant(rtt, 2))) {
        Some(rtt) => draft.noted("rtt", quoted(rtt), "for flows that show none of their own"),
        None => draft.noted("# rtt", quoted("50ms"), "the trace shows none: set it"),
    };
}

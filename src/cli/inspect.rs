//! `shrink inspect`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use chrono::{DateTime, SecondsFormat};
use serde_json::{Value, json};

use super::Console;
use super::trace_args::TraceArgs;
use crate::base::error::Result;
use crate::base::stats::{Histogram, ratio};
use crate::base::units::human::{self, counted, percent};
use crate::report::text::assumptions;
use crate::study::Overview;
use crate::trace::ReadStats;

const QUANTILES: [(&str, f64); 5] =
    [("p10", 0.1), ("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("max", 1.0)];

/// Show a trace at a glance, with what was skipped and why
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink inspect day.pcap.zst")]
pub(super) struct Args {
    /// Anything that `ingest` reads
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    #[command(flatten)]
    reading: TraceArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let overview = Overview::of(&self.traces, self.reading.into_options(console)?)?;
        let lines =
            [about_input(&overview), about_flows(&overview), about_skipped(&overview.stats)];
        let mut text = String::new();
        for (label, line) in lines.concat() {
            text += &format!("{label:<15} {}\n", line.replace('\n', &format!("\n{:16}", "")));
        }
        console.report(Path::new(""), &text, to_json(&overview), &overview.header.warnings);
        Ok(())
    }
}

type Lines = Vec<(String, String)>;

fn date(unix_ns: i64) -> String {
    DateTime::from_timestamp_nanos(unix_ns).to_rfc3339_opts(SecondsFormat::Millis, true)
}

fn about_input(Overview { header, stats, .. }: &Overview) -> Lines {
    let ReadStats { capture, exports, .. } = stats;
    let formats: Vec<_> = stats.formats.iter().map(String::as_str).collect();
    let origin = header.trace.origin_unix_ns.map(date);
    let from = origin.map_or(String::new(), |origin| format!(", from {origin}"));
    let mut lines = vec![
        ("Format", format!("{} ({})", formats.join(", "), counted(stats.files, "file"))),
        ("Span", format!("{}{from}", human::time(header.trace.length))),
    ];
    lines.extend(header.trace.period.map(|period| {
        let [from, to] = period.map(human::time);
        ("Observed", format!("in full from {from} to {to} into it, which is what is replayed"))
    }));
    if let Some(step) = header.trace.clock_step.map(human::time) {
        let text = format!("starts are rounded to {step}, and a replay spreads them over that");
        lines.push(("Clock", text));
    }
    if capture.packets > 0 {
        let (all, ip) = (human::count(capture.packets), human::count(capture.ip_packets));
        let bytes = human::bytes(capture.ip_bytes as f64);
        lines.push(("Packets", format!("{all}, of which {ip} are IP, with {bytes}")));
    }
    if exports.records > 0 {
        let records = human::count(exports.records);
        let packets = counted(exports.packets, "packet");
        let bytes = human::bytes(exports.bytes as f64);
        lines.push(("Records", format!("{records}, counting {packets} and {bytes}")));
    }
    for &rate in exports.sampling_rates.iter().filter(|&&rate| rate > 1) {
        lines.push(("Sampled", format!("1 packet in {}", human::count(rate.into()))));
    }
    lines.extend(
        exports.exporters.iter().take(20).map(|exporter| ("Exporter", exporter.describe())),
    );
    lines.extend(header.sample.map(|draw| ("Sample", format!("alpha {}", draw.alpha))));
    lines.into_iter().map(|(label, text)| (label.into(), text)).collect()
}

fn about_flows(overview: &Overview) -> Lines {
    let [tcp, udp, other] = overview.flows_by_protocol.map(human::count);
    let (flows, payload) = (human::count(overview.flows), human::bytes(overview.payload_bytes));
    let mut lines = vec![(
        "Flows".into(),
        format!("{flows} ({tcp} TCP, {udp} UDP, {other} other), with {payload} of payload"),
    )];
    if overview.flows == 0 {
        return lines;
    }
    let quantiles = |histogram: &Histogram, unit: fn(f64) -> String| {
        let figure = |&(name, share)| Some(format!("{name} {}", unit(histogram.quantile(share)?)));
        Vec::from_iter(QUANTILES.iter().filter_map(figure)).join(", ")
    };
    lines.push(("Sizes".into(), quantiles(&overview.sizes, human::bytes)));
    if let [Some(one), Some(ten)] = largest_shares(overview).map(|share| share.map(percent)) {
        let text = format!("one flow has {one} of the payload, and ten have {ten}");
        lines.push(("Largest".into(), text));
    }
    let rtts = &overview.round_trips;
    let round_trips = match rtts.weight() as u64 {
        0 => "not in the trace".into(),
        known => format!("{} ({})", quantiles(rtts, human::time), counted(known, "flow")),
    };
    lines.push(("Round trips".into(), round_trips));
    lines.push(("Direction".into(), assumptions::direction(&overview.header.trace)));
    let peak = overview.load.iter().flatten().copied().fold(0.0, f64::max);
    for (name, rates) in loads(overview).filter(|_| peak > 0.0) {
        let level = |rate: &f64| (rate * overview.interval() / peak).ceil() as usize;
        let bar = |rate| " ▁▂▃▄▅▆▇█".chars().nth(level(rate)).unwrap_or('█');
        let bars: String = rates.iter().map(bar).collect();
        let mean = human::rate(rates.iter().sum::<f64>() / rates.len() as f64);
        let highest = human::rate(rates.iter().copied().fold(0.0, f64::max));
        lines.push((name, format!("{bars}  mean {mean}, peak {highest}")));
    }
    lines
}

pub(super) fn about_skipped(stats: &ReadStats) -> Lines {
    let ReadStats { capture, exports, .. } = stats;
    let inferred = [
        (
            "Capture loss",
            capture.capture_loss_bytes,
            "was acknowledged but not captured, and is counted",
        ),
        (
            "One-sided",
            capture.uncaptured_direction_bytes,
            "went in a direction that only its ACKs show, and is counted",
        ),
        (
            "Resent",
            exports.resent_bytes,
            "was sent twice by the count of ACKs, and is counted once",
        ),
        ("Restored", exports.restored_bytes, "was added for records that are missing"),
    ];
    (inferred.into_iter().filter(|&(_, bytes, _)| bytes > 0))
        .map(|(label, bytes, how)| (label.into(), format!("{} {how}", human::bytes(bytes as f64))))
        .chain(stats.describe_skipped(|_| true).into_iter().map(|text| ("Skipped".into(), text)))
        .collect()
}

pub(super) fn skipped_json(stats: &ReadStats) -> Value {
    let mut counts = BTreeMap::<_, u64>::new();
    for (reason, count) in stats.skipped.iter() {
        *counts.entry(reason.name()).or_default() += count;
    }
    json!(counts)
}

/// Each direction's name, and its payload in bit/s over time.
fn loads(overview: &Overview) -> impl Iterator<Item = (String, Vec<f64>)> {
    let names = overview.header.trace.side_names();
    (0..2).filter(|_| overview.interval() > 0.0).map(move |side| {
        let rates = overview.load[side].iter().map(|bytes| 8.0 * bytes / overview.interval());
        (format!("{}>{}", names[side], names[1 - side]), rates.collect())
    })
}

/// Of the largest flow, and of the ten largest.
fn largest_shares(overview: &Overview) -> [Option<f64>; 2] {
    let bytes = |count| overview.largest_flows.iter().take(count).map(|&size| size as f64).sum();
    [1, 10].map(|count| ratio(bytes(count), overview.payload_bytes))
}

fn to_json(overview: &Overview) -> Value {
    let Overview { header, stats, .. } = overview;
    let quantiles = |histogram: &Histogram| {
        QUANTILES.iter().map(|&(name, share)| (name, histogram.quantile(share))).collect::<Value>()
    };
    let [one, ten] = largest_shares(overview);
    let mut object = json!({
        "formats": stats.formats,
        "files": stats.files,
        "origin": header.trace.origin_unix_ns.map(date),
        "origin_unix_ns": header.trace.origin_unix_ns,
        "length": header.trace.length,
        "period": header.trace.period,
        "clock_step": header.trace.clock_step,
        "flows": overview.flows,
        "payload_bytes": overview.payload_bytes as u64,
        "sizes": quantiles(&overview.sizes),
        "round_trips": quantiles(&overview.round_trips),
        "largest_flow_share": one,
        "largest_ten_flows_share": ten,
        "sides": header.trace.sides,
        "load_interval": overview.interval(),
        "load": loads(overview).collect::<Value>(),
        "skipped": skipped_json(stats),
    });
    if stats.has_only_tables() {
        return object;
    }
    let figures = [
        (stats.capture.packets > 0).then(|| json!(stats.capture)),
        (stats.capture.packets == 0 || stats.exports.records > 0).then(|| export_json(stats)),
    ];
    for (key, value) in figures.iter().flatten().filter_map(Value::as_object).flatten() {
        object[key] = value.clone();
    }
    // Both have `packets`, so a trace of both kinds has the sum.
    object["packets"] = stats.capture.packets.saturating_add(stats.exports.packets).into();
    object
}

fn export_json(stats: &ReadStats) -> Value {
    let (exports, mut object) = (&stats.exports, json!(stats.exports));
    object["sets_without_template"] = stats.sets_without_template().into();
    let is_dated = exports.undated_records == 0 && !exports.has_guessed_dates;
    object["first_start"] = exports.first_start.filter(|_| is_dated).map(date).into();
    let rates = &exports.sampling_rates;
    object["sampling_rate"] = rates.first().copied().filter(|_| rates.len() == 1).into();
    object
}

//! Zeek's `conn.log`, which has a whole connection on each line.

use std::hash::BuildHasher;
use std::str::FromStr;

use foldhash::quality::FixedState;

use super::profile::protocol;
use super::rows::{Layout, Row, Table};
use super::text::parse_date;
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Seed};
use crate::base::units::{Delay, human};
use crate::model::flow::{Flow, TCP, UDP, to_ipv6};
use crate::model::outcome::WarningCode;
use crate::store::flow_row::{Column, GroupNames};
use crate::trace::TraceOptions;
use crate::trace::busy_period::BusyPeriod;
use crate::trace::capture::Tunnel;
use crate::trace::collect::Collector;
use crate::trace::ends::{Ends, header_bytes};
use crate::trace::entry::Entry;
use crate::trace::read_stats::ReadStats;
use crate::trace::recent::Recent;
use crate::trace::sides::Tag;
use crate::trace::skip::Skip;
use crate::trace::sort::{Decoder, Sortable, Sorter};
use crate::trace::time::{MILLISECOND, nanoseconds};

const MAX_WORKER_SKEW: u64 = 10 * MILLISECOND as u64;

pub(in crate::trace) const FORMAT_NAME: &str = "Zeek conn.log";

const NAMES: [&str; 19] = [
    "conn_state",
    "orig_bytes",
    "resp_bytes",
    "ts",
    "uid",
    "id.orig_h",
    "id.resp_h",
    "id.orig_p",
    "id.resp_p",
    "ip_proto",
    "proto",
    "service",
    "duration",
    "missed_bytes",
    "orig_pkts",
    "resp_pkts",
    "orig_ip_bytes",
    "resp_ip_bytes",
    "tunnel_parents",
];
/// What Zeek calls the tunnels that run over UDP.
const TUNNEL_SERVICES: [&str; 5] = ["vxlan", "geneve", "gtpv1", "teredo", "ayiya"];

/// Headings are as `letters` gives them, so that `id.orig_h` may have any separator.
pub(in crate::trace) fn is_log(headings: &[String]) -> bool {
    has(headings, "ts") && has(headings, "idorigh")
}

/// Other logs have the addresses too, but not these.
pub(in crate::trace) fn is_conn_log(headings: &[String]) -> bool {
    has(headings, "idorigh") && (has(headings, "connstate") || has(headings, "origbytes"))
}

fn has(headings: &[String], name: &str) -> bool {
    headings.iter().any(|heading| heading == name)
}

/// The rows of all logs that carry a tunnel or lie in one. They wait until each has met the other.
#[derive(Default)]
pub(in crate::trace) struct Zeek {
    tunnelled: Sorter<Tunnelled>,
    /// The starts of the last rows, by their ends and sizes.
    starts: Recent<i64>,
}

struct Tunnelled {
    /// The hash of the carrier's `uid`.
    tunnel: u64,
    is_inner: bool,
    entry: Entry,
}

impl Zeek {
    pub fn read(
        &mut self,
        table: Table,
        collector: &mut Collector,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let (file, names, mut bounded) = (table.file_name(), NAMES.map(String::from), 0);
        let layout = Layout { names: &names, needed: vec![0, 1], ..Layout::default() };
        table.each_row(&layout, stats, |row, stats| {
            let row = ConnRow(row);
            let entry = row.entry(&mut bounded, stats)?;
            if self.is_repeat(&entry) {
                stats.skip(Skip::SeenTwice);
                return Ok(());
            }
            let names_tunnel = |all: &str| TUNNEL_SERVICES.iter().any(|one| all.contains(one));
            let is_carrier = entry.flow.protocol == UDP
                && (entry.flow.dst_port.and_then(Tunnel::at_port).is_some()
                    || row.text("service").is_some_and(names_tunnel));
            // A set is `A,B` in text and `["A","B"]` in JSON.
            let parent = (row.text("tunnel_parents").into_iter())
                .flat_map(|set| set.split(|c: char| !c.is_alphanumeric()))
                .find(|uid| !uid.is_empty());
            let carrier = row.text("uid").filter(|_| is_carrier);
            let Some(uid) = carrier.or(parent) else { return collector.push_observed(entry) };
            let tunnel = Seed(0).hash(Purpose::Hosts, uid.as_bytes());
            self.tunnelled.push(Tunnelled { tunnel, is_inner: carrier.is_none(), entry })
        })?;
        if bounded > 0 {
            let rows = human::counted(bounded, "row");
            stats.warn(
                WarningCode::BoundedSizes,
                format!("{file}: {rows} stated more payload than Zeek saw or missed, and count as only that"),
            );
        }
        Ok(())
    }

    /// Two workers that both get a connection's packets each log it.
    fn is_repeat(&mut self, Entry { start, flow, .. }: &Entry) -> bool {
        let ends = (flow.src, flow.dst, flow.src_port, flow.dst_port, flow.protocol);
        let key = FixedState::default().hash_one((ends, flow.bytes, flow.reverse_bytes));
        let earlier = self.starts.get(key);
        // Rows come in order of their end, so no time says which to forget.
        self.starts.insert(key, 0, *start);
        flow.src_port.is_some()
            && earlier.is_some_and(|earlier| earlier.abs_diff(*start) < MAX_WORKER_SKEW)
    }

    /// Zeek logs a tunnel and each connection in it, so one of the two must go.
    pub fn finish(
        self,
        options: &TraceOptions,
        collector: &mut Collector,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let mut rows = self.tunnelled.finish()?.peekable();
        // Of the last carrier: its tunnel, and the headers that it adds if it is opened.
        let mut carrier = None;
        while let Some(row) = rows.next() {
            let Tunnelled { tunnel, is_inner, mut entry } = row?;
            let flow = &mut entry.flow;
            let is_kept = if is_inner {
                let headers =
                    carrier.filter(|&(of, _)| of == tunnel).map_or(Some(0), |(_, bytes)| bytes);
                headers.map(|bytes| ends_of(flow).add_tunnel_headers(bytes, flow)).is_some()
            } else {
                let known = flow.dst_port.and_then(Tunnel::at_port);
                let tunnels = options.tunnels();
                let is_opened =
                    known.map_or(!tunnels.is_empty(), |(kind, _)| tunnels.contains(&kind));
                let outer = u16::from(ends_of(flow).ip_header_bytes() + header_bytes::UDP);
                carrier =
                    Some((tunnel, is_opened.then(|| outer + known.map_or(0, |(_, bytes)| bytes))));
                !(is_opened && matches!(rows.peek(), Some(Ok(next)) if next.tunnel == tunnel))
            };
            if is_kept {
                collector.push_observed(entry)?;
            } else {
                stats.skip(Skip::SeenTwice);
            }
        }
        Ok(())
    }
}

fn ends_of(flow: &Flow) -> Ends {
    let addresses =
        [flow.src, flow.dst].map(|address| address.map_or(0, |address| to_ipv6(address).to_bits()));
    Ends { addresses, ports: [0; 2], protocol: flow.protocol }
}

impl Sortable for Tunnelled {
    type Key = (u64, bool);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        (self.tunnel, self.is_inner)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.tunnel.to_le_bytes().into_iter().chain([self.is_inner.into()]));
        self.entry.encode(out);
    }

    fn decode(input: &mut Decoder<'_>, groups: &mut GroupNames) -> Option<Self> {
        let ([tunnel], [is_inner]) = (input.words()?, input.array()?);
        Some(Self { tunnel, is_inner: is_inner == 1, entry: Entry::decode(input, groups)? })
    }
}

struct ConnRow<'a>(&'a Row);

impl ConnRow<'_> {
    #[inline]
    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(NAMES.iter().position(|&known| known == name)?)
    }

    fn parsed<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.text(name).map(|text| text.parse().map_err(|_| unreadable(name, text))).transpose()
    }

    fn required(&self, name: &str) -> Result<&str> {
        self.text(name).ok_or_else(|| {
            Error::new(format!("the record has no `{name}`"))
                .remedy("give Zeek's conn.log with all its fields")
        })
    }

    fn counts(&self, [opener, responder]: [&str; 2]) -> Result<[Option<u64>; 2]> {
        Ok([self.parsed(opener)?, self.parsed(responder)?])
    }

    fn start(&self) -> Result<i64> {
        let text = self.required("ts")?;
        match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(nanoseconds(Column::Start.unix_seconds(number))),
            _ => parse_date(text, None).and_then(Result::ok).ok_or_else(|| unreadable("ts", text)),
        }
    }

    fn ends(&self) -> Result<Ends> {
        let address = |name| {
            let text = self.required(name)?;
            text.parse().map(|ip| to_ipv6(ip).to_bits()).map_err(|_| unreadable(name, text))
        };
        let port = |name| self.parsed(name).map(Option::unwrap_or_default);
        Ok(Ends {
            addresses: [address("id.orig_h")?, address("id.resp_h")?],
            ports: [port("id.orig_p")?, port("id.resp_p")?],
            protocol: protocol(self.text("ip_proto").or(self.text("proto")).unwrap_or("")),
        })
    }

    /// Counts in `bounded` a row that states more payload than it can have had.
    fn entry(&self, bounded: &mut u64, stats: &mut ReadStats) -> Result<Entry> {
        let (start, ends) = (self.start()?, self.ends()?);
        self.required("orig_bytes").or(self.required("conn_state"))?;
        let ip_bytes = self.counts(["orig_ip_bytes", "resp_ip_bytes"])?;
        let packets = self.counts(["orig_pkts", "resp_pkts"])?;
        let or_zero = |counts: [Option<u64>; 2]| counts.map(Option::unwrap_or_default);
        stats.exports.add(or_zero(ip_bytes), or_zero(packets), Some(start));

        // Zeek takes payload from sequence numbers, which a stray one inflates. What it saw and
        // what it knows that it missed bound that.
        let stated = self.counts(["orig_bytes", "resp_bytes"])?;
        let missed = self.parsed::<u64>("missed_bytes")?.unwrap_or(0);
        stats.capture.capture_loss_bytes = stats.capture.capture_loss_bytes.saturating_add(missed);
        let max = or_zero(ip_bytes)
            .map(|bytes| if bytes > 0 { bytes.saturating_add(missed) } else { u64::MAX });
        *bounded += u64::from((0..2).any(|side| stated[side] > Some(max[side])));
        // It states no payload for a flow of one datagram.
        let unstated = |side: usize| match (ip_bytes[side], packets[side]) {
            (Some(bytes), Some(packets)) if ends.protocol == UDP => {
                let header = ends.ip_header_bytes() + header_bytes::UDP;
                bytes.saturating_sub(packets.saturating_mul(header.into()))
            }
            _ => 0,
        };
        let payload = [0, 1].map(|side| stated[side].unwrap_or(unstated(side)).min(max[side]));
        let duration = self.parsed::<f64>("duration")?;
        let duration = duration.filter(|seconds| (0.0..1e9).contains(seconds)).unwrap_or(0.0);
        let mut flow = Flow {
            id: stats.exports.records,
            duration: Some(Delay(duration)),
            ..ends.flow(0, payload, packets)
        };
        let busy_period = BusyPeriod::of_whole(start, &flow);
        flow.is_quic = flow.protocol == UDP
            && self.text("service").map_or(Flow::looks_like_quic(UDP, flow.dst_port), |service| {
                service.contains("quic") || service.contains("ssl")
            });
        // Zeek's name for a connection that it joined in mid-stream.
        if flow.protocol == TCP && self.text("conn_state") == Some("OTH") {
            flow.own.running_rate = Some(busy_period.running_rate(&flow));
        }
        Ok(Entry { busy_period: Some(busy_period), ..Entry::new(start, flow, [Tag::NONE; 2]) })
    }
}

fn unreadable(name: &str, text: &str) -> Error {
    Error::new(format!("`{name}` cannot be `{text:.60}`"))
        .remedy("mend the record, or export the file again")
}

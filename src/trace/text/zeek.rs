//! Zeek's `conn.log`, which has a whole connection on each line.

use super::named::{Layout, Named, each_named};
use crate::error::Result;
use crate::flow::{Flow, to_ipv6};
use crate::trace::collect::{Collector, Start};
use crate::trace::ends::Ends;
use crate::trace::source::Source;
use crate::trace::tally::Tally;
use crate::units::Delay;

pub(in crate::trace) fn read(
    source: Source,
    is_json: bool,
    collector: &mut Collector,
    tally: &mut Tally,
) -> Result<()> {
    each_named(source, if is_json { Layout::Json } else { Layout::Tabs }, tally, |row, tally| {
        let start = row.required(&["ts"], row.time(&["ts"])?)?;
        // Other logs have the addresses too, but not this.
        row.required(&["conn_state", "orig_bytes"], row.text(&["conn_state", "orig_bytes"]))?;
        let (ip_bytes, packets) = (
            counts(row, ["orig_ip_bytes", "resp_ip_bytes"])?,
            counts(row, ["orig_pkts", "resp_pkts"])?,
        );
        tally.exports.add(
            ip_bytes.map(Option::unwrap_or_default),
            packets.map(Option::unwrap_or_default),
            Some(start),
        );

        // Zeek takes payload from sequence numbers, which a stray one inflates. What it saw and
        // what it knows that it missed bound that.
        let (stated, missed) = (
            counts(row, ["orig_bytes", "resp_bytes"])?,
            row.parsed::<u64>(&["missed_bytes"])?.unwrap_or(0),
        );
        let most = |side: usize| {
            ip_bytes[side]
                .filter(|&bytes| bytes > 0)
                .map_or(u64::MAX, |bytes| bytes.saturating_add(missed))
        };
        let payload = [0, 1].map(|side| stated[side].unwrap_or(0).min(most(side)));
        let duration = row
            .parsed::<f64>(&["duration"])?
            .filter(|seconds| (0.0..1e9).contains(seconds))
            .unwrap_or(0.0);
        let flow = Flow {
            id: tally.exports.records,
            duration: Some(Delay(duration)),
            ..ends(row)?.flow(0, payload, packets)
        };
        collector.push(Start::Unix(start), flow)
    })
}

fn counts(row: &Named<'_>, [opener, responder]: [&str; 2]) -> Result<[Option<u64>; 2]> {
    Ok([row.parsed(&[opener])?, row.parsed(&[responder])?])
}

fn ends(row: &Named<'_>) -> Result<Ends> {
    let address = |name| {
        row.required(&[name], row.parsed(&[name])?).map(|address| to_ipv6(address).to_bits())
    };
    let port = |name| row.parsed(&[name]).map(Option::unwrap_or_default);
    let addresses = [address("id.orig_h")?, address("id.resp_h")?];
    Ok(Ends {
        addresses,
        ports: [port("id.orig_p")?, port("id.resp_p")?],
        protocol: row.protocol(&["ip_proto", "proto"]),
    })
}

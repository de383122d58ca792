//! Downloads, and the NetFlow that a router would export of them.

use crate::support::Sandbox;
use crate::traffic::{Dice, EPOCH, table};

const MSS: u64 = 1448;
pub const RTT: f64 = 0.04;
pub const LINK: &str = "--capacity 100Mbps --rtt 40ms";

#[derive(Clone, Copy)]
pub struct Download {
    pub start: f64,
    pub bytes: u64,
    /// Until its last byte, and until its FIN.
    pub busy: f64,
    pub open: f64,
    pub protocol: u8,
    pub port: u16,
}

impl Download {
    /// As fast as slow start goes.
    pub fn quick(start: f64, bytes: u64) -> Self {
        let busy = RTT * (2.0 + (1.0 + bytes as f64 / 14_480.0).log2());
        Self { start, bytes, busy, open: busy, protocol: 6, port: 443 }
    }
}

impl Dice {
    /// Lognormal sizes around a median, for a load of `rate` bit/s.
    pub fn downloads(&mut self, rate: f64, seconds: f64, median: f64) -> Vec<Download> {
        let count = (rate / 8.0 * seconds / (median * (1.5f64 * 1.5 / 2.0).exp())) as usize;
        let download = |_| {
            let normal = (0..12).map(|_| self.between(0.0, 1.0)).sum::<f64>() - 6.0;
            Download::quick(
                self.between(0.0, seconds),
                100 + (median * (1.5 * normal).exp()) as u64,
            )
        };
        (0..count).map(download).collect()
    }

    /// NetFlow v5 of one packet in `rate`.
    pub fn netflow(&mut self, flows: &[Download], rate: u16) -> Vec<u8> {
        let mut records = Vec::new();
        for (number, flow) in (0u32..).zip(flows) {
            for is_down in [false, true] {
                let mut packets = packets(flow, is_down);
                packets.retain(|_| self.between(0.0, 1.0) * f64::from(rate) < 1.0);
                let (Some(first), Some(last)) = (packets.first(), packets.last()) else { continue };
                let mut ends = [
                    (0x0a00_0000 + number / 50_000, 10_000 + number % 50_000, 1),
                    (0xc633_6401, flow.port.into(), 2),
                ];
                if is_down {
                    ends.reverse();
                }
                let [(src, src_port, input), (dst, dst_port, output)] = ends;
                let flags = packets.iter().fold(0, |all, packet| all | packet.2);
                let [from, to] =
                    [first.0, last.0].map(|time| (1000.0 * (flow.start + time)) as u32);
                let bytes = packets.iter().map(|packet| packet.1 as u32).sum();
                let (ports, kind) =
                    (src_port << 16 | dst_port, flags << 16 | u32::from(flow.protocol) << 8);
                records.push([
                    src,
                    dst,
                    0,
                    input << 16 | output,
                    packets.len() as u32,
                    bytes,
                    from,
                    to,
                    ports,
                    kind,
                    0,
                    0,
                ]);
            }
        }
        records.sort_by_key(|record| record[7]);
        let message = |(batch, number): (&[[u32; 12]], u32)| {
            let now = batch[batch.len() - 1][7] / 1000 + 1;
            let head = [
                5 << 16 | batch.len() as u32,
                1000 * now,
                EPOCH as u32 + now,
                0,
                30 * number,
                rate.into(),
            ];
            Vec::from_iter(
                head.iter().chain(batch.as_flattened()).flat_map(|word| word.to_be_bytes()),
            )
        };
        records.chunks(30).zip(0..).flat_map(message).collect()
    }
}

/// The time, the size and the flags of each.
fn packets(flow: &Download, is_down: bool) -> Vec<(f64, u64, u32)> {
    let [fin, syn, ack] = [1, 2, 16];
    if flow.bytes == 0 {
        return Vec::from_iter((!is_down).then_some((0.0, 52, syn)));
    }
    let (segments, header) = (flow.bytes.div_ceil(MSS), if flow.protocol == 6 { 52 } else { 28 });
    let time = |segment: u64| RTT + (flow.busy - RTT) * segment as f64 / segments as f64;
    let data = (0..segments).map(|n| (time(n), header + MSS.min(flow.bytes - n * MSS), ack));
    let acks = (0..segments).step_by(2).map(|n| (time(n), header, ack));
    let middle = if is_down { Vec::from_iter(data) } else { Vec::from_iter(acks) };
    if flow.protocol != 6 {
        return Vec::from_iter(
            middle.into_iter().filter(|_| is_down).map(|(time, size, _)| (time, size, 0)),
        );
    }
    [vec![(0.0, 52, syn | if is_down { ack } else { 0 })], middle, vec![(flow.open, 52, fin | ack)]]
        .concat()
}

/// The flow table of what really happened.
pub fn truth(flows: &[Download]) -> String {
    table("start,bytes,reverse_bytes,dst_port", flows, |flow| {
        format!("{},0,{},{}", flow.start, flow.bytes, flow.port)
    })
}

impl Sandbox {
    /// With the replay of `flows` in `true`, and their export in `day.nf`.
    pub fn with_export(flows: &[Download], rate: u16) -> Self {
        let sandbox = Self::new();
        sandbox.write("true.csv", truth(flows));
        sandbox.write("day.nf", Dice::new(9).netflow(flows, rate));
        sandbox.run(&format!("replay true.csv {LINK} -o true"));
        sandbox
    }

    /// What makes most of the width.
    pub fn predicted(&self, arguments: &str) -> String {
        self.json(&format!("predict {arguments} -o out"))["main_error"]["source"]
            .as_str()
            .unwrap()
            .into()
    }

    pub fn width(&self, name: &str, metric: &str) -> f64 {
        let [low, value, high] = self.estimate("out", name, metric);
        (high - low) / value
    }
}

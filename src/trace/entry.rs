//! A flow while it waits to be sorted, and its form on disk.

use std::net::{IpAddr, Ipv6Addr};

use super::sides::Tag;
use super::sort::{Decoder, Sortable};
use crate::flow::{Flow, to_ipv6};
use crate::store::flow_row::GroupNames;
use crate::units::{Delay, FlowRate};

pub(super) struct Entry {
    /// In nanoseconds. The flow's own `start` is not kept.
    pub start: i64,
    pub flow: Flow,
    pub tags: [Tag; 2],
}

/// Stands for an empty cell. No count is so large, and as a float it is a NaN.
const ABSENT: u64 = u64::MAX;

impl Sortable for Entry {
    type Key = (i64, u64);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        (self.start, self.flow.id)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Flow {
            id,
            start: _,
            bytes,
            reverse_bytes,
            duration,
            src,
            dst,
            src_port,
            dst_port,
            protocol,
            packets,
            reverse_packets,
            ref group,
            rtt,
            max_rate,
            weight,
            exporter,
            interface,
            opens_from_far_side,
        } = self.flow;
        for word in [
            self.start as u64,
            id,
            bytes,
            reverse_bytes,
            weight.to_bits(),
            self.tags[0].0,
            self.tags[1].0,
        ] {
            out.extend_from_slice(&word.to_le_bytes());
        }
        let floats =
            [duration.map(|time| time.0), rtt.map(|time| time.0), max_rate.map(|rate| rate.0)];
        let numbers = [src_port.map(u64::from), dst_port.map(u64::from), interface.map(u64::from)];
        for cell in floats
            .map(|float| float.map(f64::to_bits))
            .into_iter()
            .chain(numbers)
            .chain([packets, reverse_packets])
        {
            out.extend_from_slice(&cell.unwrap_or(ABSENT).to_le_bytes());
        }
        for address in [src, dst, exporter] {
            out.push(address.is_some().into());
            if let Some(address) = address {
                out.extend_from_slice(&to_ipv6(address).octets());
            }
        }
        out.extend_from_slice(&[protocol, opens_from_far_side.into()]);
        out.extend_from_slice(group.as_deref().unwrap_or("").as_bytes());
    }

    fn decode(input: &mut Decoder<'_>, groups: &mut GroupNames) -> Option<Self> {
        let [start, id, bytes, reverse_bytes, weight, opener, responder] = input.words()?;
        let [duration, rtt, max_rate, src_port, dst_port, interface, packets, reverse_packets] =
            input.words()?.map(|word| (word != ABSENT).then_some(word));
        let mut address = || -> Option<Option<IpAddr>> {
            Some(if input.array()? == [1] {
                Some(Ipv6Addr::from(input.array::<16>()?).to_canonical())
            } else {
                None
            })
        };
        let (src, dst, exporter) = (address()?, address()?, address()?);
        let [protocol, side] = input.array()?;
        let group = std::str::from_utf8(input.0).ok()?;
        let flow = Flow {
            id,
            start: 0.0,
            bytes,
            reverse_bytes,
            src,
            dst,
            protocol,
            packets,
            reverse_packets,
            exporter,
            duration: duration.map(f64::from_bits).map(Delay),
            src_port: src_port.map(|port| port as u16),
            dst_port: dst_port.map(|port| port as u16),
            group: (!group.is_empty()).then(|| groups.shared(group)),
            rtt: rtt.map(f64::from_bits).map(Delay),
            max_rate: max_rate.map(f64::from_bits).map(FlowRate),
            weight: f64::from_bits(weight),
            interface: interface.map(|number| number as u32),
            opens_from_far_side: side == 1,
        };
        Some(Self { start: start as i64, flow, tags: [Tag(opener), Tag(responder)] })
    }
}

//! How the values of one NetFlow v9 or IPFIX record become a [`Reported`] one.

pub(super) mod times;

use super::fields::{FIELDS, Field, bits};
use super::record::{Counters, Dating, Event, Layer, Meter, Observer, Record, Reported};
use crate::model::flow::{TCP, UDP};
use crate::trace::ends::{Ends, mapped};
use times::Context;

/// The ways to choose a biflow's source by which it need not be the opener.
const ARBITRARY: u64 = 0;
const REVERSE_INITIATOR: u64 = 2;
const PERIMETER: u64 = 3;

/// The kinds of counter, in each direction, from the most preferred.
const BYTES: [[Field; 2]; 3] = [
    [Field::Bytes, Field::ReverseBytes],
    [Field::InitiatorBytes, Field::ResponderBytes],
    [Field::TotalBytes, Field::ReverseTotalBytes],
];
const PACKETS: [[Field; 2]; 3] = [
    [Field::Packets, Field::ReversePackets],
    [Field::InitiatorPackets, Field::ResponderPackets],
    [Field::TotalPackets, Field::ReverseTotalPackets],
];

/// The fields of one record. All records of a template have the same, so one value serves a whole set.
pub(super) struct Values {
    present: u128,
    numbers: [u64; FIELDS],
    ipv6: [u128; 2],
    bytes: Counter,
    packets: Counter,
}

/// The fields of a template that count one thing, in each direction.
#[derive(Clone, Copy)]
struct Counter {
    best: [Field; 2],
    /// For a record that leaves the best at 0.
    other: [Field; 2],
}

impl Values {
    pub fn of(fields: impl Iterator<Item = Field>) -> Self {
        let present = fields.fold(0, |present, field| present | bits([field]));
        let has = |field: &Field| present & bits([*field]) != 0;
        let [bytes, packets] = [BYTES, PACKETS].map(|kinds| {
            let first = [0, 1].map(|side| {
                kinds.iter().map(|kind| kind[side]).find(has).unwrap_or(kinds[0][side])
            });
            // The kinds count different things, so one that covers both directions is preferred.
            let best = kinds.into_iter().find(|kind| kind.iter().all(has)).unwrap_or(first);
            Counter { best, other: first }
        });
        Self { present, numbers: [0; FIELDS], ipv6: [0; 2], bytes, packets }
    }

    /// Takes the value from the first `length` of `bytes`, which [`Field::fits`] has allowed.
    #[inline(never)]
    pub fn set(&mut self, field: Field, bytes: &[u8], length: usize) {
        if let Ok(address) = bytes[..length].try_into() {
            self.ipv6[usize::from(field == Field::DestinationV6)] = u128::from_be_bytes(address);
        } else {
            self.numbers[field as usize] =
                bytes[..length].iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        }
    }

    /// Loading a whole word and shifting it spares a branch on each field's length.
    #[inline(always)]
    pub fn set_from_word(&mut self, field: Field, word: [u8; 8], unused_bits: u8) {
        self.numbers[field as usize] = u64::from_be_bytes(word) >> unused_bits;
    }

    /// 0 where absent.
    #[inline(always)]
    pub fn number(&self, field: Field) -> u64 {
        self.numbers[field as usize]
    }

    #[inline]
    pub fn get(&self, field: Field) -> Option<u64> {
        (self.present >> field as u8 & 1 == 1).then(|| self.numbers[field as usize])
    }

    /// The nearest N, for "1 in N", however that is said.
    #[inline]
    pub fn sampling_rate(&self) -> Option<u32> {
        use Field::*;
        const RATE_FIELDS: u128 =
            bits([SamplingInterval, PacketInterval, TimeInterval, SamplingSize, Probability]);
        if self.present & RATE_FIELDS == 0 {
            return None;
        }
        let number = |field| self.get(field).map(|number| number as f64);
        let of_runs = |run, space| Some(1.0 + number(space)? / number(run)?);
        let whole = |rate: Option<f64>| {
            rate.filter(|rate| (1.0..=f64::from(u32::MAX)).contains(rate))
                .map(|rate| (rate + 0.5) as u32)
        };
        whole(number(SamplingInterval))
            .or_else(|| whole(of_runs(PacketInterval, PacketSpace)))
            .or_else(|| whole(of_runs(TimeInterval, TimeSpace)))
            .or_else(|| whole(Some(number(SamplingPopulation)? / number(SamplingSize)?)))
            .or_else(|| whole(self.get(Probability).map(|bits| float(bits).recip())))
    }

    /// One more than the sampler's number; 0 for none.
    pub fn sampler(&self) -> u32 {
        self.get(Field::Sampler).map_or(0, |number| (number as u32).wrapping_add(1))
    }

    #[inline(always)]
    pub fn report(&self, context: &Context) -> Reported {
        use Field::*;
        let number = |field| self.number(field);
        // A template may have both kinds of address, and leave the unused one 0.
        let addresses = match self.ipv6 {
            [0, 0] => [SourceV4, DestinationV4].map(|field| mapped(number(field) as u32)),
            addresses => addresses,
        };
        let protocol = match number(Protocol) as u8 {
            0 if number(TcpDestinationPort) > 0 => TCP,
            0 if number(UdpDestinationPort) > 0 => UDP,
            0 if self.get(Protocol).is_none() => TCP,
            protocol => protocol,
        };
        // Likewise for the ports of each protocol.
        let ports = match [SourcePort, DestinationPort].map(number) {
            [0, 0] if protocol == TCP => [TcpSourcePort, TcpDestinationPort].map(number),
            [0, 0] => [UdpSourcePort, UdpDestinationPort].map(number),
            ports => ports,
        };
        let ends = Ends { addresses, ports: ports.map(|port| port as u16), protocol };
        let source = match self.get(BiflowDirection) {
            Some(REVERSE_INITIATOR) => 1,
            Some(ARBITRARY | PERIMETER) => ends.likely_opener(0),
            _ => 0,
        };
        let by_side = |[forward, reverse]: [Field; 2]| match forward {
            InitiatorBytes | InitiatorPackets if source == 1 => [number(reverse), number(forward)],
            _ => [number(forward), number(reverse)],
        };
        let filled = |Counter { best, other }| {
            if number(best[0]) | number(best[1]) > 0 { best } else { other }
        };
        let (of_bytes, of_packets) = (filled(self.bytes), filled(self.packets));
        let (mut bytes, mut packets) = (by_side(of_bytes), by_side(of_packets));
        let has_post_counters =
            self.get(PostBytes).is_some() && of_bytes[0] == Bytes && bytes[1] == 0;
        if has_post_counters {
            (bytes[1], packets[1]) = (number(PostBytes), number(PostPackets));
        }
        let (start, end, is_dated) = self.times(context, bytes[1] > 0);
        let mut record = Record {
            ends,
            source,
            start,
            end,
            dating: if is_dated { self.dating(context) } else { Dating::Undated },
            bytes,
            packets,
            flags: [number(Flags) as u8, number(ReverseFlags) as u8],
            event: Event::of(number(FirewallEvent)),
            ..Record::default()
        };
        if let Some(destination) = self.get(NatDestinationV4) {
            let addresses =
                [number(NatSourceV4), destination].map(|address| mapped(address as u32));
            record.undo_nat(addresses, number(NatDestinationPort) as u16);
        }
        // Only a Cisco ASA has the extended event, and its older releases put payload in the total.
        let is_payload = of_bytes[0] == InitiatorBytes
            || (of_bytes[0] == TotalBytes && self.get(ExtendedEvent).is_some());
        let mut meter = Meter {
            observer: Observer { is_egress: number(Direction) == 1, ..Observer::default() },
            interfaces: [number(Input) as u32, number(Output) as u32],
            sampling_rate: self.sampling_rate().unwrap_or(0),
            sampler: self.sampler(),
            counters: Counters {
                layer: if is_payload { Layer::Payload } else { Layer::Ip },
                has_total_bytes: of_bytes[0] == TotalBytes,
                has_total_packets: of_packets[0] == TotalPackets,
                has_post_counters,
                is_firewall_event: self.get(FirewallEvent).is_some(),
                ..Counters::default()
            },
            ..Meter::default()
        };
        meter.set_forwarding_status(number(ForwardingStatus));
        Reported { meter, record, framing_bytes: 0 }
    }
}

/// Of either width. No useful double has an upper half of 0.
fn float(bits: u64) -> f64 {
    u32::try_from(bits).map_or(f64::from_bits(bits), |bits| f32::from_bits(bits).into())
}

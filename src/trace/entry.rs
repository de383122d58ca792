//! A flow while it waits to be sorted, and its form on disk.

use std::net::{IpAddr, Ipv6Addr};

use super::busy_period::{BusyPeriod, Evidence};
use super::sides::Tag;
use super::sort::{Decoder, Sortable};
use crate::base::units::{Delay, FlowRate};
use crate::model::burst::Burst;
use crate::model::flow::{Flow, FlowOverrides, Observed, Part, to_ipv6};
use crate::protocol::exchange::{Exchange, Exchanges};
use crate::store::flow_row::GroupNames;

pub(super) struct Entry {
    /// In nanoseconds. The flow's own `start` is not kept.
    pub start: i64,
    pub flow: Flow,
    pub tags: [Tag; 2],
    /// Its longest, while it may yet get a cap.
    pub busy_period: Option<BusyPeriod>,
    /// Whether its round trip was measured while the link was busy.
    pub may_have_queued: bool,
}

impl Entry {
    pub fn new(start: i64, flow: Flow, tags: [Tag; 2]) -> Self {
        Self { start, flow, tags, busy_period: None, may_have_queued: false }
    }

    /// Those that show what rate it got: one for each burst, or else its longest.
    pub fn each_busy_period(&self, mut take: impl FnMut(BusyPeriod)) {
        match self.busy_period {
            Some(_) if !self.flow.own.bursts.is_empty() => {
                self.flow.each_burst(|burst| take(BusyPeriod::of_burst(self.start, burst)))
            }
            busy_period => busy_period.into_iter().for_each(take),
        }
    }

    /// Whether its duration is all that shows how fast it went.
    pub fn is_of_record(&self) -> bool {
        let Flow { observed, own, .. } = &self.flow;
        self.flow.is_controlled()
            && observed.is_none()
            && own.exchanges.is_empty()
            && self.busy_period.is_some_and(|busy_period| busy_period.evidence == Evidence::None)
    }

    /// A copy that starts at another time.
    pub fn moved_to(&self, start: i64) -> Self {
        let shift = start.saturating_sub(self.start);
        let busy_period = self.busy_period.map(|busy_period| BusyPeriod {
            start: busy_period.start.saturating_add(shift),
            ..busy_period
        });
        Self { start, busy_period, flow: self.flow.clone(), ..*self }
    }
}

/// Stands for an empty cell. No count is so large, and as a float it is a NaN.
const ABSENT: u64 = u64::MAX;

impl Sortable for Entry {
    type Key = (i64, u64);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        (self.start, self.flow.id)
    }

    fn heap_bytes(&self) -> usize {
        self.flow.own.heap_bytes()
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
            is_quic,
            estimated,
            is_rate_in_doubt,
            ref own,
            part,
            observed,
        } = self.flow;
        let [Tag(opener), Tag(responder)] = self.tags;
        put_words([self.start as u64, id, bytes, reverse_bytes, weight.to_bits()], out);
        put_words([opener, responder], out);
        let floats =
            [duration.map(|time| time.0), rtt.map(|time| time.0), max_rate.map(|rate| rate.0)];
        put_words(floats.map(float_word), out);
        let numbers = [src_port.map(u64::from), dst_port.map(u64::from), interface.map(u64::from)];
        put_words(numbers.map(|number| number.unwrap_or(ABSENT)), out);
        put_words([packets, reverse_packets].map(|count| count.unwrap_or(ABSENT)), out);
        for address in [src, dst, exporter] {
            out.push(address.is_some().into());
            if let Some(address) = address {
                out.extend_from_slice(&to_ipv6(address).octets());
            }
        }
        out.extend_from_slice(&[
            protocol,
            opens_from_far_side.into(),
            is_quic.into(),
            self.may_have_queued.into(),
            (part != Part::WHOLE).into(),
            is_rate_in_doubt.into(),
        ]);
        out.extend_from_slice(&estimated.to_le_bytes());
        if part != Part::WHOLE {
            let Part { parts, slice, left } = part;
            let slice = slice.map_or(ABSENT, u64::from);
            put_words([parts.to_bits().into(), slice, left.to_bits().into()], out);
        }
        encode_own(own, out);
        encode_observed(observed, out);
        encode_busy_period(self.busy_period, out);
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
        let [protocol, side, quic, queued, is_part, in_doubt] = input.array()?;
        let estimated = u32::from_le_bytes(input.array()?);
        let mut part = Part::WHOLE;
        if is_part == 1 {
            let [parts, slice, left] = input.words()?;
            let [parts, left] = [parts, left].map(|bits| f32::from_bits(bits as u32));
            part = Part { parts, slice: slice.try_into().ok(), left };
        }
        let (own, observed, busy_period) =
            (decode_own(input)?, decode_observed(input)?, decode_busy_period(input)?);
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
            is_quic: quic == 1,
            estimated,
            is_rate_in_doubt: in_doubt == 1,
            own,
            part,
            observed,
        };
        let tags = [Tag(opener), Tag(responder)];
        Some(Self { start: start as i64, flow, tags, busy_period, may_have_queued: queued == 1 })
    }
}

fn put_words<const N: usize>(words: [u64; N], out: &mut Vec<u8>) {
    out.extend_from_slice(words.map(u64::to_le_bytes).as_flattened());
}

fn float_word(float: Option<f64>) -> u64 {
    float.map_or(ABSENT, f64::to_bits)
}

/// Its sizes are never 0, so that stands for none.
fn encode_own(
    FlowOverrides { mss, header, receive_window, running_rate, exchanges, bursts }: &FlowOverrides,
    out: &mut Vec<u8>,
) {
    let sizes = u64::from(receive_window.unwrap_or(0)) << 32
        | u64::from(mss.unwrap_or(0)) << 16
        | u64::from(header.unwrap_or(0));
    let counts = (exchanges.0.len() as u64) << 32 | bursts.list().len() as u64;
    put_words([sizes, float_word(running_rate.map(|rate| rate.0)), counts], out);
    for &Burst { start, length, bytes: [there, back], is_elastic } in bursts.list() {
        put_words([start.to_bits(), length.to_bits(), there, back], out);
        out.push(is_elastic.into());
    }
    for &Exchange { pause, request, service, response } in &exchanges.0 {
        let service = float_word(service.map(|time| time.0));
        put_words([pause.0.to_bits(), request, service, response], out);
    }
}

fn decode_own(input: &mut Decoder<'_>) -> Option<FlowOverrides> {
    let [sizes, running_rate, counts] = input.words()?;
    let burst = |_| {
        let ([start, length, there, back], [is_elastic]) = (input.words()?, input.array()?);
        let [start, length] = [start, length].map(f64::from_bits);
        Some(Burst { start, length, bytes: [there, back], is_elastic: is_elastic == 1 })
    };
    let bursts = (0..counts as u32).map(burst).collect::<Option<_>>()?;
    let float = |word: u64| (word != ABSENT).then_some(f64::from_bits(word));
    let exchange = |_| {
        let [pause, request, service, response] = input.words()?;
        let (pause, service) = (Delay(f64::from_bits(pause)), float(service).map(Delay));
        Some(Exchange { pause, request, service, response })
    };
    Some(FlowOverrides {
        mss: Some((sizes >> 16) as u16).filter(|&bytes| bytes > 0),
        header: Some(sizes as u16).filter(|&bytes| bytes > 0),
        receive_window: Some((sizes >> 32) as u32).filter(|&bytes| bytes > 0),
        running_rate: float(running_rate).map(FlowRate),
        exchanges: Exchanges((0..counts >> 32).map(exchange).collect::<Option<_>>()?),
        bursts,
    })
}

fn encode_observed(observed: Option<Observed>, out: &mut Vec<u8>) {
    out.push(observed.is_some().into());
    if let Some(Observed { fct, response_time, retransmissions }) = observed {
        put_words([fct.to_bits(), response_time.to_bits(), retransmissions.into()], out);
    }
}

fn decode_observed(input: &mut Decoder<'_>) -> Option<Option<Observed>> {
    if input.array()? == [0] {
        return Some(None);
    }
    let [fct, response_time, retransmissions] = input.words()?;
    let [fct, response_time] = [fct, response_time].map(f64::from_bits);
    Some(Some(Observed { fct, response_time, retransmissions: retransmissions as u32 }))
}

fn encode_busy_period(busy_period: Option<BusyPeriod>, out: &mut Vec<u8>) {
    out.push(busy_period.is_some().into());
    if let Some(BusyPeriod { is_reverse, start, length, bytes, evidence }) = busy_period {
        put_words([start as u64, length as u64, bytes], out);
        out.extend_from_slice(&[is_reverse.into(), evidence as u8]);
    }
}

fn decode_busy_period(input: &mut Decoder<'_>) -> Option<Option<BusyPeriod>> {
    if input.array()? == [0] {
        return Some(None);
    }
    let ([start, length, bytes], [is_reverse, evidence]) = (input.words()?, input.array()?);
    let (start, length) = (start as i64, length as i64);
    let evidence = Evidence::from_repr(evidence.into())?;
    Some(Some(BusyPeriod { is_reverse: is_reverse == 1, start, length, bytes, evidence }))
}

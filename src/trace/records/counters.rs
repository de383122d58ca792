//! What a meter's counters mean: which way they count, what they include, and how many packets each
//! stands for. It is decided for a whole exporter, and alike for every format.

use foldhash::HashMap;

use super::meters::{Meters, common_divisor, repeats_itself};
use super::rates::Rates;
use super::record::{Counters, Layer, MIN_FRAME_BYTES, Medium, Meter, Record, Unit};
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::flow::TCP;
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::TraceOptions;
use crate::trace::read_stats::ReadStats;
use crate::trace::time::SECOND;

/// So many records, all with a multiple of so many packets, are no coincidence.
const MIN_TELLING_RECORDS: u64 = 50;
const MIN_TELLING_DIVISOR: u64 = 8;
/// Routers offer up to 1 in 65,536.
const MAX_SAMPLING_RATE: u32 = 1 << 17;
/// A probe's two directions are equal now and then, as for a ping.
const MIN_SHARE_IF_SOME_REPEAT: f64 = 0.3;
const MIN_SHARE_IF_ALL_REPEAT: f64 = 0.9;
const ETHERNET_HEADER_BYTES: u64 = 14;
/// Ethernet pads a bare ACK, which has 40 bytes.
const ACK_FRAMING_BYTES: u64 = MIN_FRAME_BYTES - 40;

/// What an exporter puts in a record's second counters.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Second {
    Reverse,
    /// The first again, after the firewall's treatment, as a FortiGate has it.
    Repeat,
    /// A file without the exporters' addresses may mix both of those.
    ReverseUnlessEqual,
    /// What left the router, in records whose first counters are 0.
    Forward,
}

#[derive(Clone, Copy)]
pub(super) struct Meaning {
    /// With the layer that they really count.
    pub counters: Counters,
    second: Second,
    /// One packet in so many was counted.
    pub rate: u32,
    /// What the counters are to be multiplied by. A collector may have done that already.
    factor: f64,
    /// One flow in so many has records.
    pub flow_rate: u32,
}

/// What all records of an exporter show.
#[derive(Clone, Copy, Default)]
struct CounterUsage {
    records: u64,
    two_sided: u64,
    repeating: u64,
    telling: u64,
    alike: u64,
    lasting: u64,
    packets: f64,
    /// Pairs of records with one start, and those in which the later has more bytes.
    steps: u64,
    rising_steps: u64,
    has_second: bool,
    has_tcp_flags: bool,
    is_marked_sampled: bool,
    common_divisor: u64,
}

/// By meter.
pub(super) fn meanings(
    meters: &Meters,
    declared: &Rates,
    witnesses: &mut [Record],
    options: &TraceOptions,
    stats: &mut ReadStats,
) -> Result<Vec<Meaning>> {
    let key = |meter: &Meter| (meter.observer.exporter, meter.observer.medium);
    let mut by_exporter = HashMap::<_, CounterUsage>::default();
    for (meter, sums) in &meters.list {
        let usage = by_exporter.entry(key(meter)).or_default();
        usage.records += sums.records;
        usage.lasting += sums.lasting;
        usage.packets += sums.packets;
        usage.has_tcp_flags |= sums.has_tcp_flags;
        usage.is_marked_sampled |= meter.counters.is_marked_sampled;
        usage.common_divisor = common_divisor(usage.common_divisor, sums.common_divisor);
        if meter.counters.has_post_counters {
            usage.two_sided += sums.two_sided;
            usage.repeating += sums.repeating;
            usage.telling += sums.telling;
            usage.alike += sums.alike;
            usage.has_second |= sums.bytes[1] > 0.0;
        }
    }
    let run = |record: &Record| (record.ends, record.entry_side, record.meter, record.start);
    witnesses.sort_by_key(|record| (run(record), record.end));
    for (earlier, later) in witnesses.iter().zip(witnesses.iter().skip(1)) {
        if run(earlier) == run(later)
            && later.end.saturating_sub(earlier.end) > SECOND
            && !later.is_aggregate()
        {
            let usage = by_exporter.entry(key(&meters.list[later.meter as usize].0)).or_default();
            usage.steps += 1;
            usage.rising_steps +=
                u64::from(later.bytes[later.entry_side] > earlier.bytes[later.entry_side]);
        }
    }
    let mut meanings = Vec::new();
    for (meter, sums) in &meters.list {
        let stated =
            Some(meter.sampling_rate).filter(|&rate| rate > 0).or_else(|| declared.late(meter));
        let meaning = Meaning::of(meter, stated, &by_exporter[&key(meter)], options, stats);
        if sums.is_chosen && options.sampling_rate.is_none() {
            meaning.check(stated, options.is_survey, stats)?;
        }
        meanings.push(meaning);
    }
    Ok(meanings)
}

impl CounterUsage {
    /// The rate by which a collector has multiplied the counters already, if it has. Most do not
    /// say, but then every packet count is a multiple of the rate.
    fn applied_rate(&self, options: &TraceOptions) -> Option<u32> {
        let divisor = u32::try_from(self.common_divisor).ok().filter(|&divisor| divisor > 1)?;
        // Streams at one constant rate all have the same count, but no lone sample lasts.
        let are_streams =
            self.packets == self.records as f64 * f64::from(divisor) && self.lasting > 0;
        let is_telling = self.is_marked_sampled
            || (self.records >= MIN_TELLING_RECORDS
                && self.common_divisor >= MIN_TELLING_DIVISOR
                && !are_streams);
        let given = options.sampling_rate.filter(|&rate| divisor.is_multiple_of(rate));
        given.filter(|_| divisor <= MAX_SAMPLING_RATE).or(is_telling.then_some(divisor))
    }
}

impl Meaning {
    fn of(
        meter: &Meter,
        stated: Option<u32>,
        usage: &CounterUsage,
        options: &TraceOptions,
        stats: &mut ReadStats,
    ) -> Self {
        let (mut counters, is_stored) =
            (meter.counters, meter.observer.medium != Medium::Datagrams);
        // nfdump keeps a Cisco ASA's payload where others have IP bytes. Only it counts both ways
        // in its events, and sends no flags.
        let is_asa = counters.is_firewall_event
            && counters.has_post_counters
            && is_stored
            && usage.has_second
            && !usage.has_tcp_flags;
        let repeating = usage.repeating as f64 / usage.two_sided.max(1) as f64;
        let second = match repeating {
            _ if is_asa || !counters.has_post_counters => Second::Reverse,
            _ if usage.two_sided == 0 => Second::Forward,
            _ if nearly_all(usage.alike, usage.telling) => Second::Repeat,
            MIN_SHARE_IF_ALL_REPEAT.. => Second::Repeat,
            MIN_SHARE_IF_SOME_REPEAT.. => Second::ReverseUnlessEqual,
            _ => Second::Reverse,
        };
        if is_asa {
            counters.layer = Layer::Payload;
        }
        // A collector stores running totals where it stores deltas, but deltas rise and fall.
        if is_stored && !counters.is_firewall_event && nearly_all(usage.rising_steps, usage.steps) {
            (counters.has_total_bytes, counters.has_total_packets) = (true, true);
        }
        // With --sampling-rate, a selection of flows keeps the rate that it states for packets.
        let (given, flow_rate) = match options.sampling_rate {
            Some(rate) if counters.selects_flows => (None, rate),
            given => (given, 1),
        };
        let applied = (usage.applied_rate(options))
            .filter(|&rate| is_stored && stated.is_none_or(|stated| stated == 1 || stated == rate))
            .filter(|_| !counters.selects_flows && counters.unit != Unit::WholeConnection);
        let claimed = applied.or(stated).unwrap_or(1);
        if applied.or(stated).is_some() {
            stats.exports.sampling_rates.insert(claimed);
        }
        let rate = match given {
            Some(rate) if applied.is_none() || claimed > MAX_SAMPLING_RATE => rate,
            _ => mended(claimed),
        };
        let factor = f64::from(rate) / f64::from(applied.unwrap_or(1));
        Self { counters, second, rate, factor, flow_rate }
    }

    fn check(&self, stated: Option<u32>, is_survey: bool, stats: &mut ReadStats) -> Result<()> {
        if self.rate > MAX_SAMPLING_RATE && !is_survey {
            let rate = human::count(self.rate.into());
            let fault =
                format!("the exporter claims to count 1 packet in {rate}, which no router does");
            let remedy = "give the rate that it is set to with --sampling-rate N";
            return Err(Error::new(fault).remedy(remedy));
        }
        if let Some(stated) = stated.filter(|&stated| mended(stated) != stated) {
            let [stated, rate] = [stated, self.rate].map(|rate| human::count(rate.into()));
            stats.warn_once(
                WarningCode::MendedSamplingRate,
                format!("the exporter states 1 packet in {stated}, which is 1 in {rate} with its bytes reversed, and is read as that"),
            );
        }
        if self.counters.unit == Unit::PacketSample && stated.is_none() {
            let cause = "the records are samples of single packets, but state no sampling rate";
            stats.doubt(WarningCode::MaybeSampled, Doubt::new(cause, RATE_REMEDY));
        }
        if self.counters.selects_flows {
            let cause =
                "this source may keep records of only some flows, and does not say how many";
            let remedy =
                "give --sampling-rate N if it keeps one flow in N, or --sampling-rate 1 if all";
            stats.doubt(WarningCode::SelectedFlows, Doubt::new(cause, remedy));
        }
        Ok(())
    }

    /// A meter's bytes in each direction, for all packets.
    pub fn load(&self, [first, second]: [f64; 2]) -> [f64; 2] {
        match self.second {
            Second::Reverse | Second::ReverseUnlessEqual => [first, second],
            Second::Repeat => [first, 0.0],
            Second::Forward => [first + second, 0.0],
        }
        .map(|bytes| bytes * self.factor)
    }

    /// How many packets were really seen, of so many in a record as it was read.
    pub fn samples(&self, packets: f64) -> f64 {
        packets * self.factor / f64::from(self.rate)
    }

    /// Makes a record's counters stand for all packets, each in its true direction, from the IP
    /// header on or else as payload. `share` is the part of them that is to count.
    #[inline]
    pub fn apply(&self, mut record: Record, share: f64) -> Record {
        let (own, other) = (record.entry_side, 1 - record.entry_side);
        let is_repeat = match self.second {
            Second::Reverse => false,
            Second::ReverseUnlessEqual => repeats_itself(&record),
            Second::Repeat | Second::Forward => true,
        };
        if is_repeat {
            if record.bytes[own] == 0 {
                (record.bytes[own], record.packets[own]) =
                    (record.bytes[other], record.packets[other]);
            }
            (record.bytes[other], record.packets[other]) = (0, 0);
        }
        if self.counters.layer == Layer::Ethernet {
            for (bytes, packets) in record.bytes.iter_mut().zip(record.packets) {
                let is_padded = record.ends.protocol == TCP
                    && *bytes == packets.saturating_mul(MIN_FRAME_BYTES);
                let framing = if is_padded { ACK_FRAMING_BYTES } else { ETHERNET_HEADER_BYTES };
                *bytes = bytes.saturating_sub(packets.saturating_mul(framing));
            }
        }
        let factor = self.factor * share * (1.0 + f64::from(record.dropped_samples));
        if factor != 1.0 {
            for count in record.bytes.iter_mut().chain(&mut record.packets) {
                *count = (*count as f64 * factor).round() as u64;
            }
        }
        record
    }

    /// Whether it is a firewall's count of payload, whose teardown holds the total of its updates.
    pub fn has_teardown_totals(&self) -> bool {
        self.counters.is_firewall_event && self.counters.layer == Layer::Payload
    }

    /// Whether a record's counters may include those of earlier ones.
    pub fn is_cumulative(&self) -> bool {
        self.counters.has_total_bytes || self.has_teardown_totals()
    }
}

fn nearly_all(some: u64, all: u64) -> bool {
    all >= 10 && some as f64 >= 0.95 * all as f64
}

pub(super) const RATE_REMEDY: &str =
    "give --sampling-rate N if it counted one packet in N, or --sampling-rate 1 if all";

/// RouterOS 6 writes its rate little-endian.
fn mended(rate: u32) -> u32 {
    if rate >= 1 << 24 && rate.is_multiple_of(1 << 16) { rate.swap_bytes() } else { rate }
}

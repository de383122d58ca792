//! The exporters and meters that a trace has, and the sums of each meter's records.

use std::net::IpAddr;

use foldhash::HashMap;

use super::record::{Meter, Record};
use crate::base::error::{Error, Result};
use crate::model::flow::TCP;
use crate::trace::TraceOptions;
use crate::trace::time::SECOND;

const MIN_TELLING_PACKETS: u64 = 5;
const MAX_LINK_HEADER_BYTES: u64 = 26;
const MAX_EXPORTERS: usize = 4096;
const MAX_METERS: usize = if cfg!(test) { 5000 } else { 1_000_000 };
const MAX_INTERFACE_NAMES: usize = if cfg!(test) { 1000 } else { 100_000 };
const MAX_INTERFACE_NAME_BYTES: usize = 256;
/// Interfaces that have names are numbered down from here, far from any router's own numbers.
const FIRST_NAMED_INTERFACE: u32 = u32::MAX - 1;

#[derive(Default)]
pub(super) struct Meters {
    exporter_numbers: HashMap<Option<IpAddr>, u16>,
    /// `None` where a file does not say.
    pub exporters: Vec<Option<IpAddr>>,
    interface_numbers: HashMap<String, u32>,
    interface_names: Vec<String>,
    numbers: HashMap<Meter, u32>,
    pub list: Vec<(Meter, Sums)>,
}

/// As exported. Arrays hold the record's own direction, then the second counters.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    /// Whether the user's choice of exporters and interfaces takes it in.
    pub is_chosen: bool,
    pub records: u64,
    pub bytes: [f64; 2],
    pub packets: f64,
    /// Of both counters, for records whose source is inside, and whose destination is.
    pub inside_bytes: [f64; 2],
    pub extent: Option<(i64, i64)>,
    /// Records with both counters above 0, and those in which they are equal.
    pub two_sided: u64,
    pub repeating: u64,
    /// TCP records of some size with both counters above 0, and those in which they are much alike.
    pub telling: u64,
    pub alike: u64,
    /// Records that last for over a second.
    pub lasting: u64,
    pub has_tcp_flags: bool,
    /// Of the packet counts, where a collector may have multiplied them.
    pub common_divisor: u64,
}

impl Meters {
    pub fn exporter_number(&mut self, address: Option<IpAddr>) -> Result<u16> {
        if let Some(&number) = self.exporter_numbers.get(&address) {
            return Ok(number);
        }
        if self.exporters.len() == MAX_EXPORTERS {
            return Err(Error::new(format!("there are more than {MAX_EXPORTERS} exporters"))
                .remedy("split the file by exporter"));
        }
        self.exporter_numbers.insert(address, self.exporters.len() as u16);
        self.exporters.push(address);
        Ok(self.exporters.len() as u16 - 1)
    }

    /// For a table that has names in place of numbers.
    pub fn interface_number(&mut self, name: &str) -> Result<u32> {
        if let Some(&number) = self.interface_numbers.get(name) {
            return Ok(number);
        }
        if self.interface_names.len() == MAX_INTERFACE_NAMES
            || name.len() > MAX_INTERFACE_NAME_BYTES
        {
            let fault = "the interfaces' names are past the limit of 100,000, of 256 bytes each";
            return Err(Error::new(fault)
                .remedy("check that the profile names the right column, or split the table"));
        }
        let number = FIRST_NAMED_INTERFACE - self.interface_names.len() as u32;
        self.interface_numbers.insert(name.into(), number);
        self.interface_names.push(name.into());
        Ok(number)
    }

    pub fn interface_name(&self, number: u32) -> Option<&str> {
        let place = FIRST_NAMED_INTERFACE.checked_sub(number)?;
        self.interface_names.get(place as usize).map(String::as_str)
    }

    pub fn address(&self, exporter: u16) -> Option<IpAddr> {
        self.exporters[usize::from(exporter)]
    }

    /// Counts a record, and gives its meter's number if the user chose that.
    #[inline(always)]
    pub fn add(
        &mut self,
        meter: &Meter,
        record: &Record,
        options: &TraceOptions,
    ) -> Result<Option<u32>> {
        let number = match self.numbers.get(meter) {
            Some(&number) => number,
            None => self.insert(meter, options)?,
        };
        let sums = &mut self.list[number as usize].1;
        let weight = 1.0 + f64::from(record.dropped_samples);
        let bytes = record.bytes.map(|bytes| bytes.min(i64::MAX as u64) as i64 as f64 * weight);
        sums.records += 1;
        sums.packets += record.packets[0].min(i64::MAX as u64) as i64 as f64;
        for side in 0..2 {
            sums.bytes[side] += bytes[side];
            if options.is_likely_inside(record.ends.addresses[side]) {
                sums.inside_bytes[side] += bytes[0] + bytes[1];
            }
        }
        let (first, last) = sums.extent.unwrap_or((record.start, record.end));
        sums.extent = Some((first.min(record.start), last.max(record.end)));
        sums.two_sided += u64::from(!record.bytes.contains(&0));
        sums.repeating += u64::from(repeats_itself(record));
        if record.bytes[1] > 0
            && record.ends.protocol == TCP
            && record.packets[0] >= MIN_TELLING_PACKETS
        {
            sums.telling += 1;
            sums.alike += u64::from(nearly_repeats_itself(record));
        }
        sums.lasting += u64::from(record.end.saturating_sub(record.start) > SECOND);
        sums.has_tcp_flags |= record.flags[0] != 0;
        sums.common_divisor = common_divisor(sums.common_divisor, record.packets[0]);
        Ok(sums.is_chosen.then_some(number))
    }

    #[cold]
    fn insert(&mut self, meter: &Meter, options: &TraceOptions) -> Result<u32> {
        if self.list.len() == MAX_METERS {
            let fault =
                "the records have over 1,000,000 combinations of exporter, interfaces and sampler";
            return Err(Error::new(fault).remedy("split the file by exporter"));
        }
        let exporter = meter.observer.exporter;
        let is_exporter = |&chosen: &IpAddr| Some(chosen) == self.address(exporter);
        let is_named = |&number: &u32| self.is_chosen(exporter, number, options);
        let is_chosen = (options.exporters.is_empty() || options.exporters.iter().any(is_exporter))
            && (options.interfaces.is_empty() || meter.interfaces.iter().any(is_named));
        self.numbers.insert(*meter, self.list.len() as u32);
        self.list.push((*meter, Sums { is_chosen, ..Sums::default() }));
        Ok(self.list.len() as u32 - 1)
    }

    /// Whether `--interface` names it.
    pub fn is_chosen(&self, exporter: u16, interface: u32, options: &TraceOptions) -> bool {
        options.interfaces.iter().any(|(of, name)| {
            of.is_none_or(|address| Some(address) == self.address(exporter))
                && (self.interface_name(interface))
                    .map_or_else(|| name.parse() == Ok(interface), |known| known == name)
        })
    }
}

/// Whether its second counters are the same as its first.
#[inline]
pub(super) fn repeats_itself(record: &Record) -> bool {
    record.bytes[0] == record.bytes[1]
        && (record.packets[0] == record.packets[1] || record.packets.contains(&0))
}

/// The router may have dropped a few packets, or count its link's header on those that leave.
fn nearly_repeats_itself(Record { bytes, packets, .. }: &Record) -> bool {
    packets[0].abs_diff(packets[1]) <= 1 + packets[0] / 10
        && bytes[0].abs_diff(bytes[1])
            <= (bytes[0] / 10).max(packets[0].saturating_mul(MAX_LINK_HEADER_BYTES))
}

#[inline]
pub(super) fn common_divisor(mut a: u64, mut b: u64) -> u64 {
    while b != 0 && a != 1 {
        (a, b) = (b, a % b);
    }
    a
}

//! Flow exports to connections: NetFlow v5 and v9, and IPFIX.

mod fields;
mod headers;
mod join;
mod netflow5;
mod record;
mod sets;
mod template;
#[cfg(test)]
mod tests;

use std::net::Ipv6Addr;

use foldhash::HashMap;
use record::Record;

use super::capture::{Capture, Decoded, decode};
use super::collect::Collector;
use super::sort::Sorter;
use super::source::Source;
use super::tally::{Skip, Tally};
use crate::error::{Error, Result};
use crate::flow::UDP;

/// Whether a datagram's payload begins as an exporter's would.
pub(super) fn looks_like_export(payload: &[u8]) -> bool {
    netflow5::is_plausible(payload) || sets::is_plausible(payload)
}

/// The records of all export files, on their way to being joined.
#[derive(Default)]
pub(super) struct Exports {
    /// By the address that sent them. A file's own messages have none.
    exporters: HashMap<Option<Ipv6Addr>, sets::Exporter>,
    decoded: Vec<Record>,
    records: Sorter<Record>,
    undated_records: u64,
    sampled_records: u64,
}

impl Exports {
    pub fn read_capture(&mut self, mut capture: Capture, tally: &mut Tally) -> Result<()> {
        capture.find_frame::<()>(tally, |frame, tally| {
            match decode(frame) {
                Ok(Decoded { packet, payload })
                    if packet.ends.protocol == UDP && looks_like_export(payload) =>
                {
                    self.add_message(
                        Some(Ipv6Addr::from_bits(packet.ends.addresses[0])),
                        payload,
                        tally,
                    )?;
                }
                _ => tally.skip(Skip::NotAnExport),
            }
            Ok(None)
        })?;
        Ok(())
    }

    /// Reads IPFIX messages that follow each other (RFC 5655).
    pub fn read_file(&mut self, mut source: Source, tally: &mut Tally) -> Result<()> {
        loop {
            let length = match *source.fill(4)? {
                [0, 10, high, low, ..] if u16::from_be_bytes([high, low]) >= 16 => {
                    u16::from_be_bytes([high, low]).into()
                }
                [_, _, _, _, ..] => {
                    return Err(Error::new("an IPFIX message should begin here, and does not")
                        .at(source.place())
                        .remedy("cut the file off at that byte to read what comes before"));
                }
                _ => 4,
            };
            let available = source.fill(length)?.len();
            if available < length {
                tally.end_of(&source, available);
                return Ok(());
            }
            self.add_message(None, source.take(length), tally)?;
        }
    }

    fn add_message(
        &mut self,
        exporter: Option<Ipv6Addr>,
        message: &[u8],
        tally: &mut Tally,
    ) -> Result<()> {
        let is_whole = match message {
            [0, 5, ..] => netflow5::decode(message, &mut self.decoded),
            _ => self.exporters.entry(exporter).or_default().decode(
                message,
                &mut self.decoded,
                tally,
            ),
        };
        if is_whole.is_none() {
            tally.skip(Skip::MalformedExport);
        }
        for record in self.decoded.drain(..) {
            tally.records += 1;
            self.undated_records += u64::from(!record.is_dated);
            self.sampled_records += u64::from(record.sampling_rate > 1);
            if record.bytes == [0, 0] {
                tally.skip(Skip::EmptyRecord);
            } else {
                self.records.push(record.canonical())?;
            }
        }
        Ok(())
    }

    pub fn finish(
        self,
        idle_timeout: i64,
        collector: &mut Collector,
        tally: &mut Tally,
    ) -> Result<()> {
        if self.undated_records > 0 {
            let count = crate::units::human::counted(self.undated_records, "record");
            tally.warn(
                "undated-records",
                format!(
                    "{count} had no usable start time, and were placed by when they were exported"
                ),
            );
        }
        if self.sampled_records > 0 {
            tally.warn(
                "packet-sampled",
                "the exporter sampled packets: sizes were multiplied by its rate, but most small flows are missing",
            );
        }
        join::join(self.records.finish()?, idle_timeout, collector)
    }
}

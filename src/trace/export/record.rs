//! A flow record, as every export format yields it.

use crate::trace::ends::Ends;
use crate::trace::sort::{Decoder, Sortable};

/// Arrays are by side, as in `ends`. Only a biflow has anything for both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Record {
    pub ends: Ends,
    /// The side whose packets the record is about, or whose came first.
    pub source: usize,
    /// Nanoseconds of Unix time.
    pub start: i64,
    pub end: i64,
    /// False if the times are a guess from when it was exported.
    pub is_dated: bool,
    /// IP bytes, unless `counts_payload`.
    pub bytes: [u64; 2],
    /// 0 if the exporter does not count them.
    pub packets: [u64; 2],
    /// The TCP flags of all its packets together; 0 if unknown.
    pub flags: [u8; 2],
    pub counts_payload: bool,
    /// N, if one packet in N was counted; 0 if the exporter did not say.
    pub sampling_rate: u32,
}

impl Record {
    /// With its sides in the same order as in the record of the other direction.
    pub fn canonical(mut self) -> Self {
        if !self.ends.has_ports() {
            self.ends.ports = [0, 0];
        }
        (self.ends, self.source) = self.ends.canonical();
        if self.source == 1 {
            self.bytes.reverse();
            self.packets.reverse();
            self.flags.reverse();
        }
        self
    }
}

impl Sortable for Record {
    type Key = (Ends, i64);
    type Context = ();

    fn key(&self) -> Self::Key {
        (self.ends, self.start)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Self {
            ends,
            source,
            start,
            end,
            is_dated,
            bytes,
            packets,
            flags,
            counts_payload,
            sampling_rate,
        } = *self;
        for side in 0..2 {
            out.extend(ends.addresses[side].to_le_bytes());
            out.extend(ends.ports[side].to_le_bytes());
            out.extend(bytes[side].to_le_bytes());
            out.extend(packets[side].to_le_bytes());
        }
        out.extend(start.to_le_bytes());
        out.extend(end.to_le_bytes());
        out.extend(sampling_rate.to_le_bytes());
        out.extend([
            ends.protocol,
            source as u8,
            is_dated.into(),
            counts_payload.into(),
            flags[0],
            flags[1],
        ]);
    }

    fn decode(input: &mut Decoder<'_>, (): &mut ()) -> Option<Self> {
        let mut record = Self::default();
        for side in 0..2 {
            record.ends.addresses[side] = u128::from_le_bytes(input.array()?);
            record.ends.ports[side] = u16::from_le_bytes(input.array()?);
            (record.bytes[side], record.packets[side]) = (input.word()?, input.word()?);
        }
        (record.start, record.end) = (input.word()? as i64, input.word()? as i64);
        record.sampling_rate = u32::from_le_bytes(input.array()?);
        let [protocol, source, is_dated, counts_payload, flags @ ..] = input.array::<6>()?;
        (record.ends.protocol, record.source, record.flags) = (protocol, source.into(), flags);
        (record.is_dated, record.counts_payload) = (is_dated == 1, counts_payload == 1);
        Some(record)
    }
}

/// Ties an exporter's uptime, in wrapping milliseconds, to the calendar.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Uptime {
    pub unix_ns: i64,
    pub milliseconds: u32,
}

impl Uptime {
    /// At `now`, for an exporter that started at `boot`.
    pub fn since(boot: i64, now: i64) -> Self {
        let milliseconds = now.saturating_sub(boot) / 1_000_000;
        Self { unix_ns: boot + milliseconds * 1_000_000, milliseconds: milliseconds as u32 }
    }

    /// The difference is signed: a record may be stamped just after its header.
    pub fn date(self, milliseconds: u32) -> i64 {
        self.unix_ns.saturating_sub(
            i64::from(self.milliseconds.wrapping_sub(milliseconds) as i32) * 1_000_000,
        )
    }
}

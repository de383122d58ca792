//! What was read, and what was left out and why.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::exporter_load::ExporterLoad;
use super::skip::Skip;
use super::source::Source;
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::outcome::{Warning, WarningCode};
use crate::store::flow_table::Doubt;

/// With more of a trace unread, nothing is predicted from the rest unasked.
const MAX_UNREAD_SHARE: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ReadStats {
    pub files: u64,
    pub formats: BTreeSet<String>,
    pub capture: CaptureFigures,
    pub exports: ExportFigures,
    pub skipped: BTreeMap<Skip, u64>,
    /// Those that were read as packets.
    pub(super) capture_files: Vec<std::path::PathBuf>,
    /// The most by which a packet of them was earlier than one before it, in nanoseconds.
    pub(super) max_disorder: i64,
    /// Of access logs.
    pub(super) requests: u64,
    pub(super) is_strict: bool,
    pub(super) warnings: Vec<Warning>,
    pub(super) doubts: Vec<Doubt>,
    /// For the header of that name.
    pub(super) other_mixes: Vec<Vec<f32>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct CaptureFigures {
    pub packets: u64,
    pub ip_packets: u64,
    pub ip_bytes: u64,
    pub tcp_connections: u64,
    /// The sequence ranges that were seen to carry payload; then the same with the gaps.
    pub tcp_unique_payload: u64,
    pub tcp_sequence_span: u64,
    /// Payload that the capture missed but the peer acknowledged. It is in the flows' sizes.
    pub capture_loss_bytes: u64,
    /// Payload of directions that were not captured at all, known from the ACKs of the other.
    pub uncaptured_direction_bytes: u64,
}

impl CaptureFigures {
    #[inline]
    pub(super) fn add_ip_packet(&mut self, bytes: u32) {
        self.ip_packets += 1;
        self.ip_bytes += u64::from(bytes);
    }
}

/// Sums are as exported, not multiplied by a sampling rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct ExportFigures {
    pub records: u64,
    pub packets: u64,
    pub bytes: u64,
    pub reverse_packets: u64,
    pub reverse_bytes: u64,
    pub undated_records: u64,
    pub sampling_rates: BTreeSet<u32>,
    /// The flows that packet sampling is estimated to have hidden, and that were added.
    pub estimated_flows: u64,
    /// Payload that is estimated to have been sent twice, and is in the sizes once.
    pub resent_bytes: u64,
    /// Payload that was added for lost exports, and for flows that were not selected.
    pub restored_bytes: u64,
    pub exporters: Vec<ExporterLoad>,
    /// Whether uptimes were dated by a boot time that is a guess.
    #[serde(skip)]
    pub has_guessed_dates: bool,
    /// In nanoseconds of Unix time.
    #[serde(skip)]
    pub first_start: Option<i64>,
}

impl ExportFigures {
    /// Arrays hold the record's own direction, then the reverse.
    #[inline]
    pub(super) fn add(&mut self, bytes: [u64; 2], packets: [u64; 2], start: Option<i64>) {
        let add = |sum: &mut u64, count: u64| *sum = sum.saturating_add(count);
        self.records += 1;
        add(&mut self.bytes, bytes[0].saturating_add(bytes[1]));
        add(&mut self.packets, packets[0].saturating_add(packets[1]));
        add(&mut self.reverse_bytes, bytes[1]);
        add(&mut self.reverse_packets, packets[1]);
        match start {
            Some(start) => {
                self.first_start = Some(self.first_start.map_or(start, |first| first.min(start)))
            }
            None => self.undated_records += 1,
        }
    }
}

impl ReadStats {
    /// Then it has counted no packets and no records.
    pub fn has_only_tables(&self) -> bool {
        self.formats.iter().all(|format| format == FLOW_TABLE)
    }

    pub(super) fn skip(&mut self, reason: Skip) {
        self.skip_many(reason, 1);
    }

    pub(super) fn skip_many(&mut self, reason: Skip, count: u64) {
        if count > 0 {
            *self.skipped.entry(reason).or_default() += count;
        }
    }

    /// Takes back a skip.
    pub(super) fn unskip(&mut self, reason: Skip) {
        let count = self.skipped.remove(&reason).unwrap_or(0);
        self.skip_many(reason, count.saturating_sub(1));
    }

    /// Gives the share of the packets, records and requests whose traffic is missing.
    pub(super) fn doubt_unread(&mut self) -> Option<f64> {
        let is_unit = |reason| !matches!(reason, Skip::UnknownFile | Skip::LostRow);
        let lost =
            self.skipped.iter().filter(|&(&reason, _)| reason.loses_traffic() && is_unit(reason));
        let lost: u64 = lost.map(|(_, count)| count).sum();
        let all = self.capture.packets.max(self.exports.records + self.requests + lost);
        let share = (lost > 0).then(|| lost as f64 / all as f64)?;
        if share > MAX_UNREAD_SHARE && lost < all {
            let cause =
                format!("{} of the packets or records could not be read", human::percent(share));
            let remedy = "give --unread ignore to read only the rest; `shrink inspect` says why";
            self.doubts.push(Doubt::new(cause, remedy));
        }
        Some(share)
    }

    pub fn sets_without_template(&self) -> u64 {
        self.skipped.get(&Skip::SetWithoutTemplate).copied().unwrap_or(0)
    }

    pub(super) fn warn(&mut self, code: WarningCode, message: impl Into<String>) {
        self.warnings.push(Warning::new(code, message));
    }

    pub(super) fn warn_once(&mut self, code: WarningCode, message: String) {
        if self.warnings.iter().all(|warning| !warning.is(code)) {
            self.warn(code, message);
        }
    }

    /// Lets `inspect` and `ingest` go on with a warning, and stops all that would predict.
    pub(super) fn doubt(&mut self, code: WarningCode, doubt: Doubt) {
        if !self.doubts.contains(&doubt) {
            let Doubt { cause, remedy } = &doubt;
            let separator = if cause.contains('\n') { "\n  " } else { "; " };
            self.warn(code, format!("{cause}{separator}to predict from it, {remedy}"));
            self.doubts.push(doubt);
        }
    }

    /// Call where an input has no whole record left, with the number of bytes that it does have.
    pub(super) fn end_of(&mut self, source: &Source, bytes_left: usize) -> Result<()> {
        if bytes_left > 0 || source.is_cut() { self.cut_off(source.place()) } else { Ok(()) }
    }

    pub(super) fn cut_off(&mut self, place: String) -> Result<()> {
        if self.is_strict {
            return Err(Error::new("the file breaks off here")
                .at(place)
                .remedy("copy it again, or leave --strict out to read what comes before"));
        }
        let message = format!("{place}: the file breaks off here; what came before was read");
        self.warn(WarningCode::CutOff, message);
        Ok(())
    }

    pub(super) fn take_warnings(&mut self) -> Vec<Warning> {
        let lost = self.describe_skipped(Skip::loses_traffic);
        if !lost.is_empty() {
            let message =
                format!("the load may be understated, having skipped {}", lost.join("; "));
            self.warn(WarningCode::SkippedInput, message);
        }
        std::mem::take(&mut self.warnings)
    }

    pub fn describe_skipped(&self, is_wanted: impl Fn(Skip) -> bool) -> Vec<String> {
        let describe = |(reason, &count): (&Skip, &u64)| {
            let (text, count) = (reason.description(), human::count(count));
            match reason {
                Skip::UnknownLinkType(number) => format!("{text} (link type {number}): {count}"),
                _ => format!("{text}: {count}"),
            }
        };
        self.skipped.iter().filter(|&(&reason, _)| is_wanted(reason)).map(describe).collect()
    }
}

/// The name of each format that holds shrink's own rows.
pub(super) const FLOW_TABLE: &str = "flow table";

//! What was read, and what was left out and why.

use std::collections::BTreeMap;

use super::source::Source;
use crate::outcome::Warning;
use crate::units::human;

/// Why part of the input is not in the flow table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Skip {
    NotIp,
    UnknownLinkType,
    MalformedPacket,
    LaterFragment,
    UndatedPacket,
    EmptyConnection,
    NotAnExport,
    MalformedExport,
    SetWithoutTemplate,
    EmptyRecord,
}

impl Skip {
    /// A stable name, and a description that follows a count.
    pub fn labels(self) -> (&'static str, &'static str) {
        match self {
            Self::NotIp => ("not_ip", "frames that are not IP"),
            Self::UnknownLinkType => {
                ("unknown_link_type", "frames of a link type that shrink does not read")
            }
            Self::MalformedPacket => {
                ("malformed_packets", "packets whose headers are cut short or malformed")
            }
            Self::LaterFragment => {
                ("later_fragments", "fragments whose payload counts with the first one")
            }
            Self::UndatedPacket => ("undated_packets", "packets stored without a time"),
            Self::EmptyConnection => {
                ("empty_connections", "TCP connections with neither payload nor handshake")
            }
            Self::NotAnExport => ("not_exports", "packets that are not flow exports"),
            Self::MalformedExport => {
                ("malformed_exports", "export messages that are cut short or malformed")
            }
            Self::SetWithoutTemplate => {
                ("sets_without_template", "sets of records whose template never came")
            }
            Self::EmptyRecord => ("empty_records", "flow records that count no bytes"),
        }
    }

    /// Whether traffic that a replay should have carried is missing for it.
    fn loses_traffic(self) -> bool {
        match self {
            Self::NotIp
            | Self::LaterFragment
            | Self::EmptyConnection
            | Self::NotAnExport
            | Self::EmptyRecord => false,
            Self::UnknownLinkType
            | Self::MalformedPacket
            | Self::UndatedPacket
            | Self::MalformedExport
            | Self::SetWithoutTemplate => true,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub frames: u64,
    pub records: u64,
    /// Payload that the capture missed but the peer acknowledged. It is in the flows' sizes.
    pub capture_loss_bytes: u64,
    pub skipped: BTreeMap<Skip, u64>,
    pub(super) warnings: Vec<Warning>,
}

impl Tally {
    pub(super) fn skip(&mut self, reason: Skip) {
        *self.skipped.entry(reason).or_default() += 1;
    }

    pub(super) fn warn(&mut self, code: &str, message: impl Into<String>) {
        self.warnings.push(Warning::new(code, message));
    }

    /// Call where an input has no whole record left, with the number of bytes that it does have.
    pub(super) fn end_of(&mut self, source: &Source, bytes_left: usize) {
        if bytes_left > 0 || source.is_cut() {
            self.warn(
                "cut-off",
                format!("{}: the file breaks off here; what came before was read", source.place()),
            );
        }
    }

    pub(super) fn take_warnings(&mut self) -> Vec<Warning> {
        let lost: Vec<String> = (self.skipped.iter().filter(|(reason, _)| reason.loses_traffic()))
            .map(|(reason, &count)| format!("{} {}", human::count(count), reason.labels().1))
            .collect();
        if !lost.is_empty() {
            self.warn(
                "skipped-input",
                format!("the load may be understated, having skipped {}", lost.join("; ")),
            );
        }
        std::mem::take(&mut self.warnings)
    }
}

//! The columns of a flow table, and the checks that turn a row's cells into a flow.

use std::fmt::Display;
use std::sync::Arc;

use foldhash::HashSet;

use crate::error::{Error, Result};
use crate::flow::{Flow, TCP, protocol_number};
use crate::outcome::Warning;
use crate::units::{Decimal, Delay, FlowRate};

macro_rules! columns {
    ($($variant:ident: $name:literal),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Column { $($variant),* }

        impl Column {
            pub const EVERY: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }
    };
}

columns!(
    Flow: "flow", Start: "start", Bytes: "bytes", ReverseBytes: "reverse_bytes", Duration: "duration",
    Src: "src", Dst: "dst", SrcPort: "src_port", DstPort: "dst_port", Protocol: "protocol",
    Packets: "packets", ReversePackets: "reverse_packets", Group: "group", Rtt: "rtt",
    MaxRate: "max_rate", Weight: "weight", Exporter: "exporter", Interface: "interface", Side: "side"
);

impl Column {
    pub fn is_number(self) -> bool {
        !matches!(
            self,
            Self::Src | Self::Dst | Self::Exporter | Self::Group | Self::Protocol | Self::Flow
        )
    }

    pub fn is_count(self) -> bool {
        self.is_number()
            && !matches!(
                self,
                Self::Start | Self::Duration | Self::Rtt | Self::MaxRate | Self::Weight
            )
    }

    /// A start too large to be in seconds is a Unix time in milli-, micro- or nanoseconds.
    pub fn unix_seconds(self, value: f64) -> f64 {
        let per_second = [1e9, 1e6, 1e3]
            .into_iter()
            .find(|per_second| self == Self::Start && value >= 1e8 * per_second);
        value / per_second.unwrap_or(1.0)
    }
}

/// The column that a heading stands for, whatever its case and spacing. `renamed` comes first, and
/// takes a column's own name away from it.
pub(crate) fn column_named(heading: &str, renamed: &[(Column, String)]) -> Option<Column> {
    let letters = |name: &str| {
        name.chars()
            .filter(|c| c.is_alphanumeric())
            .flat_map(char::to_lowercase)
            .collect::<String>()
    };
    let (heading, is_renamed) =
        (letters(heading), |column| renamed.iter().any(|(other, _)| *other == column));
    let by_own_name = || {
        Column::EVERY
            .iter()
            .copied()
            .find(|&column| !is_renamed(column) && letters(column.name()) == heading)
    };
    renamed
        .iter()
        .find(|(_, name)| letters(name) == heading)
        .map(|&(column, _)| column)
        .or_else(by_own_name)
}

/// The last second that nanoseconds of Unix time can count.
const LATEST_START: f64 = 9e9;

/// One row, in whatever form its file holds it. An empty or missing cell is `None`.
pub(crate) trait Cells {
    fn number(&self, column: Column) -> Result<Option<f64>>;
    fn text(&self, column: Column) -> Option<&str>;
}

/// Shares one copy of each group's name among its flows.
#[derive(Default)]
pub(crate) struct GroupNames(HashSet<Arc<str>>);

impl GroupNames {
    pub fn shared(&mut self, name: &str) -> Arc<str> {
        if let Some(known) = self.0.get(name) {
            return known.clone();
        }
        let name = Arc::<str>::from(name);
        self.0.insert(name.clone());
        name
    }
}

/// Checks a table's header, and warns of columns that will go unread.
pub(crate) fn check_columns(names: &[String], file: &str) -> Result<Option<Warning>> {
    for required in [Column::Start, Column::Bytes] {
        if !names.iter().any(|name| name == required.name()) {
            let found: Vec<String> =
                names.iter().take(12).map(|name| format!("`{name:.40}`")).collect();
            return Err(Error::new(format!(
                "is not a flow table: it has no column `{}`, among [{}]",
                required.name(),
                found.join(", ")
            ))
            .at(file)
            .remedy("a table needs `start` and `bytes`; give other names for them as in --column bytes=octets"));
        }
    }
    let is_known = |name: &str| Column::EVERY.iter().any(|column| column.name() == name);
    if let Some(twice) = names
        .iter()
        .enumerate()
        .find(|(index, name)| is_known(name) && names[..*index].contains(name))
    {
        return Err(Error::new(format!("two columns are named `{}`", twice.1))
            .at(file)
            .remedy("rename or remove one"));
    }
    let unread: Vec<&str> = names
        .iter()
        .map(String::as_str)
        .filter(|name| !name.is_empty() && !is_known(name))
        .collect();
    Ok((!unread.is_empty()).then(|| {
        Warning::new(
            "unread-columns",
            format!("{file}: these columns were not read: {}", unread.join(", ")),
        )
    }))
}

pub(crate) fn to_flow(cells: &impl Cells, id: u64, groups: &mut GroupNames) -> Result<Flow> {
    let within = |column: Column, most: f64, expected: &str| match cells.number(column)? {
        Some(value) if !(0.0..=most).contains(&value) => {
            Err(bad_cell(column, Decimal(value), expected))
        }
        value => Ok(value),
    };
    let whole =
        |column: Column, most: u64, expected: &str| match within(column, most as f64, expected)? {
            Some(value) if value != value as u64 as f64 => {
                Err(bad_cell(column, Decimal(value), expected))
            }
            value => Ok(value.map(|value| value as u64)),
        };
    let positive = |column: Column, expected: &str| match within(column, f64::MAX, expected)? {
        Some(0.0) => Err(bad_cell(column, 0, expected)),
        value => Ok(value),
    };
    let required = |column: Column| {
        Error::new(format!("`{}` is empty", column.name())).remedy("fill it in, or remove the row")
    };
    let seconds = |column| within(column, LATEST_START, "a number of seconds, from 0 to 9e9");
    let count = |column| whole(column, Flow::MOST_BYTES, "a whole number, from 0 to 1e15");
    let port = |column| {
        Ok::<_, Error>(whole(column, 65535, "a port, from 0 to 65535")?.map(|port| port as u16))
    };
    let address = |column: Column| {
        let parse = |text: &str| {
            text.parse().map_err(|_| bad_cell(column, text, "an IPv4 or IPv6 address"))
        };
        cells.text(column).map(parse).transpose()
    };
    let protocol = match cells.text(Column::Protocol).and_then(protocol_number) {
        Some(number) => number,
        None => whole(Column::Protocol, 255, "tcp, udp or a protocol number")?
            .map_or(TCP, |number| number as u8),
    };
    Ok(Flow {
        id,
        start: seconds(Column::Start)?.ok_or_else(|| required(Column::Start))?,
        exporter: address(Column::Exporter)?,
        interface: whole(Column::Interface, u32::MAX.into(), "an interface's number")?
            .map(|number| number as u32),
        opens_from_far_side: whole(Column::Side, 1, "0 or 1")? == Some(1),
        bytes: count(Column::Bytes)?.ok_or_else(|| required(Column::Bytes))?,
        reverse_bytes: count(Column::ReverseBytes)?.unwrap_or(0),
        duration: seconds(Column::Duration)?.map(Delay),
        src: address(Column::Src)?,
        dst: address(Column::Dst)?,
        src_port: port(Column::SrcPort)?,
        dst_port: port(Column::DstPort)?,
        protocol,
        packets: count(Column::Packets)?,
        reverse_packets: count(Column::ReversePackets)?,
        group: cells.text(Column::Group).map(|name| groups.shared(name)),
        rtt: seconds(Column::Rtt)?.map(Delay),
        max_rate: positive(Column::MaxRate, "bits per second, above 0, or nothing for no limit")?
            .map(FlowRate),
        weight: positive(Column::Weight, "a number above 0")?.unwrap_or(1.0),
    })
}

pub(crate) fn bad_cell(column: Column, value: impl Display, expected: &str) -> Error {
    let value = value.to_string();
    Error::new(format!("`{}` cannot be `{value:.60}`", column.name()))
        .remedy(format!("write {expected}"))
}

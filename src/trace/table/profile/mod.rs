//! Profiles: small TOML files that say what the columns of a collector's table mean.

mod cells;
mod reader;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

pub(in crate::trace) use cells::protocol;
pub(in crate::trace) use reader::read;
use serde::Deserialize;

use super::text::DateOrder;
use crate::base::error::{Error, Result, suggest};
use crate::base::text_file;
use crate::store::flow_headings::letters;
use crate::store::flow_row::Column;
use crate::store::flow_units::unit_factor;
use crate::trace::records::record::Layer;

macro_rules! shipped {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("shipped/", $name, ".toml")))),*] };
}

/// The first whose `detect` fits a table is taken.
const SHIPPED: [(&str, &str); 9] = shipped!(
    "nfdump",
    "aws-vpc",
    "gcp-vpc",
    "suricata",
    "goflow2",
    "akvorado",
    "pmacct",
    "argus",
    "cicflowmeter"
);
const MAX_BYTES: usize = 64 << 10;

static PARSED: LazyLock<Vec<Arc<Profile>>> = LazyLock::new(|| {
    let parse = |(name, text): &(&str, &str)| {
        let profile = Profile::parse(text, name).ok()?;
        Some(Arc::new(Profile { keyword: Some(name.to_string()), ..profile }))
    };
    SHIPPED.iter().filter_map(parse).collect()
});

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::trace) struct Profile {
    /// Set for those that are shipped, which list columns that a table may well lack.
    #[serde(skip)]
    keyword: Option<String>,
    /// As `inspect` shows it.
    #[serde(default)]
    name: String,
    counts: Layer,
    rows: Rows,
    columns: BTreeMap<Role, OneOrMore<String>>,
    #[serde(default)]
    units: BTreeMap<Role, String>,
    /// A table is of this kind if it has all the columns of one list.
    #[serde(default)]
    detect: Vec<Vec<String>>,
    /// The line that a file without a header would have had.
    header: Option<String>,
    date_order: Option<DateOrder>,
    /// A row that begins with one of these, and those up to the next header, are a summary.
    #[serde(default)]
    ends_at: Vec<String>,
    /// Whether the source may keep only some of its flows, and not say so.
    #[serde(default)]
    selects_flows: bool,
    /// Whether the source has rows for both a tunnel and the flows in it.
    #[serde(default)]
    opens_tunnels: bool,
    /// Rows that are not traffic, and the only ones that are.
    #[serde(default)]
    skip: Condition,
    #[serde(default)]
    keep: Condition,
    /// Rows that stand for records which the source lost.
    #[serde(default)]
    lost: Condition,
    /// Rows whose bytes are of whole frames, whatever `counts` says.
    #[serde(default)]
    ethernet: Condition,
}

/// Holds if any of these columns has one of its values.
type Condition = BTreeMap<String, OneOrMore<Scalar>>;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Rows {
    OneWay,
    TwoWay,
    /// Two-way, and never to be joined.
    Connections,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Role {
    Start,
    End,
    Duration,
    Received,
    Src,
    Dst,
    SrcPort,
    DstPort,
    Protocol,
    Bytes,
    Packets,
    ReverseBytes,
    ReversePackets,
    TotalBytes,
    TotalPackets,
    OutBytes,
    OutPackets,
    TcpFlags,
    ReverseTcpFlags,
    SamplingRate,
    Multiplied,
    Exporter,
    Domain,
    Input,
    Output,
    Direction,
    Event,
    ForwardingStatus,
    NatSrc,
    NatDst,
    NatDstPort,
}

const ROLES: usize = Role::NatDstPort as usize + 1;

impl Role {
    /// The flow table's column that has the same kind of unit.
    fn measured_as(self) -> Option<Column> {
        match self {
            Self::Start | Self::End | Self::Duration | Self::Received => Some(Column::Duration),
            Self::Bytes | Self::ReverseBytes | Self::TotalBytes | Self::OutBytes => {
                Some(Column::Bytes)
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "a value, or a list of them")]
enum OneOrMore<T> {
    One(T),
    More(Vec<T>),
}

impl<T> OneOrMore<T> {
    fn all(&self) -> &[T] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::More(all) => all,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged)]
enum Scalar {
    Text(String),
    Number(i64),
    Flag(bool),
}

impl Scalar {
    fn is(&self, cell: &str) -> bool {
        match self {
            Self::Text(text) => text.eq_ignore_ascii_case(cell),
            Self::Number(number) => cell.parse() == Ok(*number as f64),
            Self::Flag(flag) => cell.to_lowercase().parse() == Ok(*flag),
        }
    }
}

impl Profile {
    pub fn shipped_names() -> impl Iterator<Item = &'static str> {
        SHIPPED.into_iter().map(|(name, _)| name)
    }

    /// One that is shipped, or else a file.
    pub fn named(name: &str) -> Result<Arc<Self>> {
        if let Some(shipped) = PARSED.iter().find(|known| known.keyword.as_deref() == Some(name)) {
            return Ok(shipped.clone());
        }
        let path = Path::new(name);
        if !path.exists() && path.extension().is_none() {
            return Err(Error::new(format!("`{name}` is neither a profile nor a file"))
                .remedy(suggest(name, Self::shipped_names())));
        }
        let text = text_file::read(path, "a profile", "give a TOML file that describes the table")?;
        Self::parse(&text, name).map(Arc::new)
    }

    /// The shipped one that fits a table with these `headings`, which are as [`letters`] gives them.
    pub fn detect(headings: &[String]) -> Option<Arc<Self>> {
        let has = |name: &String| headings.contains(&letters(name));
        PARSED.iter().find(|profile| profile.detect.iter().any(|all| all.iter().all(has))).cloned()
    }

    pub fn byte_columns(&self) -> &[String] {
        self.columns.get(&Role::Bytes).map_or(&[], OneOrMore::all)
    }

    /// Whether a table with these `headings` could be its own, and not a note in the same folder.
    pub fn may_describe(&self, headings: &[String]) -> bool {
        let has = |name: &String| headings.contains(&letters(name));
        let fits_header =
            |line: &String| line.split([',', ';', '\t', '|', ' ']).count() == headings.len();
        self.byte_columns().iter().chain(self.keep.keys()).any(has)
            || self.header.as_ref().is_some_and(fits_header)
    }

    pub fn parse(text: &str, file: &str) -> Result<Self> {
        const REMEDY: &str = "docs/profiles.md lists the keys of a profile";
        if text.len() > MAX_BYTES {
            let fault = "is larger than 64 KiB, the limit for a profile";
            return Err(Error::new(fault).at(file).remedy(REMEDY));
        }
        let mut profile: Self = toml_edit::de::from_str(text).map_err(|cause| {
            let before = cause.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            let line = 1 + before.matches('\n').count();
            Error::new(cause.message()).at(format!("{file}:{line}")).remedy(REMEDY)
        })?;
        if profile.name.is_empty() {
            profile.name = "collector's".into();
        }
        profile.fault().map_or(Ok(profile), |fault| Err(Error::new(fault).at(file).remedy(REMEDY)))
    }

    fn fault(&self) -> Option<String> {
        use Role::*;
        let has = |roles: &[Role]| roles.iter().any(|role| self.columns.contains_key(role));
        let is_known = |role: Role, unit: &str| match role.measured_as() {
            Some(column) => unit_factor(column, unit).is_some(),
            None => matches!((role, unit), (TcpFlags | ReverseTcpFlags, "hex")),
        };
        if let Some((_, unit)) = self.units.iter().find(|&(&role, unit)| !is_known(role, unit)) {
            return Some(format!("the unit `{unit}` is unknown, or does not suit its column"));
        }
        let is_two_way = has(&[ReverseBytes, TotalBytes]);
        let fault = match self.rows {
            _ if !has(&[Bytes]) => "[columns] has no `bytes`",
            _ if !has(&[Start, End, Received]) => {
                "[columns] has none of `start`, `end` and `received`"
            }
            _ if has(&[Src]) != has(&[Dst]) => "[columns] has only one of `src` and `dst`",
            Rows::OneWay if is_two_way => {
                "one-way rows cannot have `reverse_bytes` or `total_bytes`"
            }
            Rows::TwoWay if !is_two_way => "two-way rows need `reverse_bytes` or `total_bytes`",
            _ if is_two_way && has(&[OutBytes]) => "`out_bytes` is only for one-way rows",
            _ => return None,
        };
        Some(fault.into())
    }
}

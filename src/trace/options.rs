//! How traces are to be read.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;
use smart_default::SmartDefault;

use super::capture::Tunnel;
use super::ends::is_private;
use super::prior::Prior;
use super::table::profile::Profile;
use super::table::text::{DateOrder, parse_date};
use super::time::{Start, nanoseconds};
use crate::base::error::{Error, ErrorKind, Result, suggest};
use crate::base::scale::Alpha;
use crate::base::units::TraceTime;
use crate::model::filter::{Filter, FilterField, prefix};
use crate::store::flow_row::Column;

/// How traces are to be read. The default suits most.
#[derive(Clone, Debug, PartialEq, SmartDefault)]
pub struct TraceOptions {
    pub(super) hint: Option<Hint>,
    /// In nanoseconds.
    #[default(nanoseconds(60.0))]
    pub(super) idle_timeout: i64,
    /// The least for a captured TCP connection that has carried payload.
    pub(super) min_established_timeout: i64,
    pub(super) is_strict: bool,
    /// `None` for all.
    tunnels: Option<Vec<Tunnel>>,
    pub(super) profile: Option<Arc<Profile>>,
    pub(super) exporters: Vec<IpAddr>,
    pub(super) joins_all_exporters: bool,
    /// Of one exporter, or of any.
    pub(super) interfaces: Vec<(Option<IpAddr>, String)>,
    pub(super) joins_all_interfaces: bool,
    pub(super) lost_exports: Option<LostExports>,
    /// Whether what cannot be read is left out on purpose.
    pub(super) ignores_unread: bool,
    pub(super) sampling_rate: Option<u32>,
    pub(super) prior: Option<Arc<Prior>>,
    pub(super) from: Option<Start>,
    pub(super) to: Option<Start>,
    pub(super) filter: Filter,
    pub(super) inside: Vec<IpNet>,
    /// Other names for a table's columns.
    pub(super) columns: Vec<(Column, String)>,
    pub(super) decimal_mark: Option<char>,
    pub(super) date_order: Option<DateOrder>,
    /// The alpha of a table that turns out to be a sample without its metadata.
    pub(crate) sample_alpha: Option<Alpha>,
    pub(crate) is_single_threaded: bool,
    /// Whether any exporter will do, and none.
    pub(crate) is_survey: bool,
}

/// What the user says that a file is, where its first bytes could mislead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    Packets,
    Exports,
    /// A flow table, whatever collector has the same headings.
    Table,
    Zeek,
    /// The keyword of a format.
    Text(&'static str),
}

/// What to do about exports that never reached the collector, however many they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LostExports {
    Restore,
    Ignore,
}

impl TraceOptions {
    /// Sets what the flag `--NAME VALUE` does, as in `set("idle-timeout", "off")`. For `strict`,
    /// the value is `true` or `false`.
    pub fn set(mut self, name: &str, value: &str) -> Result<Self> {
        self.apply(name, value)
            .map_err(|error| error.of_kind(ErrorKind::Usage).at(format!("--{name}")))?;
        Ok(self)
    }

    pub(crate) fn format_names() -> impl Iterator<Item = &'static str> {
        hints().into_iter().map(|(name, _)| name).chain(["nfdump"])
    }

    pub(crate) fn profile_names() -> impl Iterator<Item = &'static str> {
        Profile::shipped_names()
    }

    pub(crate) fn tunnel_names() -> impl Iterator<Item = &'static str> {
        Tunnel::NAMES.iter().copied().chain(["all", "none"])
    }

    /// Those that are to be opened.
    pub(super) fn tunnels(&self) -> &[Tunnel] {
        self.tunnels.as_deref().unwrap_or(Tunnel::EVERY)
    }

    /// Whether `--inside` has it. The address is as `Ends` holds it.
    #[inline]
    pub(super) fn is_inside(&self, address: u128) -> bool {
        let contains = |net: &IpNet| net.contains(&Ipv6Addr::from_bits(address).to_canonical());
        self.inside.iter().any(contains)
    }

    /// Without `--inside`, private addresses are taken for it.
    #[inline]
    pub(super) fn is_likely_inside(&self, address: u128) -> bool {
        if self.inside.is_empty() { is_private(address) } else { self.is_inside(address) }
    }

    fn apply(&mut self, name: &str, value: &str) -> Result<()> {
        match name {
            "format" if value.eq_ignore_ascii_case("nfdump") => {
                self.profile = Some(Profile::named("nfdump")?)
            }
            "profile" => self.profile = Some(Profile::named(value)?),
            "format" => self.hint = Some(choice(value, &hints())?),
            "idle-timeout" if value == "off" => self.idle_timeout = i64::MAX,
            "idle-timeout" => self.idle_timeout = nanoseconds(value.parse::<TraceTime>()?.0),
            "strict" => self.is_strict = choice(value, &[("true", true), ("false", false)])?,
            "decapsulate" => {
                let tunnels = self.tunnels.get_or_insert_default();
                match value {
                    "none" => {}
                    "all" => tunnels.extend(Tunnel::EVERY),
                    _ => tunnels.push(word(value, Tunnel::EVERY, Tunnel::name)?),
                }
            }
            "exporter" if value == "all" => self.joins_all_exporters = true,
            "exporter" => self.exporters.push(address(value)?),
            "interface" if value == "all" => self.joins_all_interfaces = true,
            "interface" => {
                // A name such as `et-0/0/1` has slashes of its own.
                let of_one = value
                    .split_once('/')
                    .and_then(|(of, name)| Some((Some(address(of).ok()?), name)));
                let (exporter, name) = of_one.unwrap_or((None, value));
                if !name.starts_with(char::is_alphabetic) {
                    count(name, "9, 192.0.2.1/9 or et-0/0/1")?;
                }
                self.interfaces.push((exporter, name.into()));
            }
            "lost-exports" => {
                let choices = [("restore", LostExports::Restore), ("ignore", LostExports::Ignore)];
                self.lost_exports = Some(choice(value, &choices)?)
            }
            "unread" => self.ignores_unread = choice(value, &[("ignore", true)])?,
            "sampling-rate" => {
                self.sampling_rate = Some(count(value, "100, for one packet in 100")?)
            }
            "prior" => self.prior = Some(super::read_prior(value.as_ref())?.into()),
            "from" => self.from = Some(moment(value)?),
            "to" => self.to = Some(moment(value)?),
            "prefix" => self.filter.add(FilterField::Prefix, value)?,
            "port" => self.filter.add(FilterField::Port, value)?,
            "protocol" => self.filter.add(FilterField::Protocol, value)?,
            "inside" => self.inside.push(prefix(value)?),
            "column" => {
                let (ours, theirs) = value.split_once('=').ok_or_else(|| {
                    Error::new("there is no `=`").remedy("write it as in bytes=octets")
                })?;
                self.columns.push((word(ours.trim(), Column::EVERY, Column::name)?, theirs.into()));
            }
            "decimal" => {
                self.decimal_mark =
                    Some(choice(value, &[("point", '.'), ("comma", ','), (".", '.'), (",", ',')])?)
            }
            "date-order" => {
                let orders = [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)];
                self.date_order = Some(choice(value, &orders)?)
            }
            _ => Err(Error::new("there is no such option").remedy("see `shrink ingest --help`"))?,
        }
        Ok(())
    }

    /// One that was given, of the flags that only NetFlow, IPFIX and sFlow heed.
    pub(super) fn flag_for_exports(&self) -> Option<&'static str> {
        let flags = [
            ("--sampling-rate", self.sampling_rate.is_some()),
            ("--exporter", !self.exporters.is_empty()),
            ("--interface", !self.interfaces.is_empty()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    pub(super) fn keeps_all_flows(&self) -> bool {
        self.filter.is_empty() && self.from.is_none() && self.to.is_none()
    }

    /// Whether reading with no options could give other flows.
    pub(crate) fn are_default(&self) -> bool {
        let Self { is_survey, sample_alpha, .. } = *self;
        self.deciding() == Self { is_survey, sample_alpha, ..Self::default() }
    }

    /// Without what has no bearing on the flows.
    pub(crate) fn deciding(&self) -> Self {
        Self { is_single_threaded: false, ..self.clone() }
    }
}

fn hints() -> Vec<(&'static str, Hint)> {
    let of_packets = ["packets", "pcap", "pcapng"].map(|name| (name, Hint::Packets));
    let of_exports = ["exports", "netflow", "ipfix", "sflow"].map(|name| (name, Hint::Exports));
    let of_tables = [("csv", Hint::Table), ("zeek", Hint::Zeek)];
    let of_text = super::text_formats().map(|name| (name, Hint::Text(name)));
    of_packets.into_iter().chain(of_exports).chain(of_tables).chain(of_text).collect()
}

fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T> {
    let unknown = || {
        Error::new(format!("`{text}` is not a choice here"))
            .remedy(suggest(text, choices.iter().map(|(name, _)| *name)))
    };
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|&(_, value)| value).ok_or_else(unknown)
}

fn word<T: Copy>(text: &str, words: &[T], name: fn(T) -> &'static str) -> Result<T> {
    choice(text, &Vec::from_iter(words.iter().map(|&word| (name(word), word))))
}

fn address(text: &str) -> Result<IpAddr> {
    text.parse().map(|address: IpAddr| address.to_canonical()).map_err(|_| {
        Error::new(format!("`{text}` is not an address"))
            .remedy("`shrink inspect` lists the exporters")
    })
}

fn count(text: &str, example: &str) -> Result<u32> {
    let refuse = || {
        Error::new(format!("`{text}` is not a whole number above 0"))
            .remedy(format!("write it as in {example}"))
    };
    text.parse().ok().filter(|&count| count > 0).ok_or_else(refuse)
}

fn moment(text: &str) -> Result<Start> {
    match (text.parse::<TraceTime>(), parse_date(text, None)) {
        (Ok(TraceTime(seconds)), _) => Ok(Start::Relative(nanoseconds(seconds))),
        (_, Some(Ok(unix_ns))) => Ok(Start::Unix(unix_ns)),
        _ => Err(Error::new(format!("`{text}` is neither a time nor a date")).remedy(
            "write the time into the trace, as in 10min, or a date, as in 2024-05-01T12:00:00Z",
        )),
    }
}

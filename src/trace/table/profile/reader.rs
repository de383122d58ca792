//! Turns the rows of a collector's table into flow records, as its profile describes them.

use std::net::IpAddr;

use super::{Condition, Profile, ROLES, Role, Rows, Scalar, cells};
use crate::base::error::{Error, Result, suggest};
use crate::base::random::{Purpose, Seed};
use crate::model::flow::{TCP, UDP, to_ipv6};
use crate::store::flow_headings::letters;
use crate::store::flow_row::Column;
use crate::store::flow_units::{split_unit, unit_factor, unit_in_name, with_unit};
use crate::trace::TraceOptions;
use crate::trace::capture::Tunnel;
use crate::trace::read_stats::ReadStats;
use crate::trace::records::Exports;
use crate::trace::records::record::{
    self, Layer, MIN_DATE, MIN_FRAME_BYTES, Medium, Reported, Traffic, Unit,
};
use crate::trace::skip::Skip;
use crate::trace::table::rows::{Layout, Row, Table};
use crate::trace::table::text::{DateOrder, TimesOfDay, parse_clock, parse_date};
use crate::trace::time::{EARLIEST_DATE_SECONDS, nanoseconds};

/// nfdump prints a longer one for a record without an end.
const MAX_DURATION: f64 = 1e9;
const MAX_FRAME_BYTES: u64 = 1514;

pub(in crate::trace) fn read(
    table: Table,
    profile: &Profile,
    partitions: &[(String, String)],
    options: &TraceOptions,
    exports: &mut Exports<'_>,
    stats: &mut ReadStats,
) -> Result<String> {
    let (file, format) = (table.file_name(), format!("{} {}", profile.name, table.kind()));
    let (plan, mut times_of_day) = (Plan::new(profile, options), TimesOfDay::default());
    let layout = Layout {
        names: &plan.names,
        needed: plan.columns[Role::Bytes as usize].iter().map(|&(place, _)| place).collect(),
        header: profile.header.as_deref(),
        ends_at: &profile.ends_at,
        partitions,
    };
    let headings = table.each_row(&layout, stats, |row, stats| {
        let cells = Cells { plan: &plan, row };
        if let Some(reason) = cells.reason_to_skip() {
            stats.skip(reason);
            return Ok(());
        }
        if let Some(time) = cells.find(Role::Start).and_then(|(text, ..)| parse_clock(text)) {
            times_of_day.add(time, || file.clone());
        }
        let exporter = cells.address(Role::Exporter)?.filter(|address| !address.is_unspecified());
        let mut reported = cells.report()?;
        let interfaces = &mut reported.meter.interfaces;
        for (interface, role) in interfaces.iter_mut().zip([Role::Input, Role::Output]) {
            if let Some(text) = cells.text(role) {
                *interface = text.parse().or_else(|_| exports.interface_number(text))?;
            }
        }
        let status = cells.text(Role::ForwardingStatus).and_then(cells::whole);
        reported.meter.set_forwarding_status(status.unwrap_or(0));
        exports.add_stored(exporter, reported, stats)
    })?;
    times_of_day.check()?;
    // A mistyped column would otherwise read as empty.
    let has = |name: &String| headings.iter().any(|heading| letters(heading) == letters(name));
    let is_missing = |names: &&[String]| !names.iter().any(has);
    let conditions = [&profile.skip, &profile.keep, &profile.lost, &profile.ethernet];
    let mut named = (profile.columns.values().map(|names| names.all()))
        .chain(conditions.into_iter().flat_map(Condition::keys).map(std::slice::from_ref));
    match named.find(is_missing).and_then(<[String]>::first) {
        Some(name) if profile.keyword.is_none() && !headings.is_empty() => {
            Err(Error::new(format!("has no column `{name}`, which the profile names"))
                .at(file)
                .remedy(suggest(name, headings.iter().map(String::as_str))))
        }
        _ => Ok(format),
    }
}

/// A profile, with each column that it names as a place in a [`Row`].
struct Plan<'a> {
    profile: &'a Profile,
    names: Vec<String>,
    /// By role, each place with its unit.
    columns: [Vec<(usize, Option<f64>)>; ROLES],
    skip: Test<'a>,
    keep: Test<'a>,
    lost: Test<'a>,
    ethernet: Test<'a>,
    date_order: Option<DateOrder>,
}

type Test<'a> = Vec<(usize, &'a [Scalar])>;

impl<'a> Plan<'a> {
    fn new(profile: &'a Profile, options: &TraceOptions) -> Self {
        let mut names = Vec::new();
        let mut place = |name: &String| {
            names.push(name.clone());
            names.len() - 1
        };
        let mut columns = [const { Vec::new() }; ROLES];
        for (&role, names) in &profile.columns {
            let unit = |name: &str| {
                let stated = profile.units.get(&role).map(String::as_str).or(split_unit(name).1);
                let unit = stated.or(unit_in_name(name).map(|(_, unit)| unit))?;
                unit_factor(role.measured_as()?, unit)
            };
            columns[role as usize].extend(names.all().iter().map(|name| (place(name), unit(name))));
        }
        let [skip, keep, lost, ethernet] =
            [&profile.skip, &profile.keep, &profile.lost, &profile.ethernet].map(|condition| {
                condition.iter().map(|(name, values)| (place(name), values.all())).collect()
            });
        let date_order = options.date_order.or(profile.date_order);
        Self { profile, names, columns, skip, keep, lost, ethernet, date_order }
    }
}

struct Cells<'a> {
    plan: &'a Plan<'a>,
    row: &'a Row,
}

impl Cells<'_> {
    /// The first of a role's columns that has a value: that, its name and its unit.
    fn find(&self, role: Role) -> Option<(&str, &str, Option<f64>)> {
        let cell = |&(place, unit): &(usize, _)| {
            Some((self.row.get(place)?, &*self.plan.names[place], unit))
        };
        self.plan.columns[role as usize].iter().find_map(cell)
    }

    fn text(&self, role: Role) -> Option<&str> {
        self.find(role).map(|(text, ..)| text)
    }

    fn parsed<T>(
        &self,
        role: Role,
        expected: &str,
        parse: impl Fn(&str, Option<f64>) -> Option<T>,
    ) -> Result<Option<T>> {
        let read = |(text, name, unit)| {
            parse(text, unit).ok_or_else(|| {
                Error::new(format!("`{name}` cannot be `{text:.60}`"))
                    .remedy(format!("export it as {expected}"))
            })
        };
        self.find(role).map(read).transpose()
    }

    fn missing(&self, roles: &[Role]) -> Error {
        let places = roles.iter().flat_map(|&role| &self.plan.columns[role as usize]);
        let names = Vec::from_iter(places.map(|&(place, _)| &*self.plan.names[place]));
        Error::new(format!("the row has no `{}`", names.join("` or `")))
            .remedy("export the table with that column, or describe it with --profile FILE.toml")
    }

    fn reason_to_skip(&self) -> Option<Skip> {
        let Plan { skip, keep, lost, .. } = self.plan;
        if self.passes(lost) {
            Some(Skip::LostRow)
        } else if self.passes(skip) || !(keep.is_empty() || self.passes(keep)) {
            Some(Skip::NotTraffic)
        } else {
            self.text(Role::Src).is_some_and(cells::is_mac_address).then_some(Skip::NotIp)
        }
    }

    fn passes(&self, test: &Test<'_>) -> bool {
        test.iter().any(|(place, values)| {
            let cell = self.row.get(*place).unwrap_or("");
            values.iter().any(|value| value.is(cell))
        })
    }

    fn count(&self, role: Role) -> Result<Option<u64>> {
        self.parsed(role, "a whole number", |text, unit| match unit.filter(|&unit| unit != 1.0) {
            Some(unit) => cells::measure(text, unit)
                .filter(|&value| value >= 0.0)
                .map(|value| value.round() as u64),
            None => cells::whole(text),
        })
    }

    fn address(&self, role: Role) -> Result<Option<IpAddr>> {
        self.parsed(role, "an IPv4 or IPv6 address", |text, _| cells::address(text))
    }

    fn address_bits(&self, roles: [Role; 2]) -> Result<[u128; 2]> {
        let bits = |role| Ok(self.address(role)?.map_or(0, |address| to_ipv6(address).to_bits()));
        Ok([bits(roles[0])?, bits(roles[1])?])
    }

    fn port(&self, role: Role) -> Result<u16> {
        Ok(self.parsed(role, "a number, not a name", |text, _| cells::port(text))?.unwrap_or(0))
    }

    /// In nanoseconds. `None` for the 0 or the 1970 that stands for a time that was not given.
    fn time(&self, role: Role) -> Result<Option<i64>> {
        let expected = "a Unix time or a date such as 2024-05-01T12:00:00Z; --date-order settles one such as 01/02/2024";
        let is_absolute = self.plan.profile.keyword.is_some();
        let time = self.parsed(role, expected, |text, unit| {
            if let Some(number) = cells::measure(text, 1.0) {
                let seconds = unit.map_or(Column::Start.unix_seconds(number), |unit| number * unit);
                let is_given = seconds >= EARLIEST_DATE_SECONDS || !is_absolute;
                return Some(is_given.then(|| nanoseconds(seconds)));
            }
            match parse_date(text, self.plan.date_order) {
                Some(date) => Some(Some(date.ok()?).filter(|&date| date > MIN_DATE)),
                None if text.starts_with("0000-00-00") => Some(None),
                None => parse_clock(text).map(Some),
            }
        });
        Ok(time?.flatten())
    }

    fn set_times(&self, reported: &mut Reported) -> Result<()> {
        let duration = self.parsed(Role::Duration, "a length of time", |text, unit| {
            cells::measure(text, unit.unwrap_or(1.0)).or_else(|| with_unit(Column::Duration, text))
        })?;
        // It is often finer than the end.
        let duration = duration
            .filter(|&seconds| seconds < MAX_DURATION)
            .map(|seconds| nanoseconds(seconds.max(0.0)));
        let (start, end, received) =
            (self.time(Role::Start)?, self.time(Role::End)?, self.time(Role::Received)?);
        // Where times may count from 0, only the other one shows that a 0 is no time.
        let start = start.filter(|&start| start > 0 || end.is_none_or(|end| end < MIN_DATE));
        let (start, end) = match (start, duration) {
            (Some(start), Some(duration)) => (Some(start), Some(start.saturating_add(duration))),
            (None, Some(duration)) => {
                (end.or(received).map(|end| end.saturating_sub(duration)), end.or(received))
            }
            (_, None) => (start, end),
        };
        if start.or(end).or(received).is_none() && self.text(Role::Start).is_none() {
            return Err(self.missing(&[Role::Start, Role::End, Role::Received]));
        }
        // Only a column that is there can show that a record has no end.
        let has_end_column = self.text(Role::End).or(self.text(Role::Duration)).is_some();
        reported.set_times(start, if has_end_column { end } else { start }, received);
        Ok(())
    }

    /// The bytes and the packets in each direction.
    fn counts(&self) -> Result<([u64; 2], [u64; 2])> {
        use Role::*;
        let forward = self.count(Bytes)?.ok_or_else(|| self.missing(&[Bytes]))?;
        let reverse = |own, post, total, forward: u64| -> Result<u64> {
            let rest = self.count(total)?.map(|total| total.saturating_sub(forward));
            Ok(self.count(own)?.or(self.count(post)?).or(rest).unwrap_or(0))
        };
        let bytes = [forward, reverse(ReverseBytes, OutBytes, TotalBytes, forward)?];
        let packets = match (self.count(Packets)?, self.count(TotalPackets)?) {
            (None, Some(total)) => split_packets(total, bytes),
            (forward, _) => {
                let forward = forward.unwrap_or(0);
                [forward, reverse(ReversePackets, OutPackets, TotalPackets, forward)?]
            }
        };
        Ok((bytes, packets))
    }

    fn report(&self) -> Result<Reported> {
        use Role::*;
        let (profile, mut reported) = (self.plan.profile, Reported::default());
        let Reported { meter, record, .. } = &mut reported;
        record.ends.protocol = self.text(Protocol).map_or(TCP, cells::protocol);
        record.ends.addresses = self.address_bits([Src, Dst])?;
        // For ICMP, a port is a type and a code.
        if record.ends.has_ports() {
            record.ends.ports = [self.port(SrcPort)?, self.port(DstPort)?];
            record.undo_nat(self.address_bits([NatSrc, NatDst])?, self.port(NatDstPort)?);
        }
        let has_tunnel_port = Tunnel::at_port(record.ends.ports[1]).is_some();
        if profile.opens_tunnels && record.ends.protocol == UDP && has_tunnel_port {
            meter.traffic = Traffic::Tunnel;
        }
        (record.bytes, record.packets) = self.counts()?;
        for (flags, role) in record.flags.iter_mut().zip([TcpFlags, ReverseTcpFlags]) {
            let is_hex = profile.units.contains_key(&role);
            let stated = self.parsed(role, "a number", |text, _| cells::tcp_flags(text, is_hex))?;
            *flags = stated.unwrap_or(0);
        }
        record.event = match self.text(Event).map(str::to_lowercase).as_deref() {
            Some("delete" | "teardown") => record::Event::Teardown,
            Some("update") => record::Event::Update,
            other => record::Event::of(other.and_then(cells::whole).unwrap_or(0)),
        };
        let is_nfdump = profile.keyword.as_deref() == Some("nfdump");
        meter.observer.medium = if is_nfdump { Medium::NfdumpText } else { Medium::CollectorTable };
        let hash = |name: &str| Seed(0).hash(Purpose::Hosts, name.as_bytes()) as u32;
        meter.observer.domain = self.text(Domain).map_or(0, hash);
        meter.observer.is_egress = self.text(Direction).is_some_and(|text| {
            ["1", "e", "egress", "out", "output"].iter().any(|word| word.eq_ignore_ascii_case(text))
        });
        meter.sampling_rate =
            self.count(SamplingRate)?.map_or(0, |rate| rate.min(u32::MAX.into()) as u32);
        let counters = &mut meter.counters;
        counters.layer =
            if self.passes(&self.plan.ethernet) { Layer::Ethernet } else { profile.counts };
        if profile.rows == Rows::Connections {
            counters.unit = Unit::WholeConnection;
        }
        counters.has_post_counters = self.text(OutBytes).is_some();
        counters.is_firewall_event = record.event != record::Event::Unknown;
        counters.is_marked_sampled = matches!(self.text(Multiplied), Some("1" | "true"));
        counters.selects_flows = profile.selects_flows;
        self.set_times(&mut reported)?;
        Ok(reported)
    }
}

/// Where only their sum is known. The side with fewer bytes mostly acknowledges, in small packets.
fn split_packets(total: u64, bytes: [u64; 2]) -> [u64; 2] {
    let [fewer, more] = [bytes[0].min(bytes[1]), bytes[0].max(bytes[1])];
    let max = total.saturating_sub(more.div_ceil(MAX_FRAME_BYTES)).min(total / 2);
    let light = (fewer / MIN_FRAME_BYTES).min(max).max(fewer.div_ceil(MAX_FRAME_BYTES)).min(total);
    if bytes[0] <= bytes[1] { [light, total - light] } else { [total - light, light] }
}

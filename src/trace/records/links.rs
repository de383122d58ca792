//! Which link the records are of: the loads of exporters and interfaces, and the choice among them.

use std::collections::{BTreeMap, BTreeSet};

use super::meters::Meters;
use super::points::{Point, Points, spanning};
use super::record::{Medium, Record, Traffic};
use crate::base::error::{Error, Result};
use crate::base::sorting::SortByNumber;
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::TraceOptions;
use crate::trace::exporter_load::{ExporterLoad, InterfaceLoad, MAX_SHOWN};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::time::seconds;

/// An interface with less of an exporter's load is too small to be a link that the user could mean.
const MIN_LINK_SHARE: f64 = 0.05;
/// Where no address is private, the Internet lies behind the interfaces with many more networks.
const MIN_OUTSIDE_NETWORKS: usize = 20;
const MIN_NETWORKS_RATIO: usize = 4;

/// Sums of bytes.
#[derive(Default)]
struct Router {
    records: u64,
    extent: Option<(i64, i64)>,
    bytes: f64,
    /// Of the points that name an interface, and of those that name both.
    placed: f64,
    routed: f64,
    interfaces: BTreeMap<u32, Interface>,
}

#[derive(Default)]
struct Interface {
    input: f64,
    output: f64,
    /// With an inside address behind it.
    inside: f64,
    networks: BTreeSet<u32>,
}

impl Interface {
    fn bytes(&self) -> f64 {
        self.input + self.output
    }
}

fn routers<'a>(points: impl Iterator<Item = &'a Point>) -> BTreeMap<u16, Router> {
    let mut routers = BTreeMap::<_, Router>::new();
    for point in points {
        let (router, share) =
            (routers.entry(point.observer.exporter).or_default(), point.counted_share());
        let bytes = share * point.total_bytes();
        router.records += point.records;
        router.extent = [router.extent, point.extent].into_iter().flatten().reduce(spanning);
        router.bytes += bytes;
        router.placed += if point.interfaces == [0, 0] { 0.0 } else { bytes };
        router.routed += if point.has_both_interfaces() { bytes } else { 0.0 };
        for end in (0..2).filter(|&end| point.interfaces[end] != 0 && share > 0.0) {
            let interface = router.interfaces.entry(point.interfaces[end]).or_default();
            interface.input += share * point.bytes[end];
            interface.output += share * point.bytes[1 - end];
            interface.inside += share * point.inside_bytes[end];
        }
    }
    routers
}

/// Of all exporters, chosen or not, and the busiest first. An exporter that repeats another keeps
/// its load here, since the user may choose either.
pub(super) fn loads(meters: &Meters, points: &Points) -> Vec<ExporterLoad> {
    let by_itself = |&point: &Point| match point.kept_share < 1.0 || point.unique_share < 1.0 {
        true if meters.exporters.len() > 1 => Point { unique_share: 1.0, left_out: None, ..point },
        _ => point,
    };
    let routers = routers(Vec::from_iter(points.list.iter().map(by_itself)).iter());
    let mut loads =
        Vec::from_iter(routers.iter().map(|(&exporter, router)| router.load(exporter, meters)));
    loads.sort_by_number(|item| -item.load);
    loads
}

/// Refuses to pool exporters or links unasked, and a choice that matches none. Leaves out the little
/// that does not cross the one link.
pub(super) fn choose(
    meters: &Meters,
    points: &mut Points,
    witnesses: &[Record],
    options: &TraceOptions,
    stats: &mut ReadStats,
) -> Result<()> {
    let mut routers = routers(points.list.iter().filter(|point| point.is_chosen));
    for record in witnesses {
        let Point { observer, interfaces, .. } = points.of(record.meter);
        for (end, number) in interfaces.iter().enumerate() {
            let router = routers.get_mut(&observer.exporter);
            if let Some(interface) = router.and_then(|router| router.interfaces.get_mut(number)) {
                interface.networks.insert(network(record.ends.addresses[end ^ record.entry_side]));
            }
        }
    }
    let names_exporters = options.joins_all_exporters
        || !options.exporters.is_empty()
        || (!options.interfaces.is_empty()
            && options.interfaces.iter().all(|(of, _)| of.is_some()));
    let listing = listing(&stats.exports.exporters);
    let Some((&exporter, router)) = routers.first_key_value() else {
        if points.list.is_empty() || options.is_survey {
            return Ok(());
        }
        let fault = "no record is from the exporter or interface that was chosen";
        return Err(Error::new(format!("{fault}. There are:{listing}")).remedy(EXPORTER_REMEDY));
    };
    let count = routers.len();
    let doubt = if count > 1 && !names_exporters {
        let cause =
            format!("the records are from {count} exporters, which need not watch the same link");
        Doubt::new(format!("{cause}:{listing}"), EXPORTER_REMEDY)
    } else if !options.interfaces.is_empty() {
        return Ok(());
    } else if count > 1 || options.joins_all_interfaces || options.joins_all_exporters {
        if routers.values().any(|router| router.link().is_err()) {
            stats.warn(WarningCode::SeveralLinks, "the records are of several links, and are read as one trace; `shrink inspect` lists the interfaces, and --interface N keeps one link's");
        }
        return Ok(());
    } else if let Ok(link) = router.link() {
        link.into_iter().for_each(|link| leave_out_others(points, link));
        return Ok(());
    } else {
        let load = router.load(exporter, meters).describe();
        Doubt::new(
            format!("the records are of several links of one router:\n  {load}"),
            "choose one with --interface N; to join several, repeat it or give --interface all",
        )
    };
    // A collector's table is of its whole network, and is still worth converting.
    let is_table = |point: &Point| point.observer.medium == Medium::CollectorTable;
    match options.is_survey {
        // `inspect` lists the loads itself.
        true => stats.doubt(WarningCode::SeveralLinks, doubt.without_listing()),
        false if points.list.iter().all(is_table) => stats.doubt(WarningCode::SeveralLinks, doubt),
        false => return Err(doubt.refusal()),
    }
    Ok(())
}

const EXPORTER_REMEDY: &str = "choose with --exporter ADDRESS and --interface N; to join several, repeat them or give --exporter all";

fn listing(loads: &[ExporterLoad]) -> String {
    let mut text: String =
        loads.iter().take(MAX_SHOWN).map(|load| format!("\n  {}", load.describe())).collect();
    if loads.len() > MAX_SHOWN {
        text += "\n  and more, which `shrink inspect --json` lists";
    }
    text
}

fn leave_out_others(points: &mut Points, link: u32) {
    for point in &mut points.list {
        let is_placed = point.has_both_interfaces()
            || (point.traffic == Traffic::Dropped && point.interfaces[0] != 0);
        if point.is_counted() && is_placed && !point.interfaces.contains(&link) {
            point.left_out = Some(Skip::OtherLink);
        }
    }
}

/// The first 16 bits of an IPv4 address, or 32 of an IPv6 one.
fn network(address: u128) -> u32 {
    if address >> 32 == 0xffff { address as u32 >> 16 } else { (address >> 96) as u32 }
}

struct SeveralLinks;

impl Router {
    /// The interface that nearly all its traffic crosses. `None` if the records do not show that,
    /// and do not show several links either.
    fn link(&self) -> Result<Option<u32>, SeveralLinks> {
        let carries = |interface: &Interface, share: f64| interface.bytes() >= share * self.placed;
        let busy =
            Vec::from_iter(self.interfaces.iter().filter(|(_, of)| carries(of, MIN_LINK_SHARE)));
        if 2.0 * self.placed <= self.bytes || (2.0 * self.routed < self.placed && busy.len() <= 2) {
            return Ok(None);
        }
        let fewest_networks = busy.iter().map(|(_, of)| of.networks.len()).min().unwrap_or(0);
        let has_inside = busy.iter().any(|(_, of)| 2.0 * of.inside > of.bytes());
        let min_networks = MIN_OUTSIDE_NETWORKS.max(MIN_NETWORKS_RATIO * fewest_networks);
        let faces_outside = |of: &Interface| match has_inside {
            true => 2.0 * of.inside <= of.bytes(),
            false => of.networks.len() >= min_networks,
        };
        let (&hub, interface) = (busy.iter().copied())
            .filter(|(_, of)| carries(of, 1.0 - MIN_LINK_SHARE))
            .max_by_key(|(_, of)| (faces_outside(of), of.bytes() as u64))
            .ok_or(SeveralLinks)?;
        // All traffic of two uplinks also crosses the one port of the LAN.
        let is_lan_port = !faces_outside(interface) && busy.iter().any(|(_, of)| faces_outside(of));
        if is_lan_port && busy.len() > 2 { Err(SeveralLinks) } else { Ok(Some(hub)) }
    }

    fn load(&self, exporter: u16, meters: &Meters) -> ExporterLoad {
        let length = self.extent.map_or(0.0, |(first, last)| seconds(last.saturating_sub(first)));
        let rate = |bytes: f64| 8.0 * bytes / length.max(1.0);
        let mut interfaces =
            Vec::from_iter(self.interfaces.iter().map(|(&interface, of)| InterfaceLoad {
                interface,
                name: meters.interface_name(interface).map(String::from),
                input: rate(of.input),
                output: rate(of.output),
            }));
        interfaces.sort_by_number(|item| -(item.input + item.output));
        let address = meters.address(exporter);
        ExporterLoad { address, records: self.records, load: rate(self.bytes), interfaces }
    }
}

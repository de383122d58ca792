//! Reads a SimGrid platform: hosts, links, and the routes that its zones and clusters declare.

use std::path::Path;

use foldhash::HashMap;

use super::graph::Lines;
use super::platform_routes::{Routes, Step};
use super::xml::{self, Element, required};
use crate::base::error::{Error, Result};

const MAX_PARTS: usize = 100_000;
/// Of the names that a cluster repeats for each of its hosts.
const MAX_NAME_LENGTH: usize = 255;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Policy {
    /// Both directions share one capacity.
    Shared,
    SplitDuplex,
    Fatpipe,
}

pub(super) struct PlatformLink {
    pub name: String,
    /// In bits per second, and seconds.
    pub capacity: f64,
    pub delay: f64,
    pub policy: Policy,
}

#[derive(Default)]
pub(super) struct Platform {
    pub hosts: Vec<String>,
    pub links: Vec<PlatformLink>,
    /// Elements and attributes that are passed over.
    pub unread: Vec<String>,
    link_places: HashMap<String, usize>,
    pub routes: Routes,
}

pub(super) fn read(text: &str, path: &Path) -> Result<Platform> {
    let (document, lines, mut platform) =
        (xml::parse(text, path)?, Lines::new(text, path), Platform::default());
    let is_route = |element: &Element<'_>| {
        ["route", "zoneRoute", "ASroute"].contains(&element.tag_name().name())
    };
    let elements = || document.descendants().filter(Element::is_element);
    // A route may come before its links.
    for element in
        elements().filter(|element| !is_route(element)).chain(elements().filter(is_route))
    {
        platform.add(element).map_err(|error| error.at(lines.place(xml::offset(text, element))))?;
    }
    Ok(platform)
}

impl Platform {
    fn add(&mut self, element: Element<'_>) -> Result<()> {
        let kind = element.tag_name().name();
        let followed = ["bandwidth_file", "latency_file", "state_file", "limiter_link"]
            .into_iter()
            .filter(|name| element.has_attribute(*name));
        self.unread.extend(followed.map(String::from));
        match kind {
            "host" => self.hosts.push(required(element, "id")?.into()),
            "link" => {
                let names = ["bandwidth", "latency", "sharing_policy"];
                self.add_link(element, required(element, "id")?.into(), names, Policy::Shared)?;
            }
            "cluster" if element.attribute("topology").is_none_or(|shape| shape == "FLAT") => {
                self.add_cluster(element)?
            }
            "route" => self.add_route(element, ["src", "dst"])?,
            "zoneRoute" | "ASroute" => self.add_route(element, ["gw_src", "gw_dst"])?,
            "cluster" | "cabinet" | "peer" | "backbone" | "host_link" | "bypassRoute"
            | "bypassZoneRoute" | "trace_connect" => self.unread.push(format!("<{kind}>")),
            _ => {}
        }
        if self.hosts.len().max(self.links.len()) > MAX_PARTS {
            return Err(too_large());
        }
        Ok(())
    }

    /// From the attributes with these names.
    fn add_link(
        &mut self,
        element: Element<'_>,
        name: String,
        [bandwidth, latency, policy]: [&str; 3],
        usual: Policy,
    ) -> Result<usize> {
        let policy = match element.attribute(policy) {
            None => usual,
            Some("FATPIPE") => Policy::Fatpipe,
            Some("SPLITDUPLEX" | "FULLDUPLEX") => Policy::SplitDuplex,
            Some(_) => Policy::Shared,
        };
        if self.link_places.insert(name.clone(), self.links.len()).is_some() {
            return Err(Error::new(format!("an earlier link has the id `{name}` too"))
                .remedy("give each link its own"));
        }
        self.links.push(PlatformLink {
            name,
            capacity: rate(required(element, bandwidth)?)?,
            delay: element.attribute(latency).map_or(Ok(0.0), time)?,
            policy,
        });
        Ok(self.links.len() - 1)
    }

    fn add_route(&mut self, element: Element<'_>, [from, to]: [&str; 2]) -> Result<()> {
        let step = |hop: Element<'_>| {
            let name = required(hop, "id")?;
            let link = self.link_places.get(name).ok_or_else(|| {
                Error::new(format!("there is no link `{name}`")).remedy("declare it with <link>")
            })?;
            Ok((*link, hop.attribute("direction") == Some("DOWN")))
        };
        let steps = element
            .children()
            .filter(|child| child.has_tag_name("link_ctn"))
            .map(step)
            .collect::<Result<Vec<Step>>>()?;
        let (from, to) = (required(element, from)?, required(element, to)?);
        let zone = element.parent().filter(|zone| {
            zone.attribute("routing").is_some_and(|kind| kind.eq_ignore_ascii_case("full"))
        });
        let zone = zone.map(|zone| zone.id().get());
        if element.attribute("symmetrical").is_none_or(|word| word.eq_ignore_ascii_case("yes")) {
            let back = steps.iter().rev().map(|&(link, is_down)| (link, !is_down));
            self.routes.join_in(zone, to, from, back.collect());
        }
        self.routes.join_in(zone, from, to, steps);
        Ok(())
    }

    /// Each host goes up its own link, over the backbone if there is one, and down that of the other.
    fn add_cluster(&mut self, element: Element<'_>) -> Result<()> {
        let id = required(element, "id")?;
        let [prefix, suffix] =
            ["prefix", "suffix"].map(|name| element.attribute(name).unwrap_or(""));
        if [id, prefix, suffix].iter().any(|name| name.len() > MAX_NAME_LENGTH) {
            let fault = "a cluster's `id`, `prefix` or `suffix` is over 255 bytes long";
            return Err(Error::new(fault).remedy("shorten it"));
        }
        let [entry, exit] = ["in", "out"].map(|side| format!("\0{id} {side}"));
        let backbone = element.has_attribute("bb_bw").then(|| {
            let names = ["bb_bw", "bb_lat", "bb_sharing_policy"];
            self.add_link(element, format!("{id}_backbone"), names, Policy::Shared)
        });
        let steps = Vec::from_iter(backbone.transpose()?.map(|link| (link, false)));
        self.routes.join(&entry, &exit, steps);
        let router = element
            .attribute("router_id")
            .map_or(format!("{prefix}{id}_router{suffix}"), String::from);
        self.routes.join(&router, &entry, Vec::new());
        self.routes.join(&exit, &router, Vec::new());
        for range in required(element, "radical")?.split(',') {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let ends = first.trim().parse::<u64>().ok().zip(last.trim().parse::<u64>().ok());
            let (first, last) = ends.ok_or_else(|| {
                Error::new(format!("`{range}` is not a range of numbers"))
                    .remedy("write `radical` as in 0-9,12")
            })?;
            for number in first..=last {
                let host = format!("{prefix}{number}{suffix}");
                let (name, keys) = (format!("{id}_link_{number}"), ["bw", "lat", "sharing_policy"]);
                let link = self.add_link(element, name, keys, Policy::SplitDuplex)?;
                self.routes.join(&host, &entry, vec![(link, false)]);
                self.routes.join(&exit, &host, vec![(link, true)]);
                self.hosts.push(host);
                if self.links.len() > MAX_PARTS {
                    return Err(too_large());
                }
            }
        }
        Ok(())
    }
}

fn too_large() -> Error {
    Error::new("the platform has over 100,000 hosts or links").remedy("export a part of it")
}

fn quantity(text: &str, example: &str, factor: impl Fn(&str) -> Option<f64>) -> Result<f64> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let factor = factor(&text.trim()[number.len()..]);
    let value =
        number.trim().parse::<f64>().ok().zip(factor).map(|(number, factor)| number * factor);
    value.filter(|value| value.is_finite() && *value >= 0.0).ok_or_else(|| {
        Error::new(format!("`{text}` cannot be read")).remedy(format!("write it as in {example}"))
    })
}

/// A bare number is in bytes per second.
fn rate(text: &str) -> Result<f64> {
    quantity(text, "125MBps or 1Gbps", |unit| {
        let (prefix, bits) = match unit.strip_suffix("bps") {
            Some(prefix) => (prefix, 1.0),
            None if unit.is_empty() => ("", 8.0),
            None => (unit.strip_suffix("Bps")?, 8.0),
        };
        let (letter, base) =
            prefix.strip_suffix('i').map_or((prefix, 1e3f64), |letter| (letter, 1024.0));
        let letter = letter.replace('K', "k");
        let power = ["", "k", "M", "G", "T"].iter().position(|known| *known == letter)?;
        Some(bits * base.powi(power as i32))
    })
}

fn time(text: &str) -> Result<f64> {
    let units = [
        ("", 1.0),
        ("s", 1.0),
        ("ms", 1e-3),
        ("us", 1e-6),
        ("ns", 1e-9),
        ("ps", 1e-12),
        ("m", 60.0),
        ("h", 3600.0),
    ];
    quantity(text, "50us", |unit| {
        units.into_iter().find_map(|(name, factor)| (name == unit).then_some(factor))
    })
}

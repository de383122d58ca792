//! A scenario for a SimGrid platform: its links, and a group with a given route for each pair of hosts.

use super::draft::{Draft, quoted};
use super::platform::{Platform, Policy};
use super::platform_routes::Step;
use crate::base::error::{Error, Result};
use crate::base::units::human::counted;
use crate::base::units::{Capacity, Delay, significant};
use crate::model::outcome::{Warning, WarningCode};

/// Their pairs make some 10,000 groups.
const MAX_HOSTS: usize = 100;

pub(super) fn draft(platform: &Platform, file: &str, capacity: Option<Capacity>) -> Result<Draft> {
    let mut draft = Draft::new(&format!(
        "The SimGrid platform {file}. Its links do not say which meet, so each has two nodes of its own."
    ));
    draft.string("duration", "10s").table("[engine]").string("name", "flow");
    draft.noted(
        "flow",
        r#"{ model = "inv-lat-bounded", startup = "one-way" }"#,
        "as SimGrid's CM02",
    );
    draft.table("[tcp]").noted("max_window", 2897, "4 MiB").table("[traffic]");
    draft.comment("A platform has no traffic. Name a table with the columns start, bytes and group, here or with --flows.");
    draft.comment("Give each direction its own row: `reverse_bytes` would return over the same links, in a capacity of their own.");
    draft.string("# flows", "flows.csv");
    let ends = |link: usize| {
        ["a", "b"].map(|end| {
            format!("{link}{end} {}", platform.links[link].name.replace(['>', '.'], "_"))
        })
    };
    for (index, link) in platform.links.iter().enumerate() {
        let [from, to] = ends(index);
        let capacity = capacity.unwrap_or(Capacity(significant(link.capacity, 12)));
        draft.link(&from, &to).string("capacity", capacity);
        draft.string("delay", Delay(significant(link.delay, 12)));
        if link.policy == Policy::Fatpipe {
            draft.string("sharing", "fatpipe");
        }
    }
    // Where both directions share a link's capacity, all routes cross it the same way.
    let hop = |&(link, is_down): &Step| {
        let [from, to] = ends(link);
        quoted(if is_down && platform.links[link].policy == Policy::SplitDuplex {
            format!("{to}>{from}")
        } else {
            format!("{from}>{to}")
        })
    };
    let (hosts, mut groups, mut unreached) =
        (&platform.hosts[..platform.hosts.len().min(MAX_HOSTS)], 0, 0);
    for from in hosts {
        let routes = platform.routes.from(from);
        for to in hosts.iter().filter(|to| *to != from) {
            let Some(steps) = routes.get(to.as_str()).filter(|steps| !steps.is_empty()) else {
                unreached += 1;
                continue;
            };
            let mut hops: Vec<String> = steps.iter().map(hop).collect();
            let mut seen = foldhash::HashSet::default();
            hops.retain(|hop| seen.insert(hop.clone()));
            let route = hops.join(", ");
            draft.group(&format!("{from}_{to}"), from, to).key("route", format!("[{route}]"));
            if steps.iter().all(|&(link, _)| platform.links[link].delay == 0.0) {
                draft.string("rtt", "0s");
            }
            groups += 1;
        }
    }
    if groups == 0 {
        return Err(Error::new("has no route between two hosts")
            .remedy("declare one with <route>, or use a flat <cluster>"));
    }
    let mut unread = platform.unread.clone();
    unread.sort();
    unread.dedup();
    let mut warn =
        |message: String| draft.warnings.push(Warning::new(WarningCode::PartialPlatform, message));
    if platform.hosts.len() > hosts.len() {
        let all = counted(platform.hosts.len() as u64, "host");
        warn(format!("only the first {MAX_HOSTS} of {all} get groups"));
    }
    if unreached > 0 {
        warn(format!("{} of hosts have no route, and so no group", counted(unreached, "pair")));
    }
    if !unread.is_empty() {
        let unread = unread.join(", ");
        warn(format!("{unread} are passed over; a link's `changes` can stand for a trace file"));
    }
    Ok(draft)
}

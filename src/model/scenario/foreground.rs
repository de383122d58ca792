//! Groups that are exempt from thinning: where they stand in its way, and one for a user's own program.

use serde_json::json;

use super::{Document, Engine, Scenario};
use crate::base::error::{Error, Result, suggest};
use crate::base::scale::Law;
use crate::protocol::qdisc::QueueSettings;

/// What a group for a program takes from the one that it is modelled on.
const INHERITED: [&str; 5] = ["from", "to", "route", "rtt", "tcp"];

/// Why the scenario cannot be scaled by a law at all, if a `foreground` group is the cause.
pub(crate) fn obstacle(scenario: &Scenario, law: Law) -> Option<String> {
    let (engine, paths) = (scenario.engines.chosen, &scenario.routing.paths);
    let mut groups = scenario.groups.iter().enumerate().filter(|(_, group)| group.is_foreground);
    groups.find_map(|(index, group)| {
        let hops = paths.iter().filter(|path| path.group == index).flat_map(|path| &path.hops);
        let mut links = hops.flat_map(|hop| scenario.links.both_ways(hop.link()));
        let scheduled = links
            .find(|link| matches!(link.queue, QueueSettings::Codel(_) | QueueSettings::FqCodel(_)));
        let cause = match scheduled {
            _ if law == Law::Slow => "only the thin law allows for".into(),
            _ if !matches!(engine, Engine::Packet | Engine::Testbed) => {
                format!("the {} engine cannot allow for", engine.name())
            }
            _ if group.is_closed_loop() || group.farm.is_some() => {
                "its users, sources or farm cannot be".into()
            }
            Some(link) => {
                format!("the {} queue of link {} cannot allow for", link.queue.name(), link.name())
            }
            None => return None,
        };
        Some(format!("group `{}` is in the foreground, which {cause}", group.name))
    })
}

/// Adds a last group, with no traffic, whose path and TCP are those of the group `like` or else of the first.
/// Where that has no round trip of its own it gets `usual_rtt`, in seconds.
pub(crate) fn add_foreground_group(
    document: &mut Document,
    name: &str,
    like: Option<&str>,
    usual_rtt: Option<f64>,
) -> Result<()> {
    let scenario = document.check()?;
    let names = || scenario.groups.iter().map(|group| group.name.as_str());
    let place = match like {
        Some(like) => names().position(|own| own == like).ok_or_else(|| {
            Error::usage(format!("there is no group `{like}`")).remedy(suggest(like, names()))
        })?,
        None => scenario.groups.iter().position(|group| group.is_default).unwrap_or(0),
    };
    let is_guess = document
        .guessed_rtts(&scenario)?
        .iter()
        .any(|group| group.name == scenario.groups[place].name);
    let is_listed = scenario.generated.is_none() && scenario.sources.is_none();
    let Some(groups) =
        document.root.get_mut("group").and_then(|own| own.as_array_mut()).filter(|_| is_listed)
    else {
        return Err(Error::usage(
            "a generated network, or one with sources, has no place for a program",
        )
        .remedy("list its links, and a group with `from` and `to`"));
    };
    let unique = (1..)
        .map(|count| if count == 1 { name.into() } else { format!("{name}{count}") })
        .find(|own| names().all(|taken| taken != own));
    let mut own = json!({"name": unique, "foreground": true});
    for (key, value) in INHERITED.iter().filter_map(|key| Some((*key, groups[place].get(key)?))) {
        own[key] = value.clone();
    }
    if let Some(rtt) = usual_rtt.filter(|_| is_guess) {
        own["rtt"] = json!(format!("{:.0}us", 1e6 * rtt));
    }
    // A lone group takes all flows only while it is alone.
    if groups.len() == 1 && scenario.groups[0].claims.is_empty() {
        groups[0]["default"] = json!(true);
    }
    groups.push(own);
    document.routed.take();
    Ok(())
}

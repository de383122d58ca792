//! The limits on a network that is written out, which keep the search for its routes to seconds.

use super::place::Place;
use crate::base::error::{Error, Result};

const MAX_LINKS: usize = 100_000;
const MAX_GROUPS: usize = 50_000;
/// Each two have a route.
const MAX_SITES: usize = 500;
/// Each group without a route of its own searches the whole network.
const MAX_LINKS_SEARCHED: u64 = 1_000_000_000;
/// Over all the routes of groups.
pub(super) const MAX_HOPS: usize = 10_000_000;

const SMALLER: &str = "model a part of the network, or generate it with [topology]";

pub(super) fn check(top: &Place<'_>) -> Result<()> {
    let mut links = 0;
    for key in ["link", "wire", "router"] {
        links += top.at(key).members().len();
        if links > MAX_LINKS {
            return Err(top.at(key).refuse("makes over 100,000 links, wires and routers", SMALLER));
        }
    }
    let sites = top.at("sources").at("site");
    sites.refuse_if(
        sites.clone().members().len() > MAX_SITES,
        "has over 500 members",
        "merge some",
    )?;
    let groups = top.at("group").members();
    if groups.len() > MAX_GROUPS {
        return Err(top
            .at("group")
            .refuse("has over 50,000 members", "merge those that share a path"));
    }
    let searches = groups.filter(|group| !group.has("route")).count();
    if searches as u64 * links as u64 > MAX_LINKS_SEARCHED {
        return Err(top.at("group").refuse(
            "has so many members without a `route` that, times the links, they are over a billion",
            "merge groups, or give each its `route`",
        ));
    }
    Ok(())
}

pub(super) fn too_many_hops(top: &Place<'_>) -> Error {
    top.at("group").refuse("has routes of over ten million hops in all", SMALLER)
}

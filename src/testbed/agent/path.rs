//! Whether the real path can stand for the scenario's network.

use crate::base::error::{Error, Result};
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;

/// How far the path may be from the scenario, as a share. A round trip may also be off by the seconds.
pub(super) const TOLERANCE: f64 = 0.1;
const MIN_LACK: f64 = 2e-4;

/// The one link that limits every route.
pub(super) fn bottleneck(scenario: &Scenario) -> Result<DirectedLinkId> {
    let paths = &scenario.routing.paths;
    let limits_all = |hop: &&DirectedLinkId| {
        let capacity = scenario.links[*hop].capacity;
        paths.iter().all(|path| {
            path.hops.iter().any(|own| own.link() == hop.link())
                && scenario.bottleneck(&path.hops) == capacity
        })
    };
    let found = paths
        .first()
        .and_then(|path| path.hops.iter().find(limits_all))
        .filter(|_| !scenario.has_changes() && !scenario.has_routers());
    found.copied().ok_or_else(|| Error::new("two agents have one path, so all groups must share their slowest link, and no link may change").remedy("use --engine testbed"))
}

pub(super) fn is_longer(time: f64, other: f64) -> bool {
    time > (1.0 + TOLERANCE) * other + MIN_LACK
}

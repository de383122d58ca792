//! The network that a user's own program is about to meet.

use super::scaled_links::ScaledLink;
use crate::base::scale::Role;
use crate::base::units::human;
use crate::model::scenario::Scenario;
use crate::testbed::GUEST_ADDRESSES;

/// The program's group is the last.
pub(crate) fn notes(small: &Scenario) -> Vec<(&'static str, String)> {
    let Some(group) = small.groups.last() else { return Vec::new() };
    let at_full_scale = group.path.hops.iter().map(|&hop| {
        let link = &small.links[hop];
        small.scaling().undo(Role::Total, link.capacity.0)
            / link.matched.map_or(1.0, |matched| matched.factor)
    });
    let (capacity, rtt) =
        (human::rate(at_full_scale.fold(f64::INFINITY, f64::min)), human::time(group.rtt.0));
    let path = format!(
        "from {} to {}, over {capacity} and a round trip of {rtt}; $SHRINK_SERVER is {}",
        group.from, group.to, GUEST_ADDRESSES[1]
    );
    let mut notes = vec![("Command", path)];
    notes.extend(ScaledLink::notes(&ScaledLink::all_of(small)));
    notes.extend(small.foreground_share().map(|_| ("Scale", "only the other traffic is thinned, so the command sees the full network's rates; at a small alpha, transfers of several MB can take twice as long as they would".into())));
    notes.extend((small.warmup.0 > 0.0).then(|| {
        (
            "Warm-up",
            format!(
                "the command starts after {} of the other traffic",
                human::time(small.warmup.0)
            ),
        )
    }));
    notes
}

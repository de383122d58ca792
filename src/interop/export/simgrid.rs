//! A SimGrid platform, with two hosts for each group and a route between them.

use super::Gaps;
use crate::base::units::significant;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::report::text::printable;

/// So many times the capacity of its path, which then limits nothing.
const ACCESS_SPEEDUP: f64 = 1e4;

fn attribute(text: &str) -> String {
    maud::html! { (printable(text).replace('\n', " ")) }.into_string()
}

pub(super) fn platform(scenario: &Scenario, gaps: &mut Gaps) -> String {
    gaps.note(true, "buffers, queues and TCP");
    gaps.note(
        scenario.links.any(|link| link.loss > 0.0 || link.overhead > 0),
        "random loss and framing",
    );
    let link = |name: &str, capacity: f64, delay: f64, sharing: &str| {
        format!(
            r#"<link id="{}" bandwidth="{}Bps" latency="{delay}s" sharing_policy="{sharing}"/>"#,
            attribute(name),
            capacity / 8.0
        )
    };
    let (mut hosts, mut routes) = (Vec::new(), Vec::new());
    let mut links = Vec::from_iter(scenario.links.forward().map(|own| {
        let sharing = if own.is_fatpipe() { "FATPIPE" } else { "SPLITDUPLEX" };
        link(&own.name(), own.capacity.0, own.delay.0, sharing)
    }));
    for group in scenario.groups.iter() {
        let [from, to, access] =
            ["from", "to", "access"].map(|part| format!("{}.{part}", group.name));
        let [from, to] = [from, to].map(|name| attribute(&name));
        hosts.extend([&from, &to].map(|name| format!(r#"<host id="{name}" speed="1Gf"/>"#)));
        let lack = (group.rtt.0 - group.path.round_trip.0).max(0.0) / 2.0;
        let capacity = ACCESS_SPEEDUP * scenario.bottleneck(&group.path.hops).0;
        links.push(link(&access, capacity, significant(lack, 12), "FATPIPE"));
        let steps = group.path.hops.iter().map(|hop| {
            let own = &scenario.links[DirectedLinkId::forward(hop.link())];
            let direction = if own.is_fatpipe() { "NONE" } else { ["UP", "DOWN"][hop.index() % 2] };
            format!(r#"<link_ctn id="{}" direction="{direction}"/>"#, attribute(&own.name()))
        });
        routes.push(format!(
            r#"<route src="{from}" dst="{to}"><link_ctn id="{}"/>{}</route>"#,
            attribute(&access),
            String::from_iter(steps)
        ));
    }
    let body = String::from_iter(
        [hosts, links, routes].concat().into_iter().map(|line| format!("    {line}\n")),
    );
    format!(
        "<?xml version='1.0'?>\n<!DOCTYPE platform SYSTEM \"https://simgrid.org/simgrid.dtd\">\n<!--\n{}-->\n<platform version=\"4.1\">\n  <zone id=\"network\" routing=\"Full\">\n{body}  </zone>\n</platform>\n",
        gaps.heading(scenario, "  ")
    )
}

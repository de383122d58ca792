//! A scenario for a topology: delays from coordinates, and a little traffic so that it runs.

use foldhash::{HashMap, HashSet};

use super::draft::{Draft, quoted};
use super::graph::{Attributes, Graph};
use super::speeds;
use crate::base::error::{Error, Result};
use crate::base::sorting::SortByNumber;
use crate::base::units::human::{self, counted};
use crate::base::units::{Capacity, Delay, significant};
use crate::model::outcome::{Warning, WarningCode};
use crate::model::topology::{RoutingTable, Topology};

/// In metres, and metres per second.
const EARTH_RADIUS: f64 = 6.371e6;
const LIGHT_IN_FIBRE: f64 = 2e8;
/// In seconds. The least is also the unit of cost.
const MIN_DELAY: f64 = 1e-5;
const USUAL_DELAY: f64 = 1e-3;
const ACCESS_RTT: f64 = 0.01;
const USUAL_SPEED: f64 = 1e9;
const MAX_GROUPS: usize = 40;

struct GraphLink {
    ends: [usize; 2],
    /// Of each edge that it stands for.
    speeds: Vec<Option<f64>>,
    metres: Option<f64>,
}

pub(super) fn draft(graph: &Graph, file: &str, capacity: Option<Capacity>) -> Result<Draft> {
    let (names, (links, loops)) = (names(graph), links(graph)?);
    if links.is_empty() {
        return Err(
            Error::new("has no edge between two nodes").remedy("give a topology with links")
        );
    }
    let usual_speed = median(links.iter().flat_map(|link| &link.speeds).flatten().copied())
        .unwrap_or(USUAL_SPEED);
    let delay_of = |metres: f64| significant(metres / LIGHT_IN_FIBRE, 3).max(MIN_DELAY);
    let usual_delay =
        median(links.iter().filter_map(|link| link.metres)).map_or(USUAL_DELAY, delay_of);

    let mut draft = Draft::new(&format!("The topology of {file}."));
    draft.comment(
        "Delays are those of light in fibre along the great circle; real routes are longer.",
    );
    draft.comment("Costs follow the delays, so flows take the quickest path.");
    draft
        .string("duration", "10s")
        .tcp()
        .noted("max_window", 32, "keeps the placeholder traffic light: remove it with that")
        .traffic_hints();
    let mut topology = Topology::default();
    for (index, link) in links.iter().enumerate() {
        let ([from, to], delay) =
            (link.ends.map(|node| &names[node]), link.metres.map_or(usual_delay, delay_of));
        let speed = link.speeds.iter().map(|speed| speed.unwrap_or(usual_speed)).sum();
        let cost = (delay / MIN_DELAY).round() as u32;
        let of_speed = match link.speeds.len() {
            _ if capacity.is_some() => String::new(),
            _ if link.speeds.contains(&None) => "a guess".into(),
            1 => String::new(),
            count => format!("{count} parallel links"),
        };
        let of_delay = link.metres.map_or("a guess: an end has no coordinates".into(), |metres| {
            format!("{} km", human::count((metres / 1e3).round() as u64))
        });
        let capacity = capacity.unwrap_or(Capacity(significant(speed, 9)));
        draft.link(from, to).noted("capacity", quoted(capacity), &of_speed);
        draft.noted("delay", quoted(Delay(delay)), &of_delay).key("cost", cost);
        if index == 0 {
            draft.link_hints();
        }
        topology.link(from, to, [Delay(delay); 2], cost);
    }
    write_groups(&mut draft, &topology, &names, &links);

    let lone = names.len() - topology.names().len();
    let count = |test: &dyn Fn(&GraphLink) -> bool| links.iter().filter(|link| test(link)).count();
    let speedless = count(&|link| capacity.is_none() && link.speeds.contains(&None));
    let placeless = count(&|link| link.metres.is_none());
    let of_links = |count: usize| format!("{count} of the {}", counted(links.len() as u64, "link"));
    let mut warn = |code, message: String| draft.warnings.push(Warning::new(code, message));
    if speedless > 0 {
        let (links, speed) = (of_links(speedless), human::rate(usual_speed));
        let message = format!(
            "the file gives no speed for {links}, so {speed} is a guess; edit each `capacity` that says so, or give --capacity"
        );
        warn(WarningCode::GuessedCapacity, message);
    }
    if placeless > 0 {
        let (links, delay) = (of_links(placeless), human::time(usual_delay));
        let message = format!(
            "an end has no coordinates for {links}, so {delay} is a guess; edit each `delay` that says so"
        );
        warn(WarningCode::GuessedDelay, message);
    }
    if lone + loops > 0 {
        let (nodes, edges) = (counted(lone as u64, "node"), counted(loops as u64, "edge"));
        let message =
            format!("{nodes} without a link, and {edges} from a node to itself, are left out");
        warn(WarningCode::Unlinked, message);
    }
    Ok(draft)
}

/// Labels, made distinct. `>` joins the ends of a link, and `.` the parts of a key in `--set`.
fn names(graph: &Graph) -> Vec<String> {
    let (mut taken, mut copies) = (HashSet::default(), HashMap::<String, u32>::default());
    let names = graph.nodes.iter().map(|node| {
        let label = node.attributes.text(&["label", "name"]).unwrap_or(&node.id);
        let label = label.replace('>', "-").replace('.', "_");
        let label = if label.is_empty() { "node".into() } else { label };
        let mut name = label.clone();
        while !taken.insert(name.clone()) {
            let count = copies.entry(label.clone()).or_insert(1);
            *count += 1;
            name = format!("{label} {count}");
        }
        name
    });
    names.collect()
}

/// Parallel edges become one link. With the number of edges from a node to itself.
fn links(graph: &Graph) -> Result<(Vec<GraphLink>, usize)> {
    let mut nodes = HashMap::default();
    for (index, node) in graph.nodes.iter().enumerate() {
        if nodes.insert(node.id.as_str(), index).is_some() {
            return Err(Error::new(format!("an earlier node has the id `{}` too", node.id))
                .at(&node.place)
                .remedy("give each node its own"));
        }
    }
    let coordinates: Vec<_> =
        graph.nodes.iter().map(|node| coordinates(&node.attributes)).collect();
    let (mut links, mut known, mut loops) =
        (Vec::<GraphLink>::new(), HashMap::<_, usize>::default(), 0);
    for edge in &graph.edges {
        let find = |id: &String| {
            nodes.get(id.as_str()).copied().ok_or_else(|| {
                Error::new(format!("there is no node with the id `{id}`"))
                    .at(&edge.place)
                    .remedy("add the node, or remove the edge")
            })
        };
        let ends @ [from, to] = [find(&edge.ends[0])?, find(&edge.ends[1])?];
        if from == to {
            loops += 1;
            continue;
        }
        let index = *known.entry((from.min(to), from.max(to))).or_insert(links.len());
        if index == links.len() {
            let metres = coordinates[from].zip(coordinates[to]).map(distance);
            links.push(GraphLink { ends, speeds: Vec::new(), metres });
        }
        // In a directed graph, the way back is the same link.
        if !graph.is_directed || links[index].ends == ends {
            links[index].speeds.push(speeds::of(&edge.attributes));
        }
    }
    Ok((links, loops))
}

/// Latitude and longitude, in radians.
fn coordinates(node: &Attributes) -> Option<[f64; 2]> {
    let (latitude, longitude) =
        (node.number(&["latitude", "lat"])?, node.number(&["longitude", "lon", "lng"])?);
    (latitude.abs() <= 90.0 && longitude.abs() <= 360.0)
        .then(|| [latitude, longitude].map(f64::to_radians))
}

/// By the haversine formula.
fn distance((one, other): ([f64; 2], [f64; 2])) -> f64 {
    let [across, along] = [0, 1].map(|axis| libm::sin((one[axis] - other[axis]) / 2.0).powi(2));
    2.0 * EARTH_RADIUS
        * libm::asin((across + libm::cos(one[0]) * libm::cos(other[0]) * along).sqrt().min(1.0))
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by_number(|&value| value);
    values.get(values.len() / 2).copied()
}

/// From each node to the one that has the most links.
fn write_groups(draft: &mut Draft, topology: &Topology, names: &[String], links: &[GraphLink]) {
    let mut degrees = vec![0; names.len()];
    links.iter().flat_map(|link| link.ends).for_each(|node| degrees[node] += 1);
    let hub = &names[(0..names.len()).rev().max_by_key(|&node| degrees[node]).unwrap_or(0)];
    let paths = names.iter().filter(|name| *name != hub).filter_map(|name| {
        let (from, to) = (topology.node(name)?, topology.node(hub)?);
        Some((name, RoutingTable::new(topology, []).ecmp_paths(from, to).into_iter().next()?))
    });
    for (index, (name, path)) in paths.take(MAX_GROUPS).enumerate() {
        let rtt = Delay(significant(1.001 * path.round_trip.0 + ACCESS_RTT, 4));
        draft.group(name, name, hub).string("rtt", rtt);
        if index == 0 {
            draft.noted("default", true, "takes the flows of a trace that no group claims");
        }
        draft.key("long_lived", "[{ count = 1, spread = \"1s\" }]");
    }
}

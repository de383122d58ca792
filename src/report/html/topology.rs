//! A drawing of the network, with each link coloured by its busier direction.

use foldhash::HashMap;
use maud::{Markup, html};

use super::chart::{LETTER, legend, rounded};
use super::page::{figure, shortened};
use super::{ReportedRun, layout};
use crate::base::units::human;
use crate::model::outcome::{Metric, MetricSet};
use crate::report::text;
use crate::store::LinkRecord as Link;

const MAX_LINKS: usize = 400;
const MAX_NODES: usize = 250;
/// The most congested carry their rank.
const RANKED: usize = 5;
/// In pixels.
const MAX_HOP: f64 = 240.0;
const MAX_HEIGHT: f64 = 520.0;
const MARGIN: [f64; 2] = [55.0, 26.0];

const CLASSES: [(&str, &str); 4] = [
    ("idle", "idle"),
    ("light", "under 50% full"),
    ("busy", "50% to 80%"),
    ("full", "over 80%, or 1% lost"),
];

struct Drawn<'a> {
    link: &'a Link<'a>,
    ends: [usize; 2],
    /// The more congested first.
    directions: Vec<&'a MetricSet>,
}

/// Left, top, right and bottom.
type Area = [f64; 4];

pub(super) fn of(run: &ReportedRun) -> Markup {
    let links = Vec::from_iter(run.record.links().into_iter().chain(run.record.wires()));
    let (names, drawn) = most_congested(run, &links);
    let is_small = names.len() <= 6;
    let width = if is_small { 440.0 } else { 700.0 };
    let fails = |link: &Link<'_>| link.changes.iter().any(|&(_, is_failure)| is_failure);
    let classes =
        CLASSES.into_iter().filter(|(class, _)| drawn.iter().any(|link| link.class() == *class));
    let classes =
        classes.chain(links.iter().any(fails).then_some(("idle dashed", "fails in the run")));
    let (legend, top) =
        legend(classes.map(|(class, label)| (format!("link {class}"), label.into())), width);
    let ends = Vec::from_iter(drawn.iter().map(|link| link.ends));
    let (places, height) = fitted(layout::positions(names.len(), &ends), width, top);
    let middle = |link: &Drawn<'_>| {
        [0, 1].map(|axis| rounded((places[link.ends[0]][axis] + places[link.ends[1]][axis]) / 2.0))
    };
    let ranked = drawn
        .iter()
        .take(if drawn.len() > 1 { RANKED } else { 0 })
        .filter(|link| link.class() != "idle");
    let badges: Vec<[f64; 2]> = ranked.map(middle).collect();
    let drawing = html! {
        (legend)
        @for link in drawn.iter().rev() {
            @let [[x1, y1], [x2, y2]] = link.ends.map(|node| places[node]);
            line class={ "link " (link.class()) @if fails(link.link) { " dashed" } } x1=(x1) y1=(y1) x2=(x2) y2=(y2) {}
            line.reach x1=(x1) y1=(y1) x2=(x2) y2=(y2) data-tip=(link.tip()) {}
        }
        @for (name, [x, y]) in names.iter().zip(&places) { circle.node cx=(x) cy=(y) r="4.5" data-tip=(shortened(name, 100)) {} }
        @for (rank, [x, y]) in (1..).zip(&badges) {
            circle.rank cx=(x) cy=(y) r="8" {}
            text.rank x=(x) y=(y + 4.0) text-anchor="middle" { (rank) }
        }
        @for (name, [x, y]) in labels(&names, &places, &badges, width) { text.name x=(x) y=(y) text-anchor="middle" { (name) } }
    };
    let all = human::counted(links.len() as u64, "link");
    let title = match drawn.len() < links.len() {
        true => format!("The {} most congested of {all}", drawn.len()),
        false => "The network".into(),
    };
    html! { div.map.small[is_small] { (figure(&title, [width, height], drawing)) } }
}

/// As many as can be drawn, in order of congestion, with the names of their nodes.
fn most_congested<'a>(
    run: &'a ReportedRun,
    links: &'a [Link<'a>],
) -> (Vec<&'a str>, Vec<Drawn<'a>>) {
    let directions = |(index, Link { ends: [from, to], .. }): (usize, &Link<'_>)| {
        [(format!("{from}>{to}"), index), (format!("{to}>{from}"), index)]
    };
    let mut by_name = HashMap::<String, Vec<usize>>::default();
    // A wire has no figures, and shows those of the router that it leads to.
    let wires = links.iter().enumerate().filter(|(_, link)| link.capacity.is_infinite());
    let wires = wires.map(|(index, wire)| (wire.ends[1].to_owned(), index));
    for (name, index) in links.iter().enumerate().flat_map(directions).chain(wires) {
        by_name.entry(name).or_default().push(index);
    }
    let subjects = run.outcome.links_by_congestion().into_iter();
    let mut names = Vec::new();
    let mut drawn = Vec::<Drawn<'_>>::new();
    let mut places = HashMap::<usize, usize>::default();
    for (subject, &index) in subjects.flat_map(|subject| {
        by_name.get(&subject.name).into_iter().flatten().map(move |index| (subject, index))
    }) {
        if let Some(&place) = places.get(&index) {
            drawn[place].directions.push(subject);
        } else if drawn.len() < MAX_LINKS && names.len() < MAX_NODES {
            let ends = links[index].ends.map(|name| {
                names.iter().position(|known| *known == name).unwrap_or_else(|| {
                    names.push(name);
                    names.len() - 1
                })
            });
            places.insert(index, drawn.len());
            drawn.push(Drawn { link: &links[index], ends, directions: vec![subject] });
        }
    }
    (names, drawn)
}

/// In pixels, below `top`; with the height of it all.
fn fitted(places: Vec<[f64; 2]>, width: f64, top: f64) -> (Vec<[f64; 2]>, f64) {
    let [min, max] = [f64::min, f64::max].map(|pick| {
        [0, 1].map(|axis| places.iter().map(|place| place[axis]).reduce(pick).unwrap_or(0.0))
    });
    let size = [0, 1].map(|axis| (max[axis] - min[axis]).max(1e-9));
    let across = ((width - 2.0 * MARGIN[0]) / size[0]).min(MAX_HOP);
    let down = across.min(MAX_HEIGHT.min(width / 2.0 + 10.0 * places.len() as f64) / size[1]);
    let pixels = |[x, y]: [f64; 2]| {
        let x = width / 2.0 + across * (x - min[0] - size[0] / 2.0);
        [x, top + MARGIN[1] + 6.0 + down * (y - min[1])].map(rounded)
    };
    let height = (top + 2.0 * MARGIN[1] + 6.0 + down * size[1]).round();
    (places.iter().copied().map(pixels).collect(), height)
}

/// Each name goes where it covers no other, those at congested links first. Hovering shows the rest.
fn labels(
    names: &[&str],
    places: &[[f64; 2]],
    badges: &[[f64; 2]],
    width: f64,
) -> Vec<(String, [f64; 2])> {
    let around =
        |radius: f64| move |&[x, y]: &[f64; 2]| [x - radius, y - radius, x + radius, y + radius];
    let mut taken: Vec<Area> =
        places.iter().map(around(4.0)).chain(badges.iter().map(around(8.0))).collect();
    let label = |(name, &[x, y]): (&&str, &[f64; 2])| {
        let name = shortened(name, 15);
        let half = LETTER * name.chars().count() as f64 / 2.0;
        let area = |[x, y]: [f64; 2]| [x - half, y - 10.0, x + half, y + 2.0];
        let is_free = |own: Area| {
            own[0] >= 0.0
                && own[2] <= width
                && taken.iter().all(|other| {
                    own[2] < other[0] || other[2] < own[0] || own[3] < other[1] || other[3] < own[1]
                })
        };
        let spots =
            [[x, y - 9.0], [x, y + 18.0], [x + half + 8.0, y + 4.0], [x - half - 8.0, y + 4.0]];
        let spot = spots.into_iter().find(|&spot| is_free(area(spot)))?;
        taken.push(area(spot));
        Some((name, spot.map(rounded)))
    };
    names.iter().zip(places).filter_map(label).collect()
}

impl Drawn<'_> {
    fn class(&self) -> &'static str {
        let max = |metric| {
            let values = self.directions.iter().filter_map(|direction| direction.value(metric));
            values.fold(0.0, f64::max)
        };
        let level = match max(Metric::Utilization) {
            _ if max(Metric::DropRate) > 0.01 => 3,
            _ if max(Metric::Throughput) == 0.0 => 0,
            ..0.5 => 1,
            ..0.8 => 2,
            _ => 3,
        };
        CLASSES[level].0
    }

    fn tip(&self) -> String {
        let line = |direction: &&MetricSet| {
            let [load, delay, loss] =
                [Metric::Utilization, Metric::QueueDelayMean, Metric::DropRate]
                    .map(|metric| direction.estimate(metric).map_or("-".into(), text::figure));
            let name = shortened(&direction.name, 100);
            format!("\n{name}: {load} full, waits {delay}, drops {loss}")
        };
        let kind = if self.link.capacity.is_finite() {
            human::rate(self.link.capacity)
        } else {
            "To the router".into()
        };
        kind + &self.directions.iter().map(line).collect::<String>()
    }
}

//! The textbook networks.

use std::str::FromStr;

use super::draft::{Draft, quoted};
use crate::base::error::{Error, Result, suggest};
use crate::base::units::{Capacity, Delay, significant};

const USUAL_CAPACITY: Capacity = Capacity(100e6);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Template {
    Dumbbell,
    ParkingLot,
    FatTree,
}

impl FromStr for Template {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        match text.to_lowercase().replace(['-', '_', ' '], "").as_str() {
            "dumbbell" => Ok(Self::Dumbbell),
            "parkinglot" => Ok(Self::ParkingLot),
            "fattree" => Ok(Self::FatTree),
            _ => Err(Error::usage(format!("`{text}` is not a template"))
                .remedy(suggest(text, Self::NAMES))),
        }
    }
}

impl Template {
    pub const NAMES: [&str; 3] = ["dumbbell", "parking-lot", "fat-tree"];

    pub fn draft(self, size: Option<u32>, capacity: Option<Capacity>) -> Result<Draft> {
        let capacity = capacity.unwrap_or(USUAL_CAPACITY);
        let refuse = |sizes: &str| {
            Err(Error::usage("--size is out of range").remedy(format!("give {sizes}")))
        };
        match (self, size.unwrap_or(2 + self as u32)) {
            (Self::Dumbbell, pairs @ 1..=100) => Ok(dumbbell(pairs, capacity)),
            (Self::ParkingLot, links @ 2..=100) => Ok(parking_lot(links, capacity)),
            (Self::FatTree, pods @ 2..=16) if pods % 2 == 0 => Ok(fat_tree(pods, capacity)),
            (Self::Dumbbell, _) => refuse("1 to 100 pairs of hosts"),
            (Self::ParkingLot, _) => refuse("2 to 100 links"),
            (Self::FatTree, _) => refuse("an even number of pods, from 2 to 16"),
        }
    }
}

fn begin(title: &str, duration: &str) -> Draft {
    let mut draft = Draft::new(title);
    draft.string("duration", duration).tcp().traffic_hints();
    draft
}

fn link<'a>(
    draft: &'a mut Draft,
    [from, to]: [&str; 2],
    capacity: Capacity,
    delay: &str,
) -> &'a mut Draft {
    draft.link(from, to).string("capacity", capacity).string("delay", delay)
}

fn traffic(draft: &mut Draft, rtt: f64, flows: u32, is_first: bool) {
    let note = if is_first { "links included; the rest is access delay" } else { "" };
    draft.noted("rtt", quoted(Delay(significant(rtt, 6))), note);
    if is_first {
        draft.noted("default", true, "takes the flows of a trace that no group claims");
    }
    let spread = quoted(Delay(significant(25.0 * rtt, 6).min(2.0)));
    draft.key("long_lived", format!("[{{ count = {flows}, spread = {spread} }}]"));
}

fn dumbbell(pairs: u32, capacity: Capacity) -> Draft {
    let mut draft = begin(
        "A dumbbell: senders and receivers, on ten times faster links, share the one from left to right.",
        "30s",
    );
    link(&mut draft, ["left", "right"], capacity, "10ms").link_hints();
    let ends = |pair: u32| [format!("sender{pair}"), format!("receiver{pair}")];
    for [sender, receiver] in (1..=pairs).map(ends) {
        link(&mut draft, [&sender, "left"], Capacity(10.0 * capacity.0), "1ms");
        link(&mut draft, ["right", &receiver], Capacity(10.0 * capacity.0), "1ms");
    }
    for (pair, [sender, receiver]) in (1..=pairs).map(|pair| (pair, ends(pair))) {
        let rtt = 0.04 * f64::from(1 + (pair - 1) % 4);
        traffic(draft.group(&format!("pair{pair}"), &sender, &receiver), rtt, 5, pair == 1);
    }
    draft
}

fn parking_lot(links: u32, capacity: Capacity) -> Draft {
    let title = "A parking lot: one group crosses a chain of links, and meets another on each.";
    let mut draft = begin(title, "30s");
    let routers: Vec<String> = (0..=links).map(|router| format!("r{router}")).collect();
    for (index, pair) in routers.windows(2).enumerate() {
        link(&mut draft, [&pair[0], &pair[1]], capacity, "5ms");
        if index == 0 {
            draft.link_hints();
        }
    }
    let rtt = 0.03 + 0.01 * f64::from(links);
    traffic(draft.group("through", "r0", &routers[links as usize]), rtt, 5, true);
    for (index, pair) in (1..).zip(routers.windows(2)) {
        traffic(draft.group(&format!("cross{index}"), &pair[0], &pair[1]), 0.04, 5, false);
    }
    draft
}

fn fat_tree(pods: u32, capacity: Capacity) -> Draft {
    let mut draft = begin(
        &format!(
            "A fat tree of {pods} pods. Each rack sends to one in the next pod, and its flows share the equal paths by hash."
        ),
        "5s",
    );
    let half = pods / 2;
    let pairs = || (0..half).flat_map(|one| (0..half).map(move |other| (one, other)));
    let rack = |pod: u32, index: u32| format!("rack{}-{index}", pod % pods);
    for (pod, (one, other)) in (0..pods).flat_map(|pod| pairs().map(move |pair| (pod, pair))) {
        let switch = format!("switch{pod}-{other}");
        for ends in [[&rack(pod, one), &switch], [&switch, &format!("core{}", other * half + one)]]
        {
            link(&mut draft, ends.map(String::as_str), capacity, "10us").string("buffer", "100p");
        }
    }
    for (pod, index) in (0..pods).flat_map(|pod| (0..half).map(move |index| (pod, index))) {
        let from = rack(pod, index);
        let group = draft.group(&format!("from-{from}"), &from, &rack(pod + 1, index));
        traffic(group, 0.001, 2 * half, (pod, index) == (0, 0));
    }
    draft
}

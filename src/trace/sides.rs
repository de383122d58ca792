//! Which side of a single link each connection was opened from.
//!
//! A reader tags both ends of a flow with where its packets came from: a MAC address, an interface.
//! If one tag is at one end of most of the traffic, as a gateway or an uplink is, the link runs
//! between that and all the rest.

use foldhash::HashMap;
use ipnet::IpNet;

use crate::model::flow::{Flow, Sides};

/// Past this many tags, new ones are not weighed. One that carries most of the traffic comes early.
const MAX_TAGS: usize = 16_384;

/// A kind in the top byte, and an address or a number below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Tag(pub u64);

impl Tag {
    pub const NONE: Self = Self(0);
    pub const CAPTURING_HOST: Self = Self(1 << 56);
    pub const OTHER_HOSTS: Self = Self(2 << 56);
    pub const CHOSEN_INTERFACE: Self = Self(3 << 56);

    #[inline]
    pub fn mac(address: u64) -> Self {
        Self(4 << 56 | address)
    }

    pub fn capture_interface(number: u32) -> Self {
        Self(5 << 56 | u64::from(number))
    }

    pub fn exporter_interface(exporter: u16, number: u32) -> Self {
        let tag = Self(6 << 56 | u64::from(exporter) << 32 | u64::from(number));
        if number == 0 { Self::NONE } else { tag }
    }

    fn describe(self) -> String {
        match self.0.to_be_bytes() {
            [1, ..] => "the capturing host".into(),
            [2, ..] => "the capturing host's peers".into(),
            [3, ..] => "the chosen interface".into(),
            [4, _, address @ ..] => {
                format!("MAC address {}", address.map(|byte| format!("{byte:02x}")).join(":"))
            }
            [5, ..] => format!("capture interface {}", self.0 as u32),
            [_, _, _, _, 0xff, ..] => "the busiest interface".into(),
            _ => format!("interface {}", self.0 as u32),
        }
    }
}

/// Weighs the tags of all flows. Tags are the opener's, then the responder's.
#[derive(Default)]
pub(super) struct SideEvidence {
    tags: HashMap<Tag, Presence>,
    total_weight: f64,
    flows: u64,
    flows_crossing_prefix: u64,
}

#[derive(Clone, Copy, Default)]
struct Presence {
    weight: f64,
    /// The flows in which it is the opener, and the responder.
    flows: [u64; 2],
}

pub(super) enum Rule {
    /// Flows keep the side that they have.
    Keep,
    Inside(Vec<IpNet>),
    Hub {
        tag: Tag,
        is_first_side: bool,
    },
}

impl SideEvidence {
    pub fn add(&mut self, flow: &Flow, tags: [Tag; 2], inside: &[IpNet]) {
        let weight = flow.payload() as f64 + 1.0;
        (self.total_weight, self.flows) = (self.total_weight + weight, self.flows + 1);
        self.flows_crossing_prefix += u64::from(opens_inside(flow, inside).is_some());
        for (end, tag) in tags.into_iter().enumerate() {
            let is_telling = tag != Tag::NONE && tags[0] != tags[1];
            if is_telling && (self.tags.len() < MAX_TAGS || self.tags.contains_key(&tag)) {
                let presence = self.tags.entry(tag).or_default();
                presence.weight += weight;
                presence.flows[end] += 1;
            }
        }
    }

    pub fn finish(self, inside: &[IpNet]) -> (Rule, Option<Sides>) {
        let sides = |names: [&str; 2], basis, placed| Sides {
            names: names.map(String::from),
            basis,
            unplaced_flows: self.flows - placed,
        };
        if !inside.is_empty() {
            let prefixes: Vec<_> = inside.iter().map(IpNet::to_string).collect();
            let basis = format!("`inside` is {}", prefixes.join(", "));
            let sides = sides(["inside", "outside"], basis, self.flows_crossing_prefix);
            return (Rule::Inside(inside.into()), Some(sides));
        }
        let heaviest =
            self.tags.iter().max_by(|a, b| a.1.weight.total_cmp(&b.1.weight).then(b.0.cmp(a.0)));
        let hub = heaviest.filter(|(_, presence)| 2.0 * presence.weight >= self.total_weight);
        let Some((&tag, presence)) = hub else { return (Rule::Keep, None) };
        let [opened, answered] = presence.flows;
        let is_first_side = opened >= answered;
        let name = Sides::USUAL[usize::from(!is_first_side)];
        let basis = format!("`{name}` is the side of {}", tag.describe());
        (Rule::Hub { tag, is_first_side }, Some(sides(Sides::USUAL, basis, opened + answered)))
    }
}

impl Rule {
    /// A flow that does not cross the link is left on the first side.
    pub fn apply(&self, flow: &mut Flow, [opener, responder]: [Tag; 2]) {
        flow.opens_from_far_side = match *self {
            Self::Keep => flow.opens_from_far_side,
            Self::Inside(ref prefixes) => opens_inside(flow, prefixes) == Some(false),
            Self::Hub { .. } if opener == responder => false,
            Self::Hub { tag, is_first_side } if opener == tag => !is_first_side,
            Self::Hub { tag, is_first_side } => responder == tag && is_first_side,
        };
    }
}

/// Such a flow never crosses the link.
#[inline]
pub(super) fn is_local(flow: &Flow, prefixes: &[IpNet]) -> bool {
    is_inside(flow.src, prefixes) && is_inside(flow.dst, prefixes)
}

/// `None` unless exactly one end is inside.
fn opens_inside(flow: &Flow, prefixes: &[IpNet]) -> Option<bool> {
    Some(is_inside(flow.src, prefixes)).filter(|&src| src != is_inside(flow.dst, prefixes))
}

#[inline]
fn is_inside(address: Option<std::net::IpAddr>, prefixes: &[IpNet]) -> bool {
    address.is_some_and(|address| prefixes.iter().any(|prefix| prefix.contains(&address)))
}

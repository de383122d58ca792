//! The routes of a SimGrid platform, from those that it declares.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};

/// A link, and whether it is crossed downward.
pub(super) type Step = (usize, bool);

/// By the host or router that they leave.
#[derive(Default)]
pub(super) struct Routes(HashMap<String, Vec<Declared>>);

struct Declared {
    to: String,
    steps: Vec<Step>,
    /// Set if its zone has `routing="Full"`, and so does not chain its own routes.
    zone: Option<u32>,
}

impl Routes {
    pub fn join(&mut self, from: &str, to: &str, steps: Vec<Step>) {
        self.join_in(None, from, to, steps);
    }

    pub fn join_in(&mut self, zone: Option<u32>, from: &str, to: &str, steps: Vec<Step>) {
        self.0.entry(from.into()).or_default().push(Declared { to: to.into(), steps, zone });
    }

    /// To all that a host reaches: the chain of declared routes with the fewest links.
    pub fn from<'a>(&'a self, host: &'a str) -> HashMap<&'a str, Vec<Step>> {
        let (mut found, mut seen) = (HashMap::default(), HashSet::default());
        let mut frontier = BinaryHeap::from([Reverse((0, host, Vec::new(), Vec::new()))]);
        while let Some(Reverse((_, place, steps, zones))) = frontier.pop() {
            if !seen.insert((place, zones.last().copied())) {
                continue;
            }
            for next in self.0.get(place).into_iter().flatten() {
                if next.zone.is_none_or(|zone| !zones.contains(&zone)) {
                    let steps = [&steps[..], &next.steps].concat();
                    let zones = [&zones[..], next.zone.as_slice()].concat();
                    frontier.push(Reverse((steps.len(), &next.to, steps, zones)));
                }
            }
            found.entry(place).or_insert(steps);
        }
        found
    }
}

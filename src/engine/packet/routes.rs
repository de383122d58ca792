//! All routes end to end in one table, so that a packet needs only its place in it.

use crate::topology::{Hop, Path};

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub hop: Hop,
    pub is_last: bool,
}

pub(super) struct Routes {
    steps: Vec<Step>,
    /// For each route, the first step of the way there and of the way back.
    entries: Vec<[u32; 2]>,
}

impl Routes {
    pub fn new<'a>(paths: impl Iterator<Item = &'a Path>) -> Self {
        let mut routes = Self { steps: Vec::new(), entries: Vec::new() };
        for Path { hops, .. } in paths {
            let there = routes.append(hops.iter().copied());
            let back = routes.append(hops.iter().rev().map(|hop| hop.reversed()));
            routes.entries.push([there, back]);
        }
        routes
    }

    pub fn entries(&self, route: u32) -> [u32; 2] {
        self.entries[route as usize]
    }

    #[inline(always)]
    pub fn step(&self, place: u32) -> Step {
        self.steps[place as usize]
    }

    fn append(&mut self, hops: impl ExactSizeIterator<Item = Hop>) -> u32 {
        let (first, count) = (self.steps.len() as u32, hops.len());
        self.steps
            .extend(hops.enumerate().map(|(index, hop)| Step { hop, is_last: index + 1 == count }));
        first
    }
}

//! Progressive filling: all levels rise together, and a class stops at its bound or at its first full link.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{ClassId, MaxMinSharing};

/// Room that is kept from one filling to the next.
#[derive(Default)]
pub(super) struct Filling {
    /// By link: the capacity that is left, and the weight and the number of the classes that still rise.
    left: Vec<(f64, f64, u32)>,
    /// By class.
    is_rising: Vec<bool>,
    /// With their ceilings.
    classes: Vec<(f64, ClassId)>,
    /// By the bits of a level at or below that at which the link fills.
    filling_next: BinaryHeap<Reverse<(u64, u32)>>,
}

impl MaxMinSharing {
    /// The stale links, and all that classes join them to.
    #[inline(never)]
    pub(super) fn fill(&mut self) {
        let mut work = std::mem::take(&mut self.filling);
        self.gather(&mut work);
        work.classes.retain(|(ceiling, _)| ceiling.is_finite());
        work.classes.sort_unstable_by(|one, other| other.0.total_cmp(&one.0));
        while let Some(Reverse((bits, link))) = work.filling_next.pop() {
            let Some(level) = work.level_of(link) else { continue };
            let bounded = work.classes.pop_if(|(ceiling, _)| *ceiling <= f64::from_bits(bits));
            if let Some((ceiling, _)) = bounded {
                let mut next = bounded;
                while let Some((_, id)) = next {
                    self.stop(&mut work, id, None, ceiling);
                    next = work.classes.pop_if(|(other, _)| *other == ceiling);
                }
            }
            if bounded.is_some() || level > f64::from_bits(bits) {
                work.filling_next
                    .push(Reverse((if bounded.is_some() { bits } else { level.to_bits() }, link)));
                continue;
            }
            self.set_level(link, level);
            self.pools[link as usize].ceiling = f64::INFINITY;
            for nth in 0..self.links[link as usize].classes.len() {
                self.stop(&mut work, self.links[link as usize].classes[nth], Some(link), level);
            }
        }
        work.classes.clear();
        self.filling = work;
    }

    fn gather(&mut self, work: &mut Filling) {
        work.left.resize(self.links.len(), Default::default());
        work.is_rising.resize(self.classes.len(), false);
        let mut done = 0;
        while let Some(&index) = self.stale.get(done) {
            let mut weight = 0.0;
            for nth in 0..self.links[index as usize].classes.len() {
                let id = self.links[index as usize].classes[nth];
                let class = &self.classes[id as usize];
                weight += f64::from(class.count) * class.weight;
                if !std::mem::replace(&mut work.is_rising[id as usize], true) {
                    work.classes.push((class.ceiling, id));
                    let fresh = class.links.iter().filter(|&&link| {
                        !std::mem::replace(&mut self.links[link as usize].is_stale, true)
                    });
                    self.stale.extend(fresh);
                }
            }
            let link = &self.links[index as usize];
            work.left[index as usize] = (link.capacity, weight, link.classes.len() as u32);
            work.filling_next
                .extend(work.level_of(index).map(|level| Reverse((level.to_bits(), index))));
            done += 1;
        }
        self.stale.drain(..).for_each(|link| self.links[link as usize].is_stale = false);
    }

    /// At a full `link`, or else at its bound.
    fn stop(&mut self, work: &mut Filling, id: ClassId, link: Option<u32>, level: f64) {
        if !std::mem::take(&mut work.is_rising[id as usize]) {
            return;
        }
        let class = &self.classes[id as usize];
        let weight = f64::from(class.count) * class.weight;
        let ceiling = class.ceiling;
        let pool = class.pool;
        for &link in &class.links {
            let (capacity, rising, count) = &mut work.left[link as usize];
            *capacity -= weight * level;
            *rising -= weight;
            *count -= 1;
        }
        let is_at_bound = (self.links.len()..self.pools.len()).contains(&(pool as usize));
        if link.map_or(!is_at_bound, |link| link != pool) {
            self.leave_pool(id);
            let pool = link.unwrap_or_else(|| self.pool_of_bound(ceiling));
            self.join_pool(id, pool);
        } else {
            let own = &mut self.pools[pool as usize].ceiling;
            *own = own.min(ceiling);
        }
    }
}

impl Filling {
    /// `None` if nothing on the link still rises.
    fn level_of(&self, link: u32) -> Option<f64> {
        let (capacity, weight, count) = self.left[link as usize];
        (count > 0)
            .then(|| if capacity > 0.0 { capacity / weight.max(f64::MIN_POSITIVE) } else { 0.0 })
    }
}

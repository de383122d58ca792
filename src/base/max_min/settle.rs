//! Moves the levels after a change, while every class can stay in its pool.

use super::ClassId;
use super::{MaxMinSharing, SLACK};

impl MaxMinSharing {
    /// A level depends only on lower ones, so the stale links are put right from the lowest up.
    pub(super) fn settle(&mut self) {
        // Equal levels could pass rounding back and forth for ever.
        for _ in 0..4 * self.links.len() + 8 {
            let lowest = (0..self.stale.len()).min_by(|&one, &other| {
                self.level_of(self.stale[one]).total_cmp(&self.level_of(self.stale[other]))
            });
            let Some(place) = lowest else { return };
            let index = self.stale[place];
            if self.pools[index as usize].classes == 0 {
                if let Some(&over) = self.stale.iter().find(|&&link| self.new_level(link).is_none())
                {
                    self.repair(over);
                    continue;
                }
                return self
                    .stale
                    .drain(..)
                    .for_each(|link| self.links[link as usize].is_stale = false);
            }
            let Some(level) = self.new_level(index) else {
                self.repair(index);
                continue;
            };
            if (level - self.pools[index as usize].level).abs() > 1e-14 * level {
                self.move_level(index, level);
            }
            self.links[self.stale.swap_remove(place) as usize].is_stale = false;
        }
        self.fill();
    }

    pub(super) fn mark(&mut self, link: u32) {
        if !std::mem::replace(&mut self.links[link as usize].is_stale, true) {
            self.stale.push(link);
        }
    }

    /// Infinite for a link that is not full.
    pub(super) fn level_of(&self, link: u32) -> f64 {
        let pool = &self.pools[link as usize];
        if pool.classes > 0 { pool.level } else { f64::INFINITY }
    }

    /// On a link: the weight of its own pool, what the others take, and the highest of their levels.
    #[inline]
    pub(super) fn demands(&self, index: u32) -> [f64; 3] {
        let (mut own, mut taken, mut highest) = (0.0, 0.0, 0.0f64);
        for share in &self.links[index as usize].shares {
            if share.pool == index {
                own = share.weight;
            } else {
                let level = self.pools[share.pool as usize].level;
                taken += share.weight * level;
                highest = highest.max(level);
            }
        }
        [own, taken, highest]
    }

    /// What the other pools leave to the link's own. `None` if that breaks a condition.
    #[inline]
    fn new_level(&self, index: u32) -> Option<f64> {
        let (link, [own, taken, highest]) = (&self.links[index as usize], self.demands(index));
        if own == 0.0 {
            return (taken <= link.capacity * (1.0 + SLACK)).then_some(f64::INFINITY);
        }
        let level = (link.capacity - taken) / own;
        (level >= highest * (1.0 - SLACK)
            && level <= self.pools[index as usize].ceiling * (1.0 + SLACK))
            .then_some(level)
    }

    /// Also marks the links that this bears on.
    pub(super) fn move_level(&mut self, index: u32, level: f64) {
        self.set_level(index, level);
        (0..self.pools[index as usize].links.len())
            .for_each(|nth| self.mark(self.pools[index as usize].links[nth]));
    }
}

/// One step toward fairness on a link where a condition is broken. Only the conditions say when it is reached.
impl MaxMinSharing {
    #[inline(never)]
    pub(super) fn repair(&mut self, link: u32) {
        let [own, taken, highest] = self.demands(link);
        let level = (self.links[link as usize].capacity - taken) / own;
        if own == 0.0 || level < highest * (1.0 - SLACK) {
            self.take_in(link, highest);
        } else {
            self.let_out(link, level);
        }
        // At its old level, a neighbour would take the classes back.
        let [own, taken, _] = self.demands(link);
        if own > 0.0 {
            self.move_level(link, ((self.links[link as usize].capacity - taken) / own).max(0.0));
        }
    }

    /// The link holds back the classes that others left at the `highest` level.
    fn take_in(&mut self, link: u32, highest: f64) {
        for nth in 0..self.links[link as usize].classes.len() {
            let id = self.links[link as usize].classes[nth];
            let pool = self.classes[id as usize].pool;
            if pool != link && self.pools[pool as usize].level == highest {
                self.shift(id, Some(link));
            }
        }
    }

    /// Those of its classes that would pass their bounds at `level` stop there.
    fn let_out(&mut self, link: u32, level: f64) {
        let mut least = f64::INFINITY;
        for nth in 0..self.links[link as usize].classes.len() {
            let id = self.links[link as usize].classes[nth];
            match &self.classes[id as usize] {
                class if class.pool != link => {}
                class if class.ceiling < level => self.shift(id, None),
                class => least = least.min(class.ceiling),
            }
        }
        self.pools[link as usize].ceiling = least;
    }

    /// To the pool of a link, or else of its bound.
    fn shift(&mut self, id: ClassId, link: Option<u32>) {
        self.leave_pool(id);
        let pool = link.unwrap_or_else(|| self.pool_of_bound(self.classes[id as usize].ceiling));
        self.join_pool(id, pool);
        for nth in 0..self.classes[id as usize].links.len() {
            self.mark(self.classes[id as usize].links[nth]);
        }
    }
}

//! One step toward fairness on a link where a condition is broken. Only the conditions say when it is reached.

use super::{ClassId, MaxMinSharing, SLACK};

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

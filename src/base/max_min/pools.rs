//! Which classes are in which pool, and when each pool is next due.

use super::{Class, ClassId, MaxMinSharing, NONE, Pool, Share, remove};

impl MaxMinSharing {
    pub(super) fn likely_pool(&mut self, id: ClassId) -> Option<u32> {
        let class = &self.classes[id as usize];
        let lowest = class
            .links
            .iter()
            .copied()
            .min_by(|&one, &other| self.level_of(one).total_cmp(&self.level_of(other)));
        let ceiling = class.ceiling;
        lowest
            .filter(|&link| self.level_of(link) < ceiling)
            .or_else(|| ceiling.is_finite().then(|| self.pool_of_bound(ceiling)))
    }

    pub(super) fn pool_of_bound(&mut self, level: f64) -> u32 {
        *self.bounds.entry(level.to_bits()).or_insert_with(|| {
            let index = self.vacant_pools.pop().unwrap_or_else(|| {
                self.pools.push(Pool::default());
                self.pool_places.push(NONE);
                self.pools.len() as u32 - 1
            });
            self.pools[index as usize].level = level;
            index
        })
    }

    pub(super) fn join_pool(&mut self, id: ClassId, index: u32) {
        let (class, pool) = (&mut self.classes[id as usize], &mut self.pools[index as usize]);
        if pool.classes == 0 {
            (pool.clock, pool.since, pool.ceiling) = (0.0, self.now, f64::INFINITY);
        }
        pool.classes += 1;
        pool.ceiling = pool.ceiling.min(class.ceiling);
        (class.pool, class.anchor) = (index, pool.clock_at(self.now));
        let weight = f64::from(class.count) * class.weight;
        for &link in &class.links {
            let shares = &mut self.links[link as usize].shares;
            match shares.iter_mut().find(|share| share.pool == index) {
                Some(share) => {
                    share.classes += 1;
                    share.weight += weight;
                }
                None => {
                    shares.push(Share { pool: index, classes: 1, weight });
                    pool.links.push(link);
                }
            }
        }
        self.rank(id);
    }

    pub(super) fn leave_pool(&mut self, id: ClassId) {
        let served = self.served(self.now, id);
        let class = &mut self.classes[id as usize];
        let index = std::mem::replace(&mut class.pool, NONE);
        let Some(pool) = self.pools.get_mut(index as usize) else { return };
        class.served = served;
        pool.classes -= 1;
        for &link in &class.links {
            let shares = &mut self.links[link as usize].shares;
            let Some(place) = shares.iter().position(|share| share.pool == index) else { continue };
            let share = &mut shares[place];
            share.classes -= 1;
            share.weight -= f64::from(class.count) * class.weight;
            if share.classes == 0 {
                shares.swap_remove(place);
                remove(&mut pool.links, link);
            }
        }
        pool.due.set(id, f64::INFINITY, &mut self.class_places);
        if pool.classes == 0 && index as usize >= self.links.len() {
            self.bounds.remove(&pool.level.to_bits());
            self.vacant_pools.push(index);
        }
        self.schedule(index);
    }

    pub(super) fn set_level(&mut self, index: u32, level: f64) {
        let pool = &mut self.pools[index as usize];
        (pool.clock, pool.since, pool.level) = (pool.clock_at(self.now), self.now, level);
        self.schedule(index);
    }

    pub(super) fn rank(&mut self, id: ClassId) {
        let &Class { pool, anchor, goal, served, weight, .. } = &self.classes[id as usize];
        self.pools[pool as usize].due.set(
            id,
            anchor + (goal - served) / weight,
            &mut self.class_places,
        );
        self.schedule(pool);
    }

    fn schedule(&mut self, index: u32) {
        let pool = &self.pools[index as usize];
        let wait = pool
            .due
            .first()
            .filter(|_| pool.level > 0.0)
            .map_or(f64::INFINITY, |(clock, _)| (clock - pool.clock) / pool.level);
        self.due.set(index, pool.since + wait, &mut self.pool_places);
    }
}

//! Weighted max-min fair rates, kept up as flows come and go.
//!
//! A class is some flows with one route, weight and bound. Each gets its weight times the *level* of the
//! class's pool, which is either a full link or a bound. The rates are fair just if no link is over its
//! capacity, no class is over its bound, and no pool that crosses a full link has a higher level than that link.
//! A start or an end mostly leaves every class in its pool, so only some levels move, and nothing is done
//! for each class. Where one of the three conditions then breaks, the classes at fault change pools, and if
//! that does not soon end, that part of the network is filled afresh.

mod fill;
mod ranking;
mod settle;
#[cfg(test)]
mod tests;

use fill::Filling;
use foldhash::HashMap;
use ranking::IndexedHeap;
use smallvec::SmallVec;

pub(crate) type ClassId = u32;

const NONE: u32 = u32::MAX;
/// What rounding may do to a condition.
const SLACK: f64 = 1e-10;

#[derive(Default)]
struct Class {
    links: SmallVec<[u32; 6]>,
    weight: f64,
    /// The level at which it meets its bound.
    ceiling: f64,
    count: u32,
    pool: u32,
    /// What each of its flows had been served when the pool's clock stood at `anchor`.
    served: f64,
    anchor: f64,
    /// The service at which it is next due.
    goal: f64,
}

/// The first pools are those of the links, in their order. The others have a fixed level.
#[derive(Default)]
struct Pool {
    level: f64,
    /// The integral of the level, up to `since`.
    clock: f64,
    since: f64,
    /// No more than that of any of its classes.
    ceiling: f64,
    classes: u32,
    links: Vec<u32>,
    /// Its classes, by the clock at which they are due.
    due: IndexedHeap,
}

#[derive(Default)]
struct SharedLink {
    capacity: f64,
    classes: Vec<ClassId>,
    shares: Vec<Share>,
    is_stale: bool,
}

/// What one pool has on one link.
struct Share {
    pool: u32,
    classes: u32,
    weight: f64,
}

#[derive(Default)]
pub(crate) struct MaxMinSharing {
    links: Vec<SharedLink>,
    classes: Vec<Class>,
    vacant_classes: Vec<ClassId>,
    pools: Vec<Pool>,
    /// The pools of bounds, by the bits of their level.
    bounds: HashMap<u64, u32>,
    vacant_pools: Vec<u32>,
    /// Pools by the time at which they are due; and the places of pools and of classes in their rankings.
    due: IndexedHeap,
    pool_places: Vec<u32>,
    class_places: Vec<u32>,
    stale: Vec<u32>,
    filling: Filling,
    now: f64,
}

impl MaxMinSharing {
    pub fn new(capacities: impl Iterator<Item = f64>) -> Self {
        let links: Vec<SharedLink> =
            capacities.map(|capacity| SharedLink { capacity, ..SharedLink::default() }).collect();
        Self {
            pools: links.iter().map(|_| Pool::default()).collect(),
            pool_places: vec![NONE; links.len()],
            links,
            ..Self::default()
        }
    }

    /// Without flows so far. It needs a link or a finite `bound`.
    pub fn open(&mut self, links: impl Iterator<Item = u32>, weight: f64, bound: f64) -> ClassId {
        let id = self.vacant_classes.pop().unwrap_or_else(|| {
            self.classes.push(Class::default());
            self.class_places.push(NONE);
            self.classes.len() as ClassId - 1
        });
        // Bounds that differ only by rounding share a pool.
        let ceiling = f64::from_bits(((bound / weight).to_bits() + (1 << 11)) >> 12 << 12);
        self.classes[id as usize] = Class {
            links: links.collect(),
            weight,
            ceiling,
            pool: NONE,
            goal: f64::INFINITY,
            ..Class::default()
        };
        id
    }

    /// From `now` on it has `count` flows, and is due when each has been served `goal`. A count of 0 closes it.
    pub fn set(&mut self, now: f64, id: ClassId, count: u32, goal: f64) {
        self.now = now;
        let class = &mut self.classes[id as usize];
        let (before, pool) = (std::mem::replace(&mut class.count, count), class.pool);
        class.goal = goal;
        let change = (f64::from(count) - f64::from(before)) * class.weight;
        for &index in &class.links {
            let link = &mut self.links[index as usize];
            match (before, count) {
                (0, _) => link.classes.push(id),
                (_, 0) => remove(&mut link.classes, id),
                _ => {}
            }
            link.shares
                .iter_mut()
                .filter(|share| share.pool == pool)
                .for_each(|share| share.weight += change);
            if !std::mem::replace(&mut link.is_stale, true) {
                self.stale.push(index);
            }
        }
        if count == 0 {
            self.leave_pool(id);
            self.vacant_classes.push(id);
        } else if before > 0 {
            self.rank(id);
        } else if let Some(pool) = self.likely_pool(id) {
            self.join_pool(id, pool);
        } else {
            return self.fill();
        }
        self.settle();
    }

    pub fn set_capacity(&mut self, now: f64, link: usize, capacity: f64) {
        (self.now, self.links[link].capacity) = (now, capacity);
        self.mark(link as u32);
        self.settle();
    }

    /// What a flow that had been in the class since it was opened would have got.
    pub fn served(&self, now: f64, id: ClassId) -> f64 {
        let class = &self.classes[id as usize];
        self.pools
            .get(class.pool as usize)
            .map_or(0.0, |pool| class.served + class.weight * (pool.clock_at(now) - class.anchor))
    }

    /// Of each of its flows.
    #[cfg(test)]
    fn rate(&self, id: ClassId) -> f64 {
        let class = &self.classes[id as usize];
        class.weight * self.pools[class.pool as usize].level
    }

    /// The class that next reaches its goal, and when.
    pub fn next_due(&self) -> Option<(f64, ClassId)> {
        let (time, pool) = self.due.first()?;
        Some((time.max(self.now), self.pools[pool as usize].due.first()?.1))
    }
}

impl Pool {
    fn clock_at(&self, time: f64) -> f64 {
        self.clock + self.level * (time - self.since)
    }
}

fn remove(list: &mut Vec<u32>, item: u32) {
    if let Some(place) = list.iter().position(|&known| known == item) {
        list.swap_remove(place);
    }
}

/// Which classes are in which pool, and when each pool is next due.
impl MaxMinSharing {
    fn likely_pool(&mut self, id: ClassId) -> Option<u32> {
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

    fn pool_of_bound(&mut self, level: f64) -> u32 {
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

    fn join_pool(&mut self, id: ClassId, index: u32) {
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

    fn leave_pool(&mut self, id: ClassId) {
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

    fn set_level(&mut self, index: u32, level: f64) {
        let pool = &mut self.pools[index as usize];
        (pool.clock, pool.since, pool.level) = (pool.clock_at(self.now), self.now, level);
        self.schedule(index);
    }

    fn rank(&mut self, id: ClassId) {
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

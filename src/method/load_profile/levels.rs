//! Weighted max-min sharing of the hops in one step, and the record of it over all steps.

use super::elastic::Elastic;

/// Each hop is solved given the others. Starting from the last step's answer, that soon settles.
const SWEEPS: usize = 3;
const MAX_ROUNDS: usize = 12;

/// By hop and step: the bytes that a unit of weight could send. Infinite where the hop had room.
pub(super) struct Levels {
    /// A hop's list ends with the last step in which it was full.
    past: Vec<Vec<f32>>,
    now: Vec<f64>,
    /// Of the hop being solved: what each flow could use of it, and its weight.
    claims: Vec<(f64, f64)>,
}

impl Levels {
    pub fn new(hops: usize) -> Self {
        Self { past: vec![Vec::new(); hops], now: vec![f64::INFINITY; hops], claims: Vec::new() }
    }

    /// Along a path.
    #[inline]
    pub fn at(&self, step: usize, hops: &[usize]) -> f64 {
        let level =
            |&hop: &usize| self.past[hop].get(step).map_or(f64::INFINITY, |&level| level.into());
        hops.iter().map(level).fold(f64::INFINITY, f64::min)
    }

    /// `rooms` are the bytes that each hop has for the flows. Each path comes with its hops and its flows.
    pub fn solve<'a>(
        &mut self,
        step: usize,
        rooms: &[f64],
        paths: &[(&[usize], impl Iterator<Item = &'a Elastic> + Clone)],
    ) {
        let flows = |path: usize| paths[path].1.clone();
        let mut crossing: Vec<(usize, usize)> = Vec::new();
        let mut wanted = vec![0.0; rooms.len()];
        for (path, (hops, _)) in paths.iter().enumerate() {
            let sum: f64 = flows(path).map(|flow| flow.count * flow.wanted).sum();
            for &hop in hops.iter().filter(|_| sum > 0.0) {
                wanted[hop] += sum;
                crossing.push((hop, path));
            }
        }
        let is_full = |hop: usize| wanted[hop] > rooms[hop];
        (0..rooms.len()).filter(|&hop| !is_full(hop)).for_each(|hop| self.now[hop] = f64::INFINITY);
        crossing.retain(|&(hop, _)| is_full(hop));
        crossing.sort_unstable();
        let full_hops = || crossing.chunk_by(|one, other| one.0 == other.0);
        for _ in 0..full_hops().count().min(SWEEPS) {
            for users in full_hops() {
                let hop = users[0].0;
                self.claims.clear();
                for &(_, path) in users {
                    let others = paths[path].0.iter().filter(|&&other| other != hop);
                    let elsewhere =
                        others.map(|&other| self.now[other]).fold(f64::INFINITY, f64::min);
                    self.claims.extend(flows(path).map(|flow| {
                        let usable = flow.wanted.min(flow.weight * elsewhere);
                        (flow.count * usable, flow.count * flow.weight)
                    }));
                }
                self.now[hop] = fill(rooms[hop], &mut self.claims);
            }
        }
        for hop in full_hops().map(|users| users[0].0) {
            self.past[hop].resize(step, f32::INFINITY);
            self.past[hop].push(self.now[hop] as f32);
        }
    }

    /// Once a step is solved: lowers each hop's level to at most that.
    pub fn limit(&mut self, step: usize, max: impl Iterator<Item = f64>) {
        for (past, max) in self.past.iter_mut().zip(max).filter(|(_, max)| max.is_finite()) {
            past.resize(step + 1, f32::INFINITY);
            past[step] = past[step].min(max as f32);
        }
    }
}

/// The level at which the claims, each of at most its amount, use up the room.
fn fill(mut room: f64, claims: &mut Vec<(f64, f64)>) -> f64 {
    let mut level = f64::INFINITY;
    for _ in 0..MAX_ROUNDS {
        let before = claims.len();
        let weights = claims.iter().map(|(_, weight)| weight).sum::<f64>();
        level = if before == 0 { f64::INFINITY } else { room.max(0.0) / weights };
        claims.retain(|&(amount, weight)| {
            let is_met = amount <= weight * level;
            room -= if is_met { amount } else { 0.0 };
            !is_met
        });
        if claims.len() == before {
            break;
        }
    }
    level
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_modest_claims_leave_goes_to_the_others_by_weight() {
        // The first is met with 1, then the second with 2.5, which leaves 8.5 for weights of 1 and 2.
        let level = fill(12.0, &mut vec![(1.0, 1.0), (2.5, 1.0), (50.0, 1.0), (50.0, 2.0)]);
        assert_eq!(level, 8.5 / 3.0);
        assert_eq!(fill(12.0, &mut vec![(1.0, 1.0), (2.0, 1.0)]), f64::INFINITY);
    }
}

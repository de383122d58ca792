//! More traffic like the trace's: its own flows again, near their own times but never in step with them.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::iter::Peekable;

use crate::base::error::{Error, Result};
use crate::base::memory::MemoryWatch;
use crate::base::random::{GOLDEN, Purpose, Seed, scramble, unit_interval};
use crate::base::units::human;
use crate::model::flow::{Flow, Flows, TraceSummary};

pub(crate) const MIN_GROWTH: f64 = 0.001;
pub(crate) const MAX_GROWTH: f64 = 1000.0;

/// A copy starts within so many seconds of its flow, which is many round trips but keeps surges sharp.
const NEAR: f64 = 1.0;
/// One that goes as fast as it can is also put off by up to the flow's own length, taken at this many bytes a second if unknown.
const USUAL_RATE: f64 = 12.5e6;
/// The nth copy of a flow has its number, plus n times this.
const COPY_ID: u64 = 1 << 40;

/// A flow with this share of the payload, and so many bytes, is too large to be copied or not by turn.
const MAX_TURN_SHARE: f64 = 0.002;
const MAX_TURN_BYTES: f64 = 5e6;

/// What a flow grows by, besides the factor of all.
pub(crate) type OwnGrowth = Box<dyn Fn(&Flow) -> f64 + Send>;

/// Below 1 it leaves flows out. A larger `factor` has all the flows of a smaller one. The counts of
/// `trace` follow only `factor`.
pub(crate) fn grow(
    flows: Flows,
    trace: &mut TraceSummary,
    factor: f64,
    own: OwnGrowth,
    seed: Seed,
) -> Flows {
    let max_turn_bytes = MAX_TURN_BYTES.max(MAX_TURN_SHARE * trace.payload_bytes as f64);
    for count in [&mut trace.flows, &mut trace.payload_bytes, &mut trace.flows_with_rtt] {
        *count = (*count as f64 * factor).ceil() as u64;
    }
    Box::new(Grown {
        flows: flows.peekable(),
        factor,
        own,
        max_turn_bytes,
        length: trace.length,
        near: NEAR.min(trace.length / 10.0),
        salt: seed.derive(Purpose::Growth, 0).0,
        turns: std::array::from_fn(|class| {
            unit_interval(seed.derive(Purpose::Growth, 1 + class as u64).0)
        }),
        waiting: BinaryHeap::new(),
        memory: MemoryWatch::default(),
    })
}

struct Grown {
    flows: Peekable<Flows>,
    factor: f64,
    own: OwnGrowth,
    max_turn_bytes: f64,
    length: f64,
    near: f64,
    salt: u64,
    /// By factor of two in size, so that each gets its exact share of the odd copies.
    turns: [f64; 65],
    waiting: BinaryHeap<Earliest>,
    memory: MemoryWatch,
}

impl Grown {
    fn add(&mut self, flow: Flow) -> Result<()> {
        let turn = &mut self.turns[flow.payload().leading_zeros() as usize];
        *turn = (*turn + GOLDEN).fract();
        let factor = self.factor * (self.own)(&flow);
        // The odd copy of a large flow is a thinner one, so that the load is right.
        let has_thin_copy = flow.payload() as f64 > self.max_turn_bytes && factor.fract() > 1e-6;
        let count = factor as u64 + u64::from(has_thin_copy || *turn < factor.fract());
        let copy = |number: u64| match has_thin_copy && number + 1 == count {
            true => flow.thinned(1.0 / factor.fract()),
            false => flow.clone(),
        };
        let bytes = count as usize * (size_of::<Flow>() + flow.own.heap_bytes());
        if !self.memory.allows(bytes) {
            return Err(Error::new(format!(
                "out of memory at {} of the trace, with {} that growth has made waiting to start",
                human::time(flow.start),
                human::counted(self.waiting.len() as u64, "flow")
            ))
            .remedy("lower --growth, or give it more memory"));
        }
        let own_length =
            flow.duration.map_or(flow.payload() as f64 / USUAL_RATE, |duration| duration.0);
        let end = self.length.max(flow.start);
        // A copy that was put off would take a steady flow's load to other times, or past the end.
        let is_paced =
            !flow.is_controlled() || flow.max_rate.is_some() || flow.own.heap_bytes() > 0;
        let max_delay =
            if is_paced { 0.0 } else { own_length.min(end - flow.start - own_length).max(0.0) };
        for number in 1..count {
            let id = flow.id + number * COPY_ID;
            let hash = scramble(self.salt ^ id);
            let shift = self.near * (2.0 * unit_interval(hash) - 1.0)
                + max_delay * unit_interval(scramble(hash));
            // Reflected at both ends, so that the load is even up to them.
            let start = end - (end - (flow.start + shift).abs()).abs();
            self.waiting.push(Earliest(Box::new(Flow {
                id,
                start: start.max(0.0),
                ..copy(number)
            })));
        }
        self.waiting.extend((count > 0).then(|| Earliest(Box::new(copy(0)))));
        Ok(())
    }
}

impl Iterator for Grown {
    type Item = Result<Flow>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let reach =
                self.waiting.peek().map_or(f64::INFINITY, |first| first.0.start + 1.01 * self.near);
            match self.flows.next_if(|flow| flow.as_ref().map_or(true, |flow| flow.start <= reach))
            {
                Some(flow) => {
                    if let Err(error) = flow.and_then(|flow| self.add(flow)) {
                        return Some(Err(error));
                    }
                }
                None => return self.waiting.pop().map(|first| Ok(*first.0)),
            }
        }
    }
}

#[derive(PartialEq)]
struct Earliest(Box<Flow>);

impl Eq for Earliest {}

impl Ord for Earliest {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.start.total_cmp(&self.0.start).then(other.0.id.cmp(&self.0.id))
    }
}

impl PartialOrd for Earliest {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 20 flows a second for 100 s, and 200 a second from 40 s to 50 s.
    fn grown(factor: f64) -> Vec<Flow> {
        let ticks = (0..20_000u64).filter(|tick| tick % 10 == 0 || (8000..10_000).contains(tick));
        let flows = (0..)
            .zip(ticks)
            .map(|(id, tick)| Ok(Flow { id, ..Flow::new(tick as f64 / 200.0, 1000 << (id % 7)) }));
        let mut trace = TraceSummary { length: 100.0, ..TraceSummary::default() };
        grow(Box::new(flows), &mut trace, factor, Box::new(|_| 1.0), Seed(1))
            .map(Result::unwrap)
            .collect()
    }

    #[test]
    fn each_time_and_size_grows_by_the_factor() {
        let before = grown(1.0);
        for factor in [0.4, 1.5, 3.3] {
            let after = grown(factor);
            assert!(
                after.is_sorted_by(|one, next| one.start <= next.start)
                    && after[after.len() - 1].start <= 100.0
            );
            for (times, tolerance) in
                [(0.0..101.0, 0.005), (0.0..5.0, 0.15), (41.0..49.0, 0.03), (95.0..101.0, 0.15)]
            {
                let bytes = |flows: &[Flow]| {
                    flows
                        .iter()
                        .filter(|flow| times.contains(&flow.start))
                        .map(Flow::payload)
                        .sum::<u64>() as f64
                };
                assert!(
                    (bytes(&after) / bytes(&before) / factor - 1.0).abs() < tolerance,
                    "{factor} {times:?}"
                );
            }
        }
    }

    #[test]
    fn copies_are_not_in_step_and_stay_as_growth_rises() {
        let (before, some, more) = (grown(1.0), grown(1.3), grown(2.0));
        let copies = more.iter().filter(|flow| flow.id >= COPY_ID);
        let in_step = copies
            .filter(|copy| (copy.start - before[(copy.id - COPY_ID) as usize].start).abs() < 0.01);
        assert!(in_step.count() < before.len() / 50);
        assert!(some.iter().all(|flow| more.contains(flow)));
    }
}

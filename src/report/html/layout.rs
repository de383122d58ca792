//! Places nodes in the plane, so that distances on paper follow distances in hops (stress majorization).

use std::collections::VecDeque;

use crate::base::random::GOLDEN;

const ROUNDS: usize = 150;

/// In hops, around the origin, with the longest extent along x.
pub(super) fn positions(nodes: usize, links: &[[usize; 2]]) -> Vec<[f64; 2]> {
    let distances = distances(nodes, links);
    let farthest = |key: &dyn Fn(usize) -> f64| {
        (0..nodes).rev().max_by(|&one, &other| key(one).total_cmp(&key(other))).unwrap_or(0)
    };
    // Two pairs of far nodes give a first guess that is rarely folded.
    let east = farthest(&|node| distances[0][node]);
    let west = farthest(&|node| distances[east][node]);
    let north = farthest(&|node| distances[east][node].min(distances[west][node]));
    let south = farthest(&|node| {
        distances[north][node].min(distances[east][node]).min(distances[west][node])
    });
    let guess = |node: usize| {
        let nudge = 0.1 * (node as f64 * GOLDEN).fract();
        let x = distances[west][node] - distances[east][node] + nudge * nudge;
        let y = distances[north][node] - distances[south][node] + nudge;
        [x / 2.0, y / 2.0]
    };
    let mut places: Vec<[f64; 2]> = (0..nodes).map(guess).collect();
    for node in (0..ROUNDS).flat_map(|_| 0..nodes) {
        let (mut sum, mut total) = ([0.0; 2], 0.0);
        for (other, &wanted) in
            distances[node].iter().enumerate().filter(|&(other, _)| other != node)
        {
            let gap = [0, 1].map(|axis| places[node][axis] - places[other][axis]);
            let length = (gap[0] * gap[0] + gap[1] * gap[1]).sqrt().max(1e-9);
            let weight = 1.0 / (wanted * wanted);
            sum = [0, 1].map(|axis| {
                sum[axis] + weight * (places[other][axis] + wanted * gap[axis] / length)
            });
            total += weight;
        }
        places[node] = sum.map(|sum| sum / total);
    }
    turned(places)
}

/// Islands lie one hop further apart than anything within one.
fn distances(nodes: usize, links: &[[usize; 2]]) -> Vec<Vec<f64>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for &[one, other] in links {
        neighbours[one].push(other);
        neighbours[other].push(one);
    }
    let from = |source: usize| {
        let (mut hops, mut frontier) = (vec![None; nodes], VecDeque::from([(source, 0.0)]));
        while let Some((node, count)) = frontier.pop_front() {
            if hops[node].is_none() {
                hops[node] = Some(count);
                frontier.extend(neighbours[node].iter().map(|&next| (next, count + 1.0)));
            }
        }
        hops
    };
    let all: Vec<Vec<Option<f64>>> = (0..nodes).map(from).collect();
    let apart = 1.0 + all.iter().flatten().flatten().fold(0.0, |max: f64, &hops| max.max(hops));
    all.into_iter()
        .map(|hops| hops.into_iter().map(|hops| hops.unwrap_or(apart)).collect())
        .collect()
}

/// Onto its principal axis, with the first node on the left.
fn turned(places: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let centre = [0, 1]
        .map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / places.len() as f64);
    let centred = || places.iter().map(|place| [place[0] - centre[0], place[1] - centre[1]]);
    let moment =
        |one: usize, other: usize| centred().map(|place| place[one] * place[other]).sum::<f64>();
    let (sin, cos) =
        libm::sincos(libm::atan2(2.0 * moment(0, 1), moment(0, 0) - moment(1, 1)) / 2.0);
    let sign = centred().next().map_or(1.0, |[x, y]| -(x * cos + y * sin).signum());
    centred().map(|[x, y]| [sign * (x * cos + y * sin), y * cos - x * sin]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_lies_straight_and_a_ring_is_round() {
        let chain = positions(4, &[[0, 1], [1, 2], [2, 3]]);
        for ([x, y], wanted) in chain.iter().zip([-1.5, -0.5, 0.5, 1.5]) {
            assert!((x - wanted).abs() < 0.05 && y.abs() < 0.1, "{chain:?}");
        }
        let ring = positions(12, &Vec::from_iter((0..12).map(|node| [node, (node + 1) % 12])));
        let radius = |[x, y]: [f64; 2]| x.hypot(y);
        assert!(
            ring.iter().all(|&place| (radius(place) / radius(ring[0]) - 1.0).abs() < 0.02),
            "{ring:?}"
        );
    }
}

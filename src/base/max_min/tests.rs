use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const UNBOUNDED: f64 = f64::INFINITY;

/// For one flow on each route, with its weight and bound.
#[track_caller]
fn check(capacities: &[f64], routes: &[(&[u32], f64, f64)], expected: &[f64]) {
    let mut sharing = MaxMinSharing::new(capacities.iter().copied());
    let add = |&(links, weight, bound): &(&[u32], f64, f64)| {
        let id = sharing.open(links.iter().copied(), weight, bound);
        sharing.set(0.0, id, 1, UNBOUNDED);
        id
    };
    let ids: Vec<_> = routes.iter().map(add).collect();
    let rates: Vec<f64> = ids.into_iter().map(|id| sharing.rate(id)).collect();
    assert!(
        rates.iter().zip(expected).all(|(rate, expected)| (rate - expected).abs() < 1e-9),
        "{rates:?}"
    );
}

#[test]
fn on_the_linear_network_every_flow_gets_half() {
    // Casanova and Marchal, figure 2: each link has the long flow and one of its own.
    let routes = [
        (&[0, 1, 2][..], 1.0, UNBOUNDED),
        (&[0], 1.0, UNBOUNDED),
        (&[1], 1.0, UNBOUNDED),
        (&[2], 1.0, UNBOUNDED),
    ];
    check(&[8.0; 3], &routes, &[4.0; 4]);
    // With three times the delay, the long flow has a third of the weight: 8 x (1/3) / (4/3) = 2.
    check(
        &[8.0; 3],
        &[&[(routes[0].0, 1.0 / 3.0, UNBOUNDED)], &routes[1..]].concat(),
        &[2.0, 6.0, 6.0, 6.0],
    );
}

#[test]
fn what_one_flow_cannot_use_goes_to_the_other() {
    // Their figure 11: the link of 10 holds the first flow, which leaves 40 of the 50 to the second.
    check(&[10.0, 50.0], &[(&[0, 1], 1.0, UNBOUNDED), (&[1], 1.0, UNBOUNDED)], &[10.0, 40.0]);
    // A bound does as that link does, and a flow on a backbone alone has nothing but its bound.
    check(
        &[50.0],
        &[(&[0], 1.0, 10.0), (&[0], 1.0, UNBOUNDED), (&[], 1.0, 7.0)],
        &[10.0, 40.0, 7.0],
    );
}

#[test]
fn service_adds_up_across_changes_of_rate() {
    // Alone at 10 for 1 s, then at 2 of the 10 for the 20 that are left: it is due after 11 s.
    let mut sharing = MaxMinSharing::new([10.0].into_iter());
    let [light, heavy] = [1.0, 2.0].map(|weight| sharing.open([0].into_iter(), weight, UNBOUNDED));
    sharing.set(0.0, light, 1, 30.0);
    sharing.set(1.0, heavy, 2, UNBOUNDED);
    assert_eq!((sharing.next_due(), sharing.served(3.0, heavy)), (Some((11.0, light)), 8.0));
    sharing.set_capacity(6.0, 0, 0.0);
    assert_eq!((sharing.next_due(), sharing.served(9.0, light)), (None, 20.0));
}

proptest! {
    #![proptest_config(seeded(200))]
    /// Small whole numbers make ties common.
    #[test]
    fn after_any_changes_rates_are_feasible_and_max_min_fair(
        mut capacities in prop::collection::vec(1..9u32, 6),
        routes in prop::collection::vec((0..64u32, 1..4u32, 1..12u32), 10),
        steps in prop::collection::vec((0..12usize, 0..4u32), 80),
    ) {
        let mut sharing = MaxMinSharing::new(capacities.iter().map(|&capacity| capacity.into()));
        let links = |route: usize| (0..6).filter(|link| routes[route].0 >> link & 1 == 1).collect::<Vec<u32>>();
        let weight = |route: usize| f64::from(routes[route].1);
        let bound = |route: usize| if routes[route].2 > 6 && routes[route].0 > 0 { UNBOUNDED } else { f64::from(routes[route].2) / 3.0 };
        let (mut open, mut served) = ([None::<(ClassId, u32)>; 10], [0.0; 10]);
        for (now, (route, count)) in (0..).map(f64::from).zip(steps) {
            if route >= 10 {
                capacities[route - 10] = 2 * count;
                sharing.set_capacity(now, route - 10, f64::from(2 * count));
            } else if count > 0 || open[route].is_some() {
                let id = open[route].map_or_else(|| sharing.open(links(route).into_iter(), weight(route), bound(route)), |(id, _)| id);
                sharing.set(now, id, count, 1e3);
                (open[route], served[route]) = if count > 0 { (Some((id, count)), served[route]) } else { (None, 0.0) };
            }
            let flows: Vec<_> = (0..10).filter_map(|route| open[route].map(|(id, count)| (route, sharing.rate(id), f64::from(count), id))).collect();
            let (flows, links) = (&flows, &links);
            let on = |link: u32| flows.iter().filter(move |flow| links(flow.0).contains(&link));
            let room = |link: u32| f64::from(capacities[link as usize]) - on(link).map(|flow| flow.1 * flow.2).sum::<f64>();
            prop_assert!((0..6).all(|link| room(link) > -1e-8));
            for &(route, rate, _, id) in flows {
                let is_largest = |link: u32| on(link).all(|other| other.1 / weight(other.0) <= rate / weight(route) + 1e-8);
                let is_held = links(route).into_iter().any(|link| room(link) < 1e-8 && is_largest(link));
                prop_assert!(rate <= bound(route) + 1e-8 && (is_held || rate > bound(route) - 1e-8));
                prop_assert!((sharing.served(now, id) - served[route]).abs() < 1e-7);
            }
            let first = flows.iter().map(|flow| now + (1e3 - served[flow.0]) / flow.1).fold(UNBOUNDED, f64::min);
            prop_assert!(first > 1e9 || (sharing.next_due().unwrap().0 / first - 1.0).abs() < 1e-7);
            flows.iter().for_each(|flow| served[flow.0] += flow.1);
        }
    }
}

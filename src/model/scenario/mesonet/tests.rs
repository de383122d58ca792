//! The paper's own arithmetic.

use crate::base::scale::{Alpha, Law};
use crate::base::units::Buffer;
use crate::model::sample_design::Draw;
use crate::model::scenario::{DirectedLink, LinkKind, Scenario, Sources, to_toml};
use crate::model::topology::Topology;

fn model(keys: &str) -> Scenario {
    Scenario::from_text(&format!("[mesonet]\n{keys}")).unwrap()
}

/// Of the backbone, a PoP, and access routers of the classes N, F and D.
fn routers(scenario: &Scenario) -> [&DirectedLink; 5] {
    ["A", "A1", "A1c", "A1a", "A0a"]
        .map(|name| scenario.links.forward().find(|link| link.name() == name).unwrap())
}

fn speeds(keys: &str) -> [f64; 5] {
    routers(&model(&format!("topology = 'isp'\n{keys}"))).map(|router| router.capacity.0 / 12e6)
}

#[test]
fn speeds_follow_the_formulas_of_table_3_and_its_figures_do_not() {
    assert_eq!(speeds("speed = 800"), [1600.0, 200.0, 20.0, 40.0, 200.0]);
    assert_eq!(speeds("speed = 1600"), [3200.0, 400.0, 40.0, 80.0, 400.0]);
    // Below the backbone, the table prints twice what its formulas give.
    assert_eq!(speeds("speed = 800\nspeed_ratios.pop = 2"), [1600.0, 400.0, 40.0, 80.0, 400.0]);
    assert_eq!(speeds("speed = 1600\nspeed_ratios.pop = 2"), [3200.0, 800.0, 80.0, 160.0, 800.0]);
}

#[test]
fn hosts_and_classes_of_flows_are_those_of_table_4() {
    let scenario = model("topology = 'isp'\nplacement.receivers = { normal = 0.8, fast = 0.1 }");
    let sources = scenario.sources.as_ref().unwrap();
    let hosts = |class: &str| {
        let sites = Vec::from_iter(sources.sites.iter().filter(|site| site.class == class));
        [sites.len() as u64, sites[0].sources, sites[0].receivers]
    };
    assert_eq!(["N", "F", "D"].map(hosts), [[122, 90, 960], [40, 540, 120], [8, 270, 120]]);
    assert_eq!(
        (sources.count(), sources.sites.iter().map(|site| site.receivers).sum()),
        (34_740, 122_880u64)
    );
    let mut shares = [0.0; 6];
    for (pair, share) in Sources::pairs(&sources.sites) {
        shares[scenario.routing.quickest(scenario.routing.between(pair)).group] +=
            share * sources.sites[pair[0]].sources as f64 / 347.4;
    }
    // The table takes no account of regions, which have only one D router at most.
    for (share, expected) in shares.into_iter().zip([30.1, 60.5, 2.4, 6.1, 0.74, 0.05]) {
        assert!((share / expected - 1.0f64).abs() < 0.1, "{shares:?}");
    }
}

#[test]
fn the_backbone_of_table_2_has_240_paths() {
    let (scenario, mut backbone) =
        (model("topology = 'isp'\ndelay_factor = 0.5"), Topology::default());
    for link in scenario.links.forward().filter(|link| link.delay.0 > 0.0) {
        backbone.link(&link.from, &link.to, [link.delay; 2], link.cost);
    }
    let trees = (0..16).map(|to| backbone.tree_to(to));
    let paths = trees
        .flat_map(|tree| Vec::from_iter((0..16).filter_map(|from| backbone.path_in(&tree, from))));
    let routers: Vec<usize> =
        paths.map(|path| path.hops.len() + 1).filter(|&routers| routers > 1).collect();
    assert_eq!(
        (routers.len(), scenario.links.both_ways(3)[0].delay.0, scenario.nodes),
        (240, 0.0375, 16 + 32 + 170)
    );
    // The paper gives 3.63, though no choice among paths of equal cost has fewer than these.
    assert_eq!(routers.iter().sum::<usize>() as f64 / 240.0, 3.675);
}

#[test]
fn abilene_has_the_routers_of_table_6() {
    let scenario = model("");
    let count = |part| scenario.links.forward().filter(|link| link.kind == part).count();
    assert_eq!((count(LinkKind::Router), count(LinkKind::Wire)), (11 + 22 + 139, 14 + 22 + 139));
    assert_eq!(scenario.sources.unwrap().count(), 26_190);
}

#[test]
fn buffers_are_sized_in_four_ways() {
    let buffers = |rule: &str| {
        let scenario = model(&format!("topology = 'isp'\nbuffer_factor = 2\nbuffer = '{rule}'"));
        routers(&scenario).map(|router| router.buffer.in_packets(1500))
    };
    let [rtt, sqrt, average, given] = ["rtt", "sqrt", "average", "50p"].map(buffers);
    assert_eq!(((rtt[0] / rtt[2]).round(), given), (80.0, [100.0; 5]));
    assert!((0..5).all(|tier| (average[tier] - (rtt[tier] + sqrt[tier]) / 2.0).abs() <= 1.0));
    // An N router has its own 90 sources, and 240 of the 33,120 receivers of all 34,740.
    let flows = (rtt[2] / sqrt[2]).powi(2);
    assert!((flows / (90.0 + 34_740.0 * 240.0 / 33_120.0) - 1.0).abs() < 0.03, "{flows}");
}

#[test]
fn it_scales_like_any_scenario_and_is_read_back_the_same() {
    let full = model(
        "buffer = '500p'\nalgorithm = 'bic'\nalgorithm_share = 0.3\njumbo = { start = 0.5, factor = 9 }",
    );
    for (law, sources, think, packets) in
        [(Law::Thin, 2619, 5.0, 50), (Law::Slow, 26_190, 50.0, 500)]
    {
        let small = full.shrunk(law, Draw::plain(Alpha::new(0.1).unwrap(), 1)).unwrap();
        let (own, router) =
            (small.sources.as_ref().unwrap(), small.links.forward().last().unwrap());
        assert_eq!(
            (own.count(), own.think.0, router.buffer, router.capacity.0),
            (sources, think, Buffer::Packets(packets), 240e6)
        );
        assert!(Scenario::from_text(&to_toml(&small, &full)).unwrap() == small, "{law}");
    }
}

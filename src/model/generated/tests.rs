use super::*;

/// The names of the hops from one host to another.
fn path(topology: &GeneratedTopology, [from, to]: [u32; 2]) -> Vec<String> {
    let hops = std::iter::successors(Some(topology.up_from_host(from)), |&hop| {
        Some(topology.onward(topology.head(hop)?, to))
    });
    hops.take(40).map(|hop| topology.name(hop)).collect()
}

fn assert_every_flow_arrives(topology: &GeneratedTopology) {
    for &[one, other] in topology.ends.as_chunks().0 {
        for [from, to] in [[one, other], [other, one]] {
            let names = path(topology, [from, to]);
            assert!(
                names.windows(2).all(|pair| pair[0].split('>').nth(1) == pair[1].split('>').next()),
                "{names:?}"
            );
            assert!(names.last().unwrap().ends_with(&format!(">h{to}")), "{names:?}");
        }
    }
}

#[test]
fn the_tree_has_the_papers_counts_and_routes_by_address() {
    assert_eq!([8, 32].map(|fanout| Shape::Tree { fanout }.nodes()), [4680, 1_082_400]);
    let topology = GeneratedTopology::new(&Shape::Tree { fanout: 3 }, 0.0, Seed(1));
    assert_eq!(
        path(&topology, [4, 80]),
        ["h4>r2.1", "r2.1>r1.0", "r1.0>r0.0", "r0.0>r0.2", "r0.2>r1.8", "r1.8>r2.26", "r2.26>h80"]
    );
    assert_eq!(path(&topology, [4, 6]), ["h4>r2.1", "r2.1>r1.0", "r1.0>r2.2", "r2.2>h6"]);
    assert!(
        (0..topology.hops())
            .map(DirectedLinkId)
            .all(|hop| topology.hop_named(&topology.name(hop)) == Some(hop))
    );
    assert_every_flow_arrives(&topology);
}

#[test]
fn the_first_half_sends_to_the_second_but_for_the_local_share() {
    let pairs = |local| GeneratedTopology::new(&Shape::Tree { fanout: 4 }, local, Seed(1)).ends;
    let (far, mixed) = (pairs(0.0), pairs(0.75));
    assert!(far.chunks(2).all(|pair| pair[0] < 128 && pair[1] >= 128));
    assert_eq!(mixed.chunks(2).filter(|pair| pair[0] / 64 == pair[1] / 64).count(), 96);
    assert!(
        [far, mixed]
            .into_iter()
            .all(|hosts| std::collections::BTreeSet::from_iter(hosts).len() == 256)
    );
}

#[test]
fn an_isp_has_its_pops_on_single_links_and_a_path_for_every_flow() {
    let shape = Shape::Isp { routers: vec![40, 200, 220, 50, 6], pops: 380, hosts_per_pop: 2 };
    let topology = GeneratedTopology::new(&shape, 0.0, Seed(1));
    assert_eq!(u64::from(topology.hosts()), shape.hosts());
    assert!(
        topology.pops.iter().all(|pop| topology
            .links
            .as_flattened()
            .iter()
            .filter(|end| *end == pop)
            .count()
            == 1)
    );
    assert_every_flow_arrives(&topology);
}

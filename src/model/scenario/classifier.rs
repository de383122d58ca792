//! Finds a flow's group by its name or by the groups' `match`, in a time that hardly grows with their number.

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::Group;
use crate::model::filter::IndexKey;
use crate::model::flow::Flow;

/// Its lists hold groups in their order. They name candidates, whose whole filter is then tried.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Classifier {
    by_name: HashMap<String, u32>,
    by_key: HashMap<IndexKey, Vec<u32>>,
    /// Of the prefixes among those keys.
    prefix_lengths: Vec<u8>,
    /// Those whose filter has no key.
    others: Vec<u32>,
}

impl Classifier {
    pub fn new(groups: &[Group]) -> Self {
        let mut index = Self::default();
        for (place, group) in (0..).zip(groups) {
            index.by_name.insert(group.name.clone(), place);
            let keys = group.claims.index_keys();
            index.others.extend((keys.is_empty() && !group.claims.is_empty()).then_some(place));
            for key in keys {
                if let IndexKey::Prefix(prefix) = key {
                    index.prefix_lengths.push(prefix.prefix_len());
                }
                index.by_key.entry(key).or_default().push(place);
            }
        }
        index.prefix_lengths.sort_unstable();
        index.prefix_lengths.dedup();
        index
    }

    pub fn named(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).map(|&place| place as usize)
    }

    /// The first of the `groups` that it was made for whose `match` the flow passes.
    pub fn claimant(&self, groups: &[Group], flow: &Flow) -> Option<usize> {
        let prefixes = |address: IpAddr| {
            self.prefix_lengths.iter().filter_map(move |&length| {
                Some(IndexKey::Prefix(IpNet::new(address, length).ok()?.trunc()))
            })
        };
        let numbers = [flow.src_port.map(u32::from), flow.dst_port.map(u32::from), flow.interface];
        let keys = [flow.src, flow.dst, flow.exporter].into_iter().flatten().flat_map(prefixes);
        let lists = keys
            .chain(numbers.into_iter().flatten().map(IndexKey::Number))
            .filter_map(|key| self.by_key.get(&key));
        let first = |list: &Vec<u32>| {
            list.iter()
                .map(|&place| place as usize)
                .find(|&place| groups[place].claims.passes(flow))
        };
        lists.chain([&self.others]).filter_map(first).min()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::model::flow::Flow;
    use crate::model::scenario::Scenario;
    use crate::testing::seeded;

    const MATCHES: [&str; 9] = [
        r#"dst = "10.1.2.0/24""#,
        r#"src = ["10.1.0.0/16", "2001:db8::/32"]"#,
        r#"prefix = "10.2.3.1", port = 80"#,
        r#"dst = "10.1.2.3/8", protocol = "udp""#,
        "port = [81, 82]",
        r#"port = ["80-81", 83]"#,
        "interface = 80",
        r#"protocol = "udp""#,
        r#"src = "0.0.0.0/0", dst = "10.2.0.0/16""#,
    ];

    proptest! {
        #![proptest_config(seeded(300))]
        #[test]
        fn the_first_group_that_matches_claims_a_flow(
            order in prop::collection::vec(0..MATCHES.len(), 1..7),
            [src, dst, port, protocol] in prop::array::uniform4(0..4usize),
        ) {
            let group = |(n, &own): (usize, &usize)| {
                format!("[[group]]\nname = 'g{n}'\nfrom = 'a'\nto = 'b'\nmatch = {{ {} }}\n", MATCHES[own])
            };
            let head = "duration = '1s'\nlink = [{ from = 'a', to = 'b', capacity = '1Gbps' }]\n";
            let groups = String::from_iter(order.iter().enumerate().map(group));
            let scenario = Scenario::from_text(&format!("{head}{groups}")).unwrap();
            let address = |n: usize| ["10.1.2.9", "10.2.3.1", "2001:db8::1", "192.0.2.1"][n].parse().ok();
            let flow = Flow {
                src: address(src),
                dst: address(dst),
                dst_port: Some(80 + port as u16),
                protocol: [6, 17][protocol % 2],
                interface: Some(79 + protocol as u32),
                ..Flow::new(0.0, 1)
            };
            let first = scenario.groups.iter().position(|group| group.claims.passes(&flow));
            prop_assert_eq!(scenario.claimant(&flow), first);
        }
    }
}

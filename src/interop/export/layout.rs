//! A network of Linux hosts: a node for each of the scenario's, two more for each group, and the commands that set them up.
//! No command holds a word of the user's.

use std::net::Ipv4Addr;

use foldhash::HashMap;

use super::{Gaps, shaping};
use crate::base::error::{Error, Result};
use crate::base::scale::Scaling;
use crate::model::scenario::{Group, Scenario};
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};

const MAX_NODES: usize = 2000;

pub(super) struct Layout<'a> {
    pub scenario: &'a Scenario,
    /// Ours, each with what it stands for.
    pub nodes: Vec<(String, String)>,
    /// The places of the nodes that each joins. Its devices are named by [`device`].
    pub cables: Vec<[usize; 2]>,
    /// A node, and a command to run there.
    pub commands: Vec<(usize, String)>,
    /// Apart, as they need netem, and an agent can add the delay itself.
    pub delays: Vec<(usize, String)>,
}

pub(super) fn device(cable: usize, end: usize) -> String {
    format!("e{cable}{}", ["a", "b"][end])
}

fn address(cable: usize, end: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits((10 << 24) + 4 * cable as u32 + 1 + end as u32)
}

impl<'a> Layout<'a> {
    pub fn new(scenario: &'a Scenario, gaps: &mut Gaps) -> Result<Self> {
        if scenario.nodes + 2 * scenario.groups.len() > MAX_NODES {
            return Err(
                Error::new("that makes over 2,000 hosts").remedy("export fewer nodes or groups")
            );
        }
        let mut layout = Self {
            scenario,
            nodes: Vec::new(),
            cables: Vec::new(),
            commands: Vec::new(),
            delays: Vec::new(),
        };
        let mut places = HashMap::default();
        let size = scenario.groups.iter().map(|group| group.tcp.packet_size()).fold(1500, u32::max);
        for link in scenario.links.forward() {
            let ends = [&link.from, &link.to].map(|name| {
                *places.entry(name).or_insert_with(|| {
                    layout.add_node("n", format!("node {name}"), "net.ipv4.ip_forward=1".into())
                })
            });
            let cable = layout.join(ends, size);
            for (end, node) in ends.into_iter().enumerate() {
                let commands = shaping::of_link(link, scenario.tcp.packet_size(), gaps);
                layout.commands.extend(commands.into_iter().map(|words| {
                    (node, format!("tc qdisc add dev {} {words}", device(cable, end)))
                }));
            }
        }
        scenario.groups.iter().try_for_each(|group| layout.add_group(group, size, gaps))?;
        Ok(layout)
    }

    fn add_node(&mut self, letter: &str, meaning: String, sysctls: String) -> usize {
        let node = self.nodes.len();
        self.nodes.push((format!("{letter}{node}"), meaning));
        self.commands.extend(["ip link set lo up".into(), format!("sysctl -qew net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0 {sysctls}")].map(|command| (node, command)));
        node
    }

    /// Packets are never merged, so that queues count them as the scenario does.
    fn join(&mut self, ends: [usize; 2], size: u32) -> usize {
        let cable = self.cables.len();
        self.cables.push(ends);
        for (end, node) in ends.into_iter().enumerate() {
            let name = device(cable, end);
            let commands = [
                format!("ip address add {}/30 dev {name}", address(cable, end)),
                format!("ip link set {name} mtu {size} gso_max_segs 1 up"),
            ];
            self.commands.extend(commands.map(|command| (node, command)));
        }
        cable
    }

    /// All its delay is added on the way out to its hosts.
    fn add_group(&mut self, group: &Group, size: u32, gaps: &mut Gaps) -> Result<()> {
        // Each step is a cable, and the end at which it is entered.
        let steps = Vec::from_iter(group.path.hops.iter().map(|hop| (hop.link(), hop.index() % 2)));
        let [tail, head] = [0, 1].map(|far| {
            Vec::from_iter(steps.iter().map(|&(cable, end)| self.cables[cable][end ^ far]))
        });
        if tail.is_empty() || tail[1..] != head[..head.len() - 1] {
            let fault =
                format!("the links of group `{}` do not meet, as real ones must", group.name);
            return Err(Error::new(fault).remedy("change its `route`"));
        }
        let metrics = route_metrics(&group.tcp, gaps);
        let in_flight = self.scenario.bottleneck(&group.path.hops).0 / 8.0 * group.rtt.0;
        for (side, router) in [tail[0], head[head.len() - 1]].into_iter().enumerate() {
            let own = address(self.cables.len(), 0);
            let meaning =
                format!("{} of group {}, at {own}", ["opener", "responder"][side], group.name);
            let host = self.add_node("h", meaning, sysctls(&group.tcp, in_flight));
            let cable = self.join([host, router], size);
            self.commands
                .push((host, format!("ip route add default via {} {metrics}", address(cable, 1))));
            for &(link, end) in &steps {
                let command =
                    format!("ip route replace {own}/32 via {}", address(link, end ^ side));
                self.commands.push((self.cables[link][end ^ side ^ 1], command));
            }
            if group.rtt.0 > 0.0 {
                let limit = 1000 + (in_flight / 40.0) as u32;
                let netem = format!("netem delay {:.0}us limit {limit}", 5e5 * group.rtt.0);
                let command = format!("tc qdisc add dev {} root {netem}", device(cable, 1));
                self.delays.push((router, command));
            }
        }
        Ok(())
    }
}

fn route_metrics(tcp: &TcpSettings, gaps: &mut Gaps) -> String {
    let (algorithm, linux) = (&tcp.algorithms[0].0, TcpSettings::defaults_of(Stack::Linux));
    gaps.note(tcp.stack == Stack::Classic, "the classic stack");
    gaps.note(tcp.algorithms.len() > 1, "all but the first algorithm of a mix");
    gaps.note(
        algorithm.name_in_linux().is_none(),
        &format!("{}, for which Reno stands in", algorithm.name()),
    );
    let owner = if matches!(algorithm, Algorithm::Cubic(_)) { "CUBIC" } else { algorithm.name() };
    gaps.note(
        algorithm.name_in_linux().is_some() && algorithm.is_tuned(Scaling::NONE),
        &format!("{owner}'s parameters, which are the whole machine's"),
    );
    gaps.note(tcp.initial_rto != linux.initial_rto, "`initial_rto`");
    gaps.note(
        tcp.delayed_ack.is_some() && tcp.delayed_ack != linux.delayed_ack,
        "the time of `delayed_ack`",
    );
    gaps.note(tcp.max_rto > linux.max_rto, "a `max_rto` over 120 s");
    gaps.note(tcp.max_window != linux.max_window, "`max_window`");
    gaps.note(tcp.pacing || !tcp.handshake, "`pacing` and `handshake`");
    format!(
        "mtu {} initcwnd {} rto_min {:.0}ms quickack {} congctl {}",
        u32::from(tcp.mss) + 52,
        tcp.initial_window,
        (1e3 * tcp.min_rto.0).ceil(),
        u8::from(tcp.delayed_ack.is_none()),
        algorithm.name_in_linux().unwrap_or("reno")
    )
}

/// `in_flight` is in bytes.
fn sysctls(tcp: &TcpSettings, in_flight: f64) -> String {
    let max = ((8.0 * in_flight) as u64).clamp(8 << 20, 1 << 30);
    let settings = [
        ("no_metrics_save", "1".to_owned()),
        ("sack", u8::from(tcp.sack).to_string()),
        ("ecn", u8::from(tcp.ecn).to_string()),
        ("slow_start_after_idle", u8::from(tcp.slow_start_after_idle).to_string()),
        ("rto_max_ms", ((1e3 * tcp.max_rto.0) as u64).clamp(1000, 120_000).to_string()),
        ("rmem", format!("'4096 131072 {max}'")),
        ("wmem", format!("'4096 131072 {max}'")),
    ];
    settings.map(|(name, value)| format!("net.ipv4.tcp_{name}={value}")).join(" ")
}

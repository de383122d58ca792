//! Gives a flow of the trace its group, its route and its TCP, at the scale of the network.

use std::sync::Arc;

use super::placed::GivenEnds;
use super::placed::datagrams;
use super::{Load, Original, PlacedFlow, Workload};
use crate::base::error::{Error, Result, suggest};
use crate::base::random::{Purpose, Seed, unit_interval};
use crate::base::scale::{Law, Role};
use crate::base::stats::ratio;
use crate::base::units::{Delay, FlowRate};
use crate::model::burst::{Burst, Bursts};
use crate::model::flow::{Flow, FlowOverrides, FlowTotals, to_ipv6};
use crate::model::scenario::{EndsId, Group, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::exchange::Exchanges;
use crate::protocol::transport::Stack;

/// Bursts from a host this many times as fast as the link are as good as instant, and cheaper so.
const MAX_HOST_RATIO: f64 = 10.0;
const WITH_HEADERS: f64 = 1500.0 / 1448.0;
/// In seconds. A shorter one says more of the trace's clock than of the flow's rate.
const MIN_TELLING_DURATION: f64 = 0.01;

/// At full scale.
pub(super) fn binding_host_rate(scenario: &Scenario, group: &Group) -> Option<FlowRate> {
    let scaling = scenario.scaling();
    let unmatched = |hop: &DirectedLinkId| {
        let link = &scenario.links[hop];
        let matched = link.matched.filter(|_| scaling.law == Law::Thin);
        link.capacity.0 / matched.map_or(1.0, |matched| matched.factor)
    };
    let capacity =
        group.path.hops.iter().map(unmatched).fold(f64::INFINITY, f64::min) / scaling.alpha.get();
    // A margin keeps a link of just that ratio on one side at every scale.
    scenario.host_rate(group).filter(|rate| rate.0 < 0.99 * MAX_HOST_RATIO * capacity)
}

/// What the workload did with the trace's flows.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Placement {
    pub drawn: FlowTotals,
    /// The first start within the run, and the last start or burst.
    pub starts: Option<(f64, f64)>,
    pub after_the_end: u64,
    /// Flows that no group claims, and that are left out.
    pub unclaimed: FlowTotals,
    /// Flows that start while their group has no route.
    pub unroutable: FlowTotals,
    /// Flows whose own round trip is shorter than their route, and so was lengthened.
    pub lengthened_rtts: u64,
    /// Flows whose exchanges, window or running start the classic stack passes over.
    pub simplified: u64,
    /// Flows without a `src` that go to a farm which balances by user.
    pub nameless: u64,
    /// The payload of flows that take longer than the warm-up by their own pauses or rate.
    pub lingering_bytes: u64,
    /// The payload of the largest flow, before any cut.
    pub largest_bytes: u64,
}

impl Placement {
    /// The larger of its shares of the trace's payload and of the populations' time.
    pub fn unroutable_share(&self, scenario: &Scenario) -> Option<f64> {
        let [mut cut_off, mut all] = [0.0; 2];
        for group in scenario.groups.iter() {
            for batch in group.populations().chain(group.users.iter().map(|users| &users.batch)) {
                let times = batch.time_on(scenario.duration);
                cut_off += batch.count as f64 * scenario.routing.time_cut_off(group.ends, times);
                all += batch.count as f64 * (times[1] - times[0]);
            }
        }
        let of_trace = ratio(self.unroutable.payload_bytes as f64, self.drawn.payload_bytes as f64);
        let shares = of_trace.into_iter().chain(ratio(cut_off, all));
        shares.reduce(f64::max).filter(|&share| share > 0.0)
    }
}

impl Workload<'_> {
    /// Counts a flow and, unless it is left out, places it.
    pub fn admit(&mut self, flow: &Flow) -> Result<Option<PlacedFlow>> {
        let mut placed = None;
        self.admit_into(flow, &mut placed).map(|()| placed)
    }

    /// Likewise, without moving it.
    #[inline(always)]
    pub fn admit_into(&mut self, flow: &Flow, placed: &mut Option<PlacedFlow>) -> Result<()> {
        *placed = None;
        self.placement.drawn.add(flow);
        if flow.start > self.scenario.duration.0 {
            self.placement.after_the_end += 1;
        } else if let Some(group) = self.group_of(flow)? {
            let (first, last) = self.placement.starts.unwrap_or((flow.start, flow.start));
            let own_last = flow.start + flow.own.bursts.list().last().map_or(0.0, Burst::end);
            self.placement.starts = Some((first, last.max(own_last)));
            let ends = self.scenario.groups[group as usize].ends;
            if self.scenario.groups[group as usize].is_foreground {
                let excess = (1.0 - self.scaling.alpha.get()) * flow.payload() as f64;
                self.placement.drawn.payload_bytes -= excess as u64;
            }
            if self.scenario.routing.is_cut_off(ends, flow.start) {
                self.placement.unroutable.add(flow);
            }
            let placed = placed.insert(self.place(flow, group, ends));
            if self.has_other_routes {
                // By its number, so that it has the same path in every sample and variant.
                let hash = Seed(self.scenario.seed).derive(Purpose::Routing, flow.id).0;
                placed.spread(self.scenario, hash);
            }
        } else {
            self.placement.unclaimed.add(flow);
        }
        Ok(())
    }

    #[inline(always)]
    fn place(&mut self, flow: &Flow, index: u32, ends: EndsId) -> PlacedFlow {
        let is_controlled = flow.is_controlled();
        let group = &self.scenario.groups[index as usize];
        let Flow {
            id,
            start,
            bytes,
            reverse_bytes,
            duration,
            protocol,
            packets,
            reverse_packets,
            rtt,
            max_rate,
            weight,
            src,
            dst: _,
            src_port: _,
            dst_port: _,
            group: _,
            exporter: _,
            interface: _,
            opens_from_far_side,
            is_quic: _,
            estimated: _,
            is_rate_in_doubt: _,
            ref own,
            part,
            observed: _,
        } = *flow;
        let own = self.own(own, [bytes, reverse_bytes], is_controlled);
        let is_simplified =
            !own.exchanges.is_empty() || own.receive_window.is_some() || own.running_rate.is_some();
        self.placement.simplified += u64::from(is_simplified && group.tcp.stack == Stack::Classic);
        self.placement.nameless += u64::from(
            group.farm.is_some_and(|farm| src.is_none() && self.scenario.farms[farm].is_by_user()),
        );
        let scaled = |role, value| self.scaling.apply(role, value);
        let max_rate = max_rate
            .filter(|_| self.scenario.traffic.own_rate)
            .map(|rate| FlowRate(scaled(Role::FlowRate, rate.0)));
        let own_rate = max_rate;
        let max_rate = max_rate.or_else(|| {
            let FlowRate(usual) = self.host_rates[index as usize]?;
            let max_bits = 8.0 * WITH_HEADERS * bytes.max(reverse_bytes) as f64;
            let recorded = duration
                .filter(|time| time.0 >= MIN_TELLING_DURATION)
                .map_or(0.0, |time| max_bits / time.0);
            Some(FlowRate(scaled(Role::FlowRate, recorded.max(usual / f64::from(part.parts)))))
        });
        let rtt = rtt
            .filter(|_| self.scenario.traffic.own_rtt)
            .map_or(group.rtt, |rtt| Delay(scaled(Role::Delay, rtt.0)));
        self.placement.lengthened_rtts += u64::from(rtt.0 < group.path.round_trip.0 * (1.0 - 1e-9));
        let bytes = [bytes, reverse_bytes];
        let whole = bytes.map(|bytes| (bytes as i64 as f64 * f64::from(part.parts)) as i64 as u64);
        self.placement.largest_bytes =
            self.placement.largest_bytes.max(whole[0].saturating_add(whole[1]));
        let load = if is_controlled {
            Load::Transfer { bytes, max_rate }
        } else {
            let duration = duration.map(|duration| scaled(Role::Delay, duration.0));
            let line_rate = self.scenario.bottleneck(&group.path.hops).0;
            let fallback_rate = own_rate
                .unwrap_or(FlowRate(max_rate.map_or(line_rate, |host| host.0.min(line_rate))));
            // A burst without a length falls back on that rate too.
            let duration = duration.filter(|_| own.bursts.is_empty());
            datagrams(bytes, [packets, reverse_packets], &own, duration, fallback_rate)
        };
        let own_time = match load {
            Load::Datagrams { .. } => {
                duration.map_or(0.0, |duration| scaled(Role::Delay, duration.0))
            }
            _ => {
                own.exchanges.pauses()
                    + own.bursts.list().last().map_or(0.0, Burst::end)
                    + max_rate.map_or(0.0, |rate| 8.0 * bytes[0].max(bytes[1]) as f64 / rate.0)
            }
        };
        let lingering = if own_time > self.scenario.warmup.0 { bytes[0] + bytes[1] } else { 0 };
        self.placement.lingering_bytes = self.placement.lingering_bytes.saturating_add(lingering);
        let is_reversed = opens_from_far_side && self.scenario.traffic.own_side;
        // By its number, so that it has the same algorithm in every sample and variant.
        let point = || unit_interval(Seed(self.scenario.seed).derive(Purpose::Algorithm, id).0);
        let choice =
            if group.tcp.algorithms.len() > 1 { group.tcp.algorithm_at(point()) } else { 0 };
        let plain = PlacedFlow::between(self.scenario, ends, start, rtt, load);
        PlacedFlow {
            id: Some(id),
            tcp: self.first_choices[index as usize] + choice as u32,
            own,
            is_reversed,
            weight: weight * self.scenario.weight_of(group),
            given_ends: self.captured_link.map(|_| Arc::new(GivenEnds::of(flow))),
            protocol,
            client: group
                .farm
                .and(src)
                .map_or(id, |address| Seed(0).hash(Purpose::Hosts, &to_ipv6(address).octets())),
            original: Original { bytes: whole, parts: part.parts, ..plain.original },
            ..plain
        }
    }

    /// What the scenario lets a flow keep, at the scale of the network.
    #[inline(always)]
    fn own(&self, own: &FlowOverrides, bytes: [u64; 2], is_controlled: bool) -> FlowOverrides {
        let &FlowOverrides {
            mss,
            header,
            receive_window,
            running_rate,
            exchanges: ref given,
            ref bursts,
        } = own;
        let traffic = &self.scenario.traffic;
        let mut exchanges = Exchanges::default();
        if traffic.own_exchanges && !given.is_empty() {
            exchanges = given.clone();
            exchanges.fit(bytes);
            exchanges.map_pauses(|seconds| self.scaling.apply(Role::Delay, seconds));
        }
        let has_bursts =
            !bursts.is_empty() && (!is_controlled || (traffic.own_rate && exchanges.is_empty()));
        let scaled_bursts =
            || bursts.fitted(bytes).map_times(|seconds| self.scaling.apply(Role::Delay, seconds));
        FlowOverrides {
            bursts: if has_bursts { scaled_bursts() } else { Bursts::default() },
            mss: mss.filter(|_| traffic.own_mss),
            header: header.filter(|_| traffic.own_mss),
            receive_window: receive_window.filter(|_| traffic.own_window),
            running_rate: running_rate
                .map(|rate| FlowRate(self.scaling.apply(Role::FlowRate, rate.0))),
            exchanges,
        }
    }

    /// `None` if groups claim flows, and none claims this one.
    #[inline(always)]
    fn group_of(&self, flow: &Flow) -> Result<Option<u32>> {
        let only_group = (self.scenario.groups.len() == 1).then_some(0);
        let found = match flow.group.as_deref() {
            Some(name) if only_group.is_some() && name == self.scenario.groups[0].name => {
                only_group
            }
            Some(name) => (self.scenario.classifier.named(name))
                .or_else(|| self.scenario.aliased(name))
                .map(|place| place as u32)
                .or(self.default_group),
            None if self.has_claims => {
                let claimant = self.scenario.claimant(flow).map(|index| index as u32);
                return Ok(claimant.or(self.default_group));
            }
            None => self.default_group.or(only_group),
        };
        found.map(Some).ok_or_else(|| match flow.group.as_deref() {
            Some(name) => Error::new(format!(
                "flow {} is in group `{name}`, which the scenario does not have",
                flow.id
            ))
            .remedy(suggest(name, self.scenario.groups.iter().map(|group| group.name.as_str()))),
            None => {
                Error::new(format!("flow {} names no group, and the scenario has several", flow.id))
                    .remedy(
                        "give the groups a `match`, or one of them `default = true`, or add a `group` column to the table",
                    )
            }
        })
    }
}

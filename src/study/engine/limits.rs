//! What each engine cannot model: either it refuses, or it runs and says what it passed over.

use crate::base::error::{Error, Result};
use crate::base::units::Capacity;
use crate::model::flow::TraceSummary;
use crate::model::outcome::Metric;
use crate::model::scenario::{
    DirectedLink, Engine, Group, LinkKind, Scenario, foreground_obstacle,
};
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Algorithm, Stack};

/// Under this share of the bandwidth-delay product, a buffer overflows before the link is full.
const SHALLOW: f64 = 0.2;

pub(crate) fn check(scenario: &Scenario) -> Result<()> {
    let engine = scenario.engines.chosen;
    if let Some(fault) = scenario
        .foreground_share()
        .and_then(|_| foreground_obstacle(scenario, scenario.scaling().law))
    {
        return Err(Error::new(fault).remedy("run it at full scale"));
    }
    let link = |test: &dyn Fn(&DirectedLink) -> bool| {
        scenario
            .links
            .directions()
            .iter()
            .find(|link| test(link))
            .map(|link| format!("link {}", link.name()))
    };
    let group = |test: &dyn Fn(&Group) -> bool| {
        scenario
            .groups
            .iter()
            .find(|group| test(group))
            .map(|group| format!("group `{}`", group.name))
    };
    let fatpipe =
        || (link(&|link| link.is_fatpipe()), "is a fatpipe", "use --engine flow or transfer");
    let is_impatient =
        scenario.sources.as_ref().is_some_and(|sources| sources.impatient_share > 0.0);
    let has_linux = |group: &Group| engine == Engine::Packet && group.tcp.stack == Stack::Linux;
    let runs = |test: fn(&Algorithm) -> bool| {
        group(&|group| group.tcp.algorithms.iter().any(|(algorithm, _)| test(algorithm)))
    };
    let delay_change = || {
        (
            link(&|link| link.changes.iter().any(|change| change.delay.is_some())),
            "changes its delay",
            "use --engine flow, transfer or fluid",
        )
    };
    let shared = [
        (
            scenario
                .generated
                .as_ref()
                .filter(|_| engine != Engine::Packet)
                .map(|_| "its network".into()),
            "is generated",
            "use --engine packet",
        ),
        (
            runs(|algorithm| matches!(algorithm, Algorithm::OfKernel(_)))
                .filter(|_| engine != Engine::Testbed),
            "has an algorithm that only a real kernel runs",
            "use --engine testbed",
        ),
        (
            link(&|link| link.kind != LinkKind::Duplex && !engine.has_packets()),
            "is a router or a wire",
            "use --engine packet",
        ),
        (
            group(&|group| {
                !has_linux(group) && (group.has_detail || is_impatient && group.between.is_some())
            }),
            "has `detail` or impatient sources",
            "use --engine packet, with the linux stack",
        ),
    ];
    let faults = match engine {
        Engine::Packet => vec![
            fatpipe(),
            delay_change(),
            (
                group(&|group| group.farm.is_some() && group.tcp.stack == Stack::Classic),
                "has a farm on the classic stack",
                "set tcp.stack to linux, or use --engine flow",
            ),
        ],
        Engine::Testbed => vec![
            fatpipe(),
            delay_change(),
            (group(&|group| group.farm.is_some()), "has a farm", "use --engine packet"),
            (
                runs(|algorithm| algorithm.name_in_linux().is_none()),
                "has an algorithm that Linux lacks",
                "use --engine packet",
            ),
        ],
        Engine::Flow => vec![],
        Engine::Transfer => vec![
            (
                group(&|group| {
                    group.populations().any(|batch| batch.count > 0 && batch.udp.is_none())
                }),
                "has long-lived flows, which would keep their first share for ever",
                "use --engine flow",
            ),
            (
                link(&|link| link.changes.iter().any(|change| change.state.is_some()))
                    .filter(|_| has_outage(scenario)),
                "fails while no other route is open, and a transfer would keep a bandwidth of 0",
                "use --engine flow",
            ),
        ],
        Engine::Fluid => vec![
            fatpipe(),
            (
                link(&|link| {
                    !matches!(
                        link.queue,
                        QueueSettings::Red(_) | QueueSettings::Pi(_) | QueueSettings::DropTail
                    )
                }),
                "has a queue that is not red, pi or droptail",
                "change it, or use --engine packet",
            ),
            (
                link(&|link| link.changes.iter().any(|change| change.state.is_some())),
                "fails",
                "use --engine packet or flow",
            ),
            (
                group(&|group| group.is_closed_loop() || group.farm.is_some()),
                "has users, sources or a farm",
                "use --engine packet, flow or transfer",
            ),
        ],
    };
    match shared
        .into_iter()
        .chain(faults)
        .find_map(|(subject, fault, remedy)| Some((subject?, fault, remedy)))
    {
        Some((subject, fault, remedy)) => Err(Error::new(format!(
            "the {} engine cannot model this: {subject} {fault}",
            engine.name()
        ))
        .remedy(remedy)),
        None => Ok(()),
    }
}

fn has_outage(scenario: &Scenario) -> bool {
    scenario.reroute_after.0 > 0.0
        || scenario.groups.iter().any(|group| scenario.routing.cut_off(group.ends).is_some())
}

/// Refuses a question about a metric that the engine has no figure for.
pub(crate) fn check_metric(scenario: &Scenario, metric: Metric) -> Result<()> {
    use Metric::*;
    let engine = scenario.engines.chosen;
    let is_measured = match (engine, metric) {
        (_, ByteHops | CongestionDelayMean) => engine == Engine::Transfer,
        (Engine::Packet | Engine::Testbed, _)
        | (_, Utilization | Throughput | Goodput | FlowThroughputMean | ActiveFlowsMean) => true,
        (Engine::Fluid, _) => {
            matches!(metric, DropRate | QueueDelayMean | QueueMean | PacketsArrived | PacketsSent)
        }
        (_, QueueDelayMean) => !scenario.farms.is_empty(),
        _ => !metric.is_of_links() && !metric.is_of_datagrams(),
    };
    is_measured.then_some(()).ok_or_else(|| {
        Error::usage(format!("the {} engine does not measure {}", engine.name(), metric.name()))
            .remedy("give another --engine, or another metric")
    })
}

/// What the scenario asks for and the engine runs without, in words. `trace` is set if flows of one were replayed.
pub(crate) fn left_out(scenario: &Scenario, trace: Option<&TraceSummary>) -> Vec<&'static str> {
    let link = |test: &dyn Fn(&DirectedLink) -> bool| scenario.links.any(test);
    let algorithm = |test: &dyn Fn(&Algorithm) -> bool| {
        scenario
            .groups
            .iter()
            .any(|group| group.tcp.algorithms.iter().any(|(algorithm, _)| test(algorithm)))
    };
    let (engines, is_fluid) = (scenario.engines, scenario.engines.chosen == Engine::Fluid);
    match engines.chosen {
        Engine::Packet => return Vec::new(),
        Engine::Testbed => return crate::testbed::left_out(scenario, trace),
        _ => {}
    }
    let (size, rtt) = (scenario.tcp.packet_size(), scenario.typical_rtt(trace));
    let in_flight = |capacity: Capacity| capacity.0 / 8.0 * rtt / f64::from(size);
    let has_windows = || {
        let is_held = |group: &Group| {
            f64::from(group.tcp.max_window) < in_flight(scenario.bottleneck(&group.path.hops))
        };
        scenario.groups.iter().any(is_held)
            || scenario.traffic.own_window
                && trace.is_some_and(|trace| trace.flows_with.receive_window > 0)
    };
    let is_shallow =
        |link: &DirectedLink| link.buffer.in_packets(size) < SHALLOW * in_flight(link.capacity);
    let gaps = [
        (!is_fluid && link(&is_shallow), "loss at small buffers"),
        (engines.chosen == Engine::Transfer && has_windows(), "the limits of windows"),
        (!is_fluid && link(&|link| link.loss > 0.0), "random loss"),
        (
            !is_fluid && link(&|link| link.queue != QueueSettings::DropTail),
            "the workings of queue disciplines",
        ),
        (!is_fluid && !engines.has_tcp() && link(&|link| link.overhead > 0), "framing"),
        (
            !is_fluid
                && algorithm(&|algorithm| {
                    use Algorithm::*;
                    !matches!(algorithm, Tahoe | Reno | NewReno | Aimd(_) | Binomial(_) | Cubic(_))
                }),
            "how its congestion control differs from Reno",
        ),
        (
            engines.chosen == Engine::Transfer && scenario.has_changes(),
            "what a change does to transfers under way",
        ),
        (
            is_fluid
                && algorithm(&|algorithm| {
                    !matches!(algorithm, Algorithm::Reno | Algorithm::NewReno)
                }),
            "any congestion control but Reno's",
        ),
        (
            is_fluid && link(&|link| link.queue == QueueSettings::DropTail),
            "the bursts of loss at a drop-tail queue",
        ),
        (is_fluid && scenario.groups.iter().any(|group| group.tcp.ecn), "ECN"),
        (is_fluid && trace.is_some(), "how the trace's flows respond to congestion"),
    ];
    gaps.into_iter().filter_map(|(applies, gap)| applies.then_some(gap)).collect()
}

//! A trace gives the same tables event by event, link by link, and with helpers.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use rand::RngExt;

use super::parallel::{Heard, any_tcp, one_of};
use super::*;
use crate::base::random::{Purpose, RandomStream, Seed};
use crate::base::units::{Delay, FlowRate};
use crate::model::flow::{Part, UDP};
use crate::protocol::exchange::Exchanges;
use crate::testing::seeded;

/// A chain of links, with a group over all of it and one over its first link.
fn any_network(random: &mut RandomStream) -> String {
    let count = [1, 1, 2, 3][random.random_range(0..4)];
    let links = Vec::from_iter((0..count).map(|from| {
        let queue = one_of(random, &["droptail", "droptail", "droptail", "droptail", "red", "pie", "fq_codel"]);
        let extra = one_of(random, &["", "", "", "", ",loss=0.01", ",changes=[{at='0.7s',capacity='9Mbps'}]", ",changes=[{at='0.7s',state='down'},{at='0.8s',state='up'}]"]);
        let (capacity, delay) = (one_of(random, &["12Mbps", "30Mbps"]), one_of(random, &["0s", "100us", "2ms"]));
        format!("{{from='r{from}',to='r{}',capacity='{capacity}',delay='{delay}',buffer='30p',queue='{queue}'{extra}}}", from + 1)
    }));
    let tcp = one_of(
        random,
        &["", "", "algorithm='bbr'", "ecn=true", "pacing=true", "handshake=false", "jitter='0s'"],
    );
    let others = one_of(
        random,
        &[
            "",
            ",long_lived=[{count=2,stop='1.2s'}]",
            ",detail=true,long_lived=[{}]",
            ",users=[{count=9,think='50ms',sizes='fixed:20kB'}]",
        ],
    );
    let (other_tcp, host_rate) = (any_tcp(random), one_of(random, &["10Gbps", "20Mbps"]));
    format!(
        "duration='2s'\nwarmup='0.25s'\ninterval='0.2s'\nseed={}\ntraffic.host_rate='{host_rate}'\nlink=[{}]\n\
         group=[{{name='all',from='r0',to='r{count}',rtt='40ms',default=true,tcp={{{tcp}}}}},\
         {{name='first',from='r0',to='r1',rtt='60ms',tcp={other_tcp}{others}}}]",
        random.random::<u32>(),
        links.join(","),
    )
}

fn any_trace(random: &mut RandomStream) -> Vec<Flow> {
    let (least_rtt, parts) =
        ([0.0, 0.01, 0.03][random.random_range(0..3)], [1.0, 4.0][random.random_range(0..2)]);
    let flow = |id: u64| {
        // Several start at each instant, and some have one round trip, so that packets tie.
        let mut flow = Flow { id, ..Flow::new((id / 3) as f64 * 0.02, 0) };
        let size = |random: &mut RandomStream| (1u64 << random.random_range(0..19)) - 1;
        (flow.bytes, flow.reverse_bytes) = (size(random), size(random) / 4);
        flow.rtt =
            random.random_ratio(2, 3).then(|| Delay(least_rtt + random.random_range(0.0..0.1)));
        match random.random_range(0..16) {
            0 | 1 => (flow.protocol, flow.duration) = (UDP, Some(Delay(0.3))),
            2 => (flow.protocol, flow.is_quic) = (UDP, true),
            3 => flow.own.exchanges = Exchanges::parse("0:300:0.01:9000 0.3:200:0:9000").unwrap(),
            4 => flow.max_rate = Some(FlowRate(2e6)),
            5 => flow.own.running_rate = Some(FlowRate(1e6)),
            6 | 7 => flow.part = Part { parts, ..Part::WHOLE },
            _ => {}
        }
        flow
    };
    (0..280).map(flow).collect()
}

#[test]
fn a_trace_gives_the_same_tables_however_it_is_run() {
    let helped = std::cell::Cell::new(0);
    let check = |seed: u64| {
        let random = &mut Seed(seed).stream(Purpose::Graph, 0);
        let (text, flows) = (any_network(random), any_trace(random));
        let scenario = Scenario::from_text(&format!("engine.sync='conservative'\n{text}")).unwrap();
        let run_on = |threads, batching| {
            let flows = Box::new(flows.clone().into_iter().map(Ok));
            let (mut workload, mut heard) = (Workload::new(&scenario, flows), Heard::default());
            workload.threads = threads;
            let (outcome, work) = run_with(&mut workload, &mut heard, batching).unwrap();
            let execution = heard.1.execution.unwrap();
            helped.set(
                helped.get() + u32::from(execution.threads == 8 && execution.remote_share > 0.3),
            );
            (outcome, work, heard.0)
        };
        let expected = run_on(1, Batching::Never);
        let ways = [
            (1, Batching::Always),
            (2, Batching::Always),
            (3, Batching::Never),
            (8, Batching::WhereItPays),
        ];
        for (threads, batching) in ways {
            prop_assert!(
                run_on(threads, batching) == expected,
                "{batching:?} on {threads} threads:\n{text}"
            );
        }
        Ok(())
    };
    TestRunner::new(ProptestConfig { max_shrink_iters: 0, ..seeded(56) })
        .run(&any::<u64>(), check)
        .unwrap();
    assert!(helped.get() >= 20, "only {} runs had helpers at work", helped.get());
}

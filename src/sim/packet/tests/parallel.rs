//! Threads change nothing but the time that a run takes.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::*;
use crate::base::random::{Purpose, RandomStream, Seed};
use crate::testing::seeded;

#[derive(Default)]
pub(super) struct Heard(pub Vec<FlowResult>, pub Diagnostics);

impl Observer for Heard {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()> {
        self.0.flow_ended(flow)
    }

    fn remarked(&mut self, diagnostics: Diagnostics) {
        self.1 = diagnostics;
    }
}

fn run_on(text: &str, sync: &str, threads: usize) -> ((Outcome, Work, Vec<FlowResult>), Execution) {
    let scenario = Scenario::from_text(&format!("engine.sync = '{sync}'\n{text}")).unwrap();
    let (mut workload, mut heard) =
        (Workload::new(&scenario, crate::model::flow::no_flows()), Heard::default());
    workload.threads = threads;
    let (outcome, work) = run(&mut workload, &mut heard).unwrap();
    ((outcome, work, heard.0), heard.1.execution.unwrap())
}

pub(super) fn one_of<'a>(random: &mut RandomStream, choices: &[&'a str]) -> &'a str {
    choices.choose(random).unwrap()
}

pub(super) fn any_tcp(random: &mut RandomStream) -> String {
    let (stack, algorithms): (_, &[&str]) = match random.random() {
        true => (
            "stack='classic'",
            &["tahoe", "reno", "newreno", "aimd", "binomial", "highspeed", "fast", "bic"],
        ),
        false => (
            one_of(random, &["ecn=true", "pacing=true", "stack='linux'"]),
            &["cubic", "bbr", "dctcp", "reno", "compound", "htcp"],
        ),
    };
    let (algorithm, acks) = (one_of(random, algorithms), one_of(random, &["off", "40ms"]));
    format!(
        "{{{stack},algorithm='{algorithm}',delayed_ack='{acks}',handshake={}}}",
        random.random::<bool>()
    )
}

/// A ring with a few chords, and hosts that hang from it; or else a generated network.
fn any_scenario(random: &mut RandomStream) -> String {
    let times = format!(
        "duration='1.5s'\nwarmup='0.25s'\ninterval='0.2s'\nseed={}\n",
        random.random::<u32>()
    );
    if random.random_ratio(1, 4) {
        let shape = one_of(
            random,
            &["kind='tree',fanout=3,profile='low'", "kind='isp',routers=[5,12,20],hosts_per_pop=3"],
        );
        return format!(
            "{times}tcp={}\ntopology={{{shape},local=0.3,watch=['h0>r2.0']}}\nlink.0.delay='{}'",
            any_tcp(random),
            one_of(random, &["0s", "10ms"])
        )
        .replace(if shape.contains("isp") { ",watch=['h0>r2.0']" } else { "?" }, "");
    }
    let (routers, hosts) = (random.random_range(3..7), random.random_range(4..12));
    let ring = (0..routers).map(|one| (format!("r{one}"), (one + 1) % routers));
    let ends =
        Vec::from_iter(ring.chain((0..hosts).map(|host| (format!("h{host}"), host % routers))));
    let links = Vec::from_iter(ends.iter().map(|(from, to)| {
        let queue = one_of(random, &["droptail", "droptail", "red", "pi", "pie", "codel", "fq_codel", "step"]);
        let extra = one_of(random, &["", "", "", ",loss=0.01", ",overhead='38B'", ",changes=[{at='0.7s',capacity='2Mbps'}]"]);
        let (capacity, delay) = (one_of(random, &["3Mbps", "6Mbps"]), one_of(random, &["0s", "100us", "2ms", "5ms"]));
        format!("{{from='{from}',to='r{to}',capacity='{capacity}',delay='{delay}',buffer='20p',queue='{queue}'{extra}}}")
    }));
    let groups = Vec::from_iter((0..hosts).map(|from| {
        let (to, stop) = ((from + random.random_range(1..hosts)) % hosts, one_of(random, &["", ",stop='1s'"]));
        let (rtt, spread) = (one_of(random, &["", "rtt='90ms',"]), one_of(random, &["0s", "0.5s"]));
        format!("{{name='g{from}',from='h{from}',to='h{to}',{rtt}tcp={},long_lived=[{{count=2,spread='{spread}'{stop}}}]}}", any_tcp(random))
    }));
    format!("{times}link=[{}]\ngroup=[{}]", links.join(","), groups.join(","))
}

#[test]
fn any_number_of_threads_gives_the_same_tables_in_either_way() {
    let counts = std::cell::Cell::new([0; 3]);
    let check = |seed: u64| {
        let text = any_scenario(&mut Seed(seed).stream(Purpose::Graph, 0));
        let (expected, _) = run_on(&text, "sequential", 1);
        for (sync, threads) in ["conservative", "optimistic"]
            .into_iter()
            .flat_map(|sync| [1, 2, 3, 8].map(|threads| (sync, threads)))
        {
            let (tables, execution) = run_on(&text, sync, threads);
            prop_assert!(tables == expected, "{sync} on {threads} threads:\n{text}");
            let seen = [
                execution.sync == "conservative" && execution.remote_share > 0.0,
                execution.rollbacks > 0,
                execution.threads > 3,
            ];
            counts.set(std::array::from_fn(|kind| counts.get()[kind] + u32::from(seen[kind])));
        }
        Ok(())
    };
    TestRunner::new(ProptestConfig { max_shrink_iters: 0, ..seeded(16) })
        .run(&any::<u64>(), check)
        .unwrap();
    let counts = counts.get();
    assert!(
        counts.iter().all(|&count| count >= 8),
        "conservative, rolled back, on many threads: {counts:?}"
    );
}

#[test]
fn a_generated_link_drops_and_delays_as_a_listed_one_does() {
    let times =
        "duration='40s'\nwarmup='5s'\ntcp={stack='classic',algorithm='newreno',mss='960B'}\n";
    let generated = "topology={kind='tree',fanout=2,delay_spreads=[0,0,0,0],busiest=1}\ngroup.long_lived={count=1,spread='0s'}";
    let listed = "link=[{from='a',to='b',capacity='1.5Mbps',delay='5ms',buffer='20kB'}]\ngroup=[{name='g',from='a',to='b',rtt='150.5ms',long_lived=[{}]}]";
    let [generated, listed] =
        [generated, listed].map(|network| run_on(&format!("{times}{network}"), "auto", 1).0.0);
    let busiest = &generated.in_scope(Scope::Link).last().unwrap().name;
    for (metric, share) in [
        (Metric::Utilization, 0.01),
        (Metric::DropRate, 0.1),
        (Metric::QueueMean, 0.05),
        (Metric::QueueDelayMean, 0.05),
    ] {
        let [own, expected] =
            [link_metric(&generated, busiest, metric), link_metric(&listed, "a>b", metric)];
        assert!(
            (own / expected - 1.0).abs() < share,
            "{busiest} {metric:?}: {own} against {expected}"
        );
    }
    // One of the sixteen hosts sends.
    let [level, own] =
        ["hosts>level2", busiest].map(|name| link_metric(&generated, name, Metric::Utilization));
    assert!((16.0 * level / own - 1.04).abs() < 0.001);
}

#[test]
fn a_window_that_has_grown_while_nothing_happened_is_cut_short() {
    let link = |from, to| format!("{{from='{from}',to='{to}',capacity='300Mbps',buffer='100p'}}");
    let text = format!(
        "duration='19.2s'\nlink=[{},{}]\ngroup=[{{name='g',from='a',to='c',rtt='10us',long_lived=[{{count=30,start='19s'}}]}}]",
        link("a", "b"),
        link("b", "c")
    );
    let ((expected, alone), (tables, together)) =
        (run_on(&text, "sequential", 1), run_on(&text, "optimistic", 2));
    assert!(tables == expected && together.events == alone.events && together.threads == 2);
    assert!(together.efficiency > 0.05, "{together:?}");
}

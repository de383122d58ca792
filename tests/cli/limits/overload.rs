//! A run that is too large for the memory ends with an error, whether that is known at its start or not.

use super::{
    NET, SMALL_MEMORY, assert_fits, assert_refused, assert_refused_within, numbered, with_scenarios,
};
use crate::support::Sandbox;

#[test]
fn flows_that_pile_up_end_the_run() {
    let sandbox = with_scenarios();
    sandbox.write("many.csv", format!("start,bytes\n{}", "0,1000000\n1,1000000\n".repeat(500)));
    for arguments in [
        "replay many.csv --capacity 1Mbps --growth 300",
        "replay farm.toml --set group.users.count=200000",
        "replay farm.toml --set group.users.count=500000 --engine flow",
    ] {
        assert_refused_within(SMALL_MEMORY, &sandbox, arguments, "flows open faster than they end");
    }
}

#[test]
fn copies_that_pile_up_end_the_run() {
    let sandbox = with_scenarios();
    sandbox.write("burst.csv", format!("start,bytes\n{}9,1\n", "0,1000\n".repeat(10_000)));
    let arguments = "predict burst.csv --capacity 1Tbps --growth 1000";
    assert_refused_within(SMALL_MEMORY, &sandbox, arguments, "burst.csv: out of memory at");
}

/// Each table doubles at sizes of its own, so one limit would try only a few of them.
#[track_caller]
fn assert_packets_end_the_run(sandbox: &Sandbox, arguments: &str) {
    for memory in (300_000..=660_000).step_by(60_000) {
        assert_refused_within(memory, sandbox, arguments, "too many packets");
    }
}

#[test]
fn segments_that_pile_up_end_the_run() {
    const WINDOWS: &str = "--set group.long_lived.count=100 --set tcp.initial_window=2000000 --set tcp.max_window=2000000";
    let sandbox = with_scenarios();
    let onward = "[[link]]\nfrom = 'b'\nto = 'c'\ncapacity = '10Mbps'\n";
    sandbox.write("two.toml", [NET, onward].concat());
    for sync in ["sequential", "conservative", "optimistic"] {
        let run = "replay two.toml --set group.to=c --set link.delay=10ms --threads 2";
        assert_packets_end_the_run(&sandbox, &format!("{run} --sync {sync} {WINDOWS}"));
    }
}

#[test]
fn datagrams_that_pile_up_end_the_run() {
    let sandbox = with_scenarios();
    sandbox.write("udp.csv", "start,bytes,protocol,duration\n0,1e11,udp,0.01\n1,1,tcp,1\n");
    assert_packets_end_the_run(&sandbox, "replay udp.csv --capacity 1Gbps");
}

#[test]
fn a_queue_that_outgrows_the_memory_ends_the_run() {
    for queue in ["droptail", "codel"] {
        let run = "replay net.toml --set link.buffer=1000000000p --set group.udp=[{rate='1Tbps'}]";
        assert_packets_end_the_run(&with_scenarios(), &format!("{run} --set link.queue={queue}"));
    }
}

#[test]
fn too_low_a_limit_is_refused_at_once() {
    assert_refused_within(200_000, &with_scenarios(), "replay net.toml", "about 300 MB");
}

#[test]
fn fewer_threads_run_where_the_limit_has_no_room_for_all() {
    // Long enough for a run to look at what is left.
    const RUN: &str = "net.toml --set link.capacity=200Mbps --set group.long_lived.count=10 --set duration=30s --threads 200";
    for memory in [300_000, 500_000, 1_000_000] {
        for command in ["replay", "sweep --replay --vary queue=droptail,codel,red,pie"] {
            assert_fits(memory, &with_scenarios(), &format!("{command} {RUN}"));
        }
    }
}

#[test]
fn datagrams_faster_than_the_clock_are_refused() {
    let arguments = "replay net.toml --set group.udp=[{rate='1000Tbps',packet_size='29B'}]";
    assert_refused(&with_scenarios(), arguments, "faster than the clock");
}

fn with_groups(count: usize) -> String {
    let group = "[[group]]\nname = 'g#'\nfrom = 'a'\nto = 'b'\nlong_lived = [{ count = 1 }]\n";
    [NET, &numbered(group, count)].concat()
}

#[test]
fn every_engine_checks_its_memory_first() {
    let sandbox = with_scenarios();
    sandbox.write("groups.toml", with_groups(200));
    for arguments in [
        "replay net.toml --engine flow --set group.long_lived.count=10000000",
        "replay groups.toml --engine flow --set interval=100us",
        "replay groups.toml --engine fluid --set interval=100us",
    ] {
        assert_refused(&sandbox, arguments, ".toml: it needs about");
    }
}

#[test]
fn the_summary_of_many_groups_fits() {
    let sandbox = with_scenarios();
    sandbox.write("groups.toml", with_groups(12_000));
    assert_fits(SMALL_MEMORY, &sandbox, "replay groups.toml --set duration=1s --json");
}

#[test]
fn routes_of_too_many_hops_are_refused() {
    let link = |n: u32| format!("[[link]]\nfrom = 'n{n}'\nto = 'n{}'\ncapacity = '1Mbps'\n", n + 1);
    let groups = numbered("[[group]]\nname = 'g#'\nfrom = 'n0'\nto = 'n5000'\n", 2001);
    let sandbox = with_scenarios();
    sandbox.write("chain.toml", (0..5000).map(link).collect::<String>() + &groups);
    assert_refused(&sandbox, "replay chain.toml", "over ten million hops");
}

//! Traffic is replayed when it was really sent.

use crate::support::{Sandbox, assert_near, number};
use crate::traffic::{Dice, EPOCH, capture, table};

const LINK: &str = "--capacity 100Mbps --rtt 20ms";

fn peak(rates: &[f64]) -> f64 {
    rates.iter().copied().fold(0.0, f64::max)
}

/// A row for each 5 s of a flow, as a collector prints records.
fn records(protocol: &str, flows: &[Vec<f64>]) -> String {
    let each = flows
        .iter()
        .zip(2000..)
        .flat_map(|(rates, port)| rates.iter().zip(0..).map(move |(rate, n)| (port, n, rate)));
    table("ts,td,sa,da,sp,dp,pr,flg,ipkt,ibyt", each, |(port, n, rate)| {
        let packets = (rate * 5.0 / 8.0 / 1500.0) as u64;
        let start = EPOCH + 5.0 * f64::from(n) + f64::from(port - 2000) * 0.013;
        format!(
            "{start},5,10.0.0.1,192.0.2.1,{port},80,{protocol},...AP...,{packets},{}",
            1500 * packets
        )
    })
}

/// Rates that change every 5 s, for a minute.
#[test]
fn on_an_ample_link_the_load_in_each_window_follows_the_traces() {
    for seed in 0..4 {
        let (sandbox, mut dice) = (Sandbox::new(), Dice::new(seed));
        let mut rates = || Vec::from_iter((0..12).map(|_| 1e6 * dice.between(0.5, 2.0).powi(3)));
        let flows = [rates(), rates(), rates()];
        let times = (0..12).zip(&flows[0]).flat_map(|(n, rate)| {
            let count = (5.0 * rate / 1e4) as u32;
            (0..count)
                .map(move |packet| 5.0 * (f64::from(n) + f64::from(packet) / f64::from(count)))
        });
        sandbox.write("udp.pcap", capture(times));
        sandbox.write("udp.csv", records("UDP", &flows));
        sandbox.write("tcp.csv", records("TCP", &flows));
        sandbox.run("ingest tcp.csv -o table.csv");
        for (trace, flags, count) in [
            ("udp.pcap", "", 1),
            ("udp.pcap", " --engine flow", 1),
            ("udp.csv", "", 3),
            ("udp.csv", " --alpha 0.5", 3),
            ("tcp.csv", "", 3),
            ("table.csv", "", 3),
        ] {
            sandbox.run(&format!("predict {trace} {LINK}{flags} -o out"));
            let replayed = sandbox.throughput("out");
            for (n, window) in replayed.chunks_exact(5).enumerate() {
                let (right, got) = (
                    flows[..count].iter().map(|rates| rates[n]).sum::<f64>(),
                    window.iter().sum::<f64>() / 5.0,
                );
                let room = 0.03 * right + 1e5;
                assert!(
                    (got - right).abs() < room,
                    "seed {seed}, {trace}{flags}, window {n}: {got}, not {right}"
                );
            }
            if flags.is_empty() {
                assert_eq!(sandbox.table("out/flows.parquet").0.num_rows(), count);
            }
        }
    }
}

#[test]
fn inspect_a_window_slices_and_growth_all_heed_a_flows_bursts() {
    let sandbox = Sandbox::new();
    // 10 Mb/s for 4 s in every 20.
    let times = (0..5)
        .flat_map(|burst| (0..4000).map(move |n| 20.0 * f64::from(burst) + f64::from(n) / 1000.0));
    sandbox.write("vpn.pcap", capture(times));
    let load = &sandbox.json("inspect vpn.pcap")["load"]["client>server"];
    assert_near(peak(&Vec::from_iter(load.as_array().unwrap().iter().map(number))), 9.776e6, 0.01);
    assert_near(
        number(&sandbox.json("inspect vpn.pcap --from 62s")["payload_bytes"]),
        6000.0 * 1222.0,
        0.01,
    );
    for (flags, rate) in [("", 10e6), (" --slices 8", 10e6), (" --growth 1.5", 15e6)] {
        sandbox.run(&format!("predict vpn.pcap {LINK}{flags} -o out"));
        let rates = sandbox.throughput("out");
        assert_near(peak(&rates), rate, 0.05);
        assert!(peak(&rates[46..58]) < 1e5, "{flags}");
    }
}

#[test]
fn a_tables_streams_keep_their_rate() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    let streams = Vec::from_iter(
        (0..30)
            .map(|_| (dice.between(0.0, 60.0), dice.between(20.0, 45.0), dice.between(3e5, 6e5))),
    );
    let row = |(start, length, rate): &(f64, f64, f64)| {
        format!("{start},{length},{}", (length * rate / 8.0) as u64)
    };
    sandbox.write("streams.csv", table("start,duration,bytes", &streams, row));
    sandbox.run(&format!("predict streams.csv {LINK} -o out"));
    let at = |time: f64| {
        streams
            .iter()
            .filter(|(start, length, _)| (*start..start + length).contains(&time))
            .map(|stream| stream.2)
            .sum()
    };
    let right = peak(&Vec::from_iter((0..100).map(|time| at(f64::from(time) + 0.5))));
    assert_near(peak(&sandbox.throughput("out")), 1.036 * right, 0.08);
}

#[test]
fn a_tables_flows_that_the_link_held_back_speed_up_with_it() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(2));
    let mut flows =
        Vec::from_iter((0..30).map(|_| (dice.between(0.0, 60.0), dice.between(1e6, 2e6) as u64)));
    flows.sort_by(|one, other| one.0.total_cmp(&other.0));
    sandbox.write(
        "plain.csv",
        table("start,bytes", &flows, |(start, bytes)| format!("{start},{bytes}")),
    );
    sandbox.run("predict plain.csv --capacity 4Mbps --rtt 40ms --set duration=200s -o narrow");
    let row = |((start, bytes), fct): (&(f64, u64), Option<f64>)| {
        format!("{start},{bytes},{}", fct.unwrap())
    };
    sandbox.write(
        "timed.csv",
        table("start,bytes,duration", flows.iter().zip(sandbox.fcts("narrow")), row),
    );
    sandbox.run("predict timed.csv --capacity 40Mbps --rtt 40ms -o wide");
    let [narrow, wide] = ["narrow", "wide"].map(|run| sandbox.metric(run, "all", "fct_p50"));
    assert!(narrow > 10.0 && wide < 1.5, "{narrow} {wide}");
}

#[test]
fn only_the_period_that_was_observed_in_full_is_replayed() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(3));
    let usual = Vec::from_iter(
        dice.web(10e6, [1000.0, 1030.0]).into_iter().map(|(start, bytes)| (start, 0.1, bytes)),
    );
    let mut few = |flow: fn(f64, f64) -> (f64, f64)| {
        Vec::from_iter(
            (0..5)
                .map(|_| flow(dice.between(1000.0, 1030.0), dice.between(100.0, 900.0)))
                .map(|(start, length)| (start, length, 5000)),
        )
    };
    let others = [
        vec![],
        few(|end, age| (end - age, age)),
        few(|start, length| (start, length)),
        few(|time, shift| (time + shift * (time - 1015.0).signum(), 0.1)),
    ];
    let loads = others.map(|others| {
        let row =
            |(start, length, bytes): (f64, f64, u64)| format!("{},{length},{bytes}", EPOCH + start);
        sandbox.write(
            "flows.csv",
            table("start,duration,bytes", [usual.clone(), others].concat(), row),
        );
        assert!(
            number(&sandbox.json("ingest flows.csv -o flows.parquet")["flows"])
                >= usual.len() as f64
        );
        let summary = sandbox.run(&format!("predict flows.parquet {LINK} -o out"));
        assert!(
            summary.contains("from 2023-11-14 22:30:00 UTC")
                || summary.contains("from 2023-11-14 22:29:59 UTC"),
            "{summary}"
        );
        sandbox.metric("out", "all", "goodput")
    });
    loads.into_iter().for_each(|load| assert_near(load, loads[0], 0.02));
    sandbox.run(&format!("predict flows.parquet {LINK} --from 0s -o out"));
    assert!(sandbox.metric("out", "all", "goodput") < loads[0] / 5.0);
}

#[test]
fn starts_that_were_rounded_are_spread_but_a_burst_by_design_is_not() {
    let sandbox = Sandbox::new();
    let flows = Dice::new(4).web(6e6, [0.0, 300.0]);
    let fct = |start: &dyn Fn(f64) -> f64, flags: &str| {
        sandbox.write(
            "flows.csv",
            table("start,bytes", &flows, |&(time, bytes)| format!("{},{bytes}", start(time))),
        );
        sandbox.run(&format!("predict flows.csv --capacity 10Mbps --rtt 20ms{flags} -o out"));
        sandbox.metric("out", "all", "fct_mean")
    };
    let right = fct(&|time| time, "");
    assert_near(fct(&f64::floor, ""), right, 0.1);
    assert_near(fct(&|time| EPOCH + 0.25 + 60.0 * (time / 60.0).floor(), ""), right, 0.15);
    assert!(fct(&f64::floor, " --set traffic.spread_starts=false") > 2.0 * right);
    sandbox.write("once.csv", table("start,bytes", 0..200, |n| format!("{},1000", 3 * (n / 199))));
    assert!(sandbox.json("inspect once.csv")["period"].is_null());
    sandbox.write("incast.csv", table("start,bytes", 0..200, |n| format!("{},1000", n / 20)));
    sandbox.run(&format!("predict incast.csv {LINK} -o out"));
    assert_eq!(sandbox.table("out/flows.parquet").sum("start"), 900.0);
}

#[test]
fn a_sender_is_no_faster_than_its_host_unless_the_links_reach_it() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", "start,bytes,duration,max_rate\n0,50000000,,\n0.5,50000000,0.02,\n");
    let seconds = |network: &str| {
        sandbox.run(&format!("predict {network} --set duration=1s -o out"));
        sandbox.fcts("out").into_iter().map(Option::unwrap).collect::<Vec<_>>()
    };
    let at_10g = 50e6 * 8.0 * 1.036 / 10e9;
    let usual = seconds("flows.csv --capacity 100Gbps --rtt 100us");
    assert_near(usual[0], at_10g, 0.05);
    assert_near(usual[1], 0.02, 0.08);
    assert_near(
        seconds("flows.csv --capacity 100Gbps --rtt 100us --set traffic.host_rate=1Gbps")[0],
        10.0 * at_10g,
        0.05,
    );
    sandbox.write("rack.toml", "traffic.flows='flows.csv'\nlink=[{from='a',to='b',capacity='100Gbps',delay='10us'}]\ngroup=[{name='g',from='a',to='b'}]");
    assert_near(seconds("rack.toml")[0], at_10g / 10.0, 0.1);
}

#[test]
fn growth_multiplies_flows_that_last_all_through_and_each_group_may_have_its_own() {
    let sandbox = Sandbox::new();
    let web = table(
        "start,bytes,duration,protocol,dst_port",
        Dice::new(5).web(5e6, [0.0, 40.0]),
        |(start, bytes)| format!("{start},{bytes},,tcp,80"),
    );
    sandbox.write("flows.csv", web + &"0,8000000,40,udp,5004\n".repeat(3));
    sandbox.write("net.toml", "traffic.flows='flows.csv'\nlink=[{from='a',to='b',capacity='200Mbps'}]\n\
        group=[{name='web',from='a',to='b',default=true},{name='tv',from='a',to='b',match={port=5004}}]");
    let loads = |flags: &str| {
        sandbox.run(&format!("predict net.toml{flags} -o out"));
        ["web", "tv"].map(|group| sandbox.metric("out", group, "goodput"))
    };
    let today = loads("");
    for (flags, factors) in [
        (" --growth 2.4", [2.4, 2.4]),
        (" --growth 1.5 --set group.tv.growth=2.2", [1.5, 3.3]),
        (" --set group.tv.growth=0.5", [1.0, 0.5]),
    ] {
        let grown = loads(flags);
        (0..2).for_each(|group| assert_near(grown[group] / today[group], factors[group], 0.03));
    }
}

#[test]
fn a_lone_flow_takes_its_ideal_time_over_many_hops() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "flows.csv",
        "start,bytes,reverse_bytes\n0.1,1400,0\n0.2,10000,0\n0.3,300,30000\n0.4,300000,0\n",
    );
    for (capacity, delay) in [("10Gbps", "2us"), ("100Mbps", "1ms")] {
        let link = |n: u32| {
            format!(
                "[[link]]\nfrom='n{n}'\nto='n{}'\ncapacity='{capacity}'\ndelay='{delay}'\nbuffer='300p'\n",
                n + 1
            )
        };
        sandbox.write("net.toml", format!("duration='1s'\ntraffic.flows='flows.csv'\n{}[[group]]\nname='g'\nfrom='n0'\nto='n5'", String::from_iter((0..5).map(link))));
        sandbox.run("predict net.toml -o out");
        let flows = sandbox.table("out/flows.parquet");
        for (fct, ideal) in flows.numbers("fct").into_iter().zip(flows.numbers("ideal_fct")) {
            assert_near(ideal.unwrap(), fct.unwrap(), 0.05);
        }
    }
}

#[test]
fn a_collectors_file_keeps_its_last_seconds_and_the_load_of_the_flows_that_outlast_it() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(6));
    let web = [dice.web(1e6, [100.0, 160.0]), dice.web(10e6, [155.0, 160.0])].concat();
    let web = table("start,duration,bytes,protocol", web, |(start, bytes)| {
        format!("{},0.1,{bytes},tcp", EPOCH + start)
    });
    // Ten streams of 200 kb/s, with a record for each 30 s.
    let streams = (0..20).map(|n| format!("{},30,750000,udp\n", EPOCH + 71.5 + 3.0 * f64::from(n)));
    sandbox.write("flows.csv", web + &String::from_iter(streams));
    sandbox.run(&format!("predict flows.csv {LINK} --set warmup=0s -o out"));
    assert_near(sandbox.metric("out", "all", "goodput"), 3e6 + 10e6 / 12.0, 0.06);
    assert!(peak(&sandbox.throughput("out")) > 10e6);
}

#[test]
fn a_sender_that_mostly_paces_itself_is_not_taken_to_fill_the_link_when_it_is_busiest() {
    let sandbox = Sandbox::new();
    let rates = Vec::from_iter((0..12).map(|n| if n == 6 || n == 7 { 20e6 } else { 1e6 }));
    sandbox.write("tcp.csv", records("TCP", &[rates]));
    sandbox.run(&format!("predict tcp.csv {LINK} -o out"));
    assert_near(peak(&sandbox.throughput("out")), 20e6, 0.05);
}

#[test]
fn a_stray_early_date_does_not_lengthen_a_table_without_durations() {
    let sandbox = Sandbox::new();
    let rows = (0..1000).map(|row| {
        format!("2024-03-31 00:59:{:09.6},20000\n", 0.000_137 + f64::from(row) * 0.020_003)
    });
    sandbox.write(
        "stray.csv",
        format!("start,bytes\n1970-01-01 00:00:00.000000,900\n{}", String::from_iter(rows)),
    );
    let run = sandbox.json("predict stray.csv --capacity 20Mbps --rtt 30ms -o out");
    let length = run["trace"]["length"].as_f64().unwrap();
    assert!((20.0..20.3).contains(&length), "{length}");
}

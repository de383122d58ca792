//! What the engines must agree on.

use super::*;
use crate::model::flow::{Flow, FlowOverrides, TCP, UDP};
use crate::model::outcome::FlowResult;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::exchange::Exchanges;

#[test]
fn quic_with_exchanges_waits_for_no_second_handshake() {
    let text = r#"
        duration = "10s"
        warmup = "0s"
        link = [{ from = "a", to = "b", capacity = "1Gbps", buffer = "100p" }]
        group = [{ name = "g", from = "a", to = "b", rtt = "100ms" }]
    "#;
    let mut scenario = Scenario::from_text(text).unwrap();
    let saved_round_trips = [Engine::Packet, Engine::Flow, Engine::Transfer].map(|engine| {
        scenario.engines.chosen = engine;
        let [tcp, quic] = [TCP, UDP].map(|protocol| {
            let exchanges = Exchanges::parse("0:1200:0:1200 0:300:0:1000").unwrap();
            let flow = Flow {
                protocol,
                is_quic: protocol == UDP,
                reverse_bytes: 2200,
                own: FlowOverrides { exchanges, ..FlowOverrides::default() },
                ..Flow::new(1.0, 1500)
            };
            let mut results: Vec<FlowResult> = Vec::new();
            run(&mut Workload::new(&scenario, Box::new([Ok(flow)].into_iter())), &mut results)
                .unwrap();
            [results[0].fct.unwrap(), results[0].ideal_fct.unwrap()]
        });
        [0, 1].map(|time| ((tcp[time] - quic[time]) / 0.1).round())
    });
    assert_eq!(saved_round_trips, [[1.0; 2]; 3]);
}

#[test]
fn each_direction_of_a_link_has_its_own_capacity_and_delay() {
    let text = r#"
        duration = "30s"
        link = [{ from = "a", to = "b", capacity = "12Mbps", delay = "10ms", buffer = "200p" }]
        group = [{ name = "g", from = "a", to = "b" }]
    "#;
    let mut scenario = Scenario::from_text(text).unwrap();
    let back = &mut scenario.links[DirectedLinkId::forward(0).reversed()];
    (back.capacity.0, back.delay.0) = (3e6, 0.09);
    for engine in [Engine::Packet, Engine::Flow, Engine::Transfer] {
        scenario.engines.chosen = engine;
        let fct = |bytes, reverse_bytes| {
            let (flow, mut results) = (Flow { reverse_bytes, ..Flow::new(0.0, bytes) }, Vec::new());
            run(&mut Workload::new(&scenario, Box::new([Ok(flow)].into_iter())), &mut results)
                .unwrap();
            results[0].fct.unwrap()
        };
        // 48 Mb take 4 s there and 16 s back, and a handshake and a request two round trips of 100 ms.
        let times = [fct(6_000_000, 0), fct(0, 6_000_000), fct(100, 100)];
        let mut pairs = times.into_iter().zip([4.0..6.0, 16.0..19.0, 0.19..0.32]);
        assert!(pairs.all(|(time, range)| range.contains(&time)), "{engine:?}: {times:?}");
    }
}

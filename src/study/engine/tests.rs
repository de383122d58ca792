//! What the engines must agree on.

use super::*;
use crate::model::flow::{Flow, FlowOverrides, TCP, UDP};
use crate::model::outcome::FlowResult;
use crate::model::scenario::Scenario;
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

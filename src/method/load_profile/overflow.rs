//! A buffer far below the bandwidth-delay product overflows in bursts long before its link is full.
//! Flows that heed loss then keep a small window, and the big ones linger.

use crate::model::scenario::Scenario;
use crate::sim::fluid_network::FluidNetwork;

/// As a share of the bandwidth-delay product. A larger buffer loses little until its link is full.
const SMALL_BUFFER: f64 = 0.2;
/// A window leaves in about so many bursts.
const BURSTS: f64 = 1.5;
/// Above this utilization it is sharing, and not bursts, that limits a flow.
const FULL: f64 = 0.9;
/// The weight of the latest step in the mean utilization.
const GAIN: f64 = 0.1;

pub(super) struct Overflow {
    /// By hop: the room in packets, if it is small, and the recent utilization.
    hops: Vec<(Option<f64>, f64)>,
}

impl Overflow {
    /// `buffering` is each hop's room, as a share of its bandwidth-delay product.
    pub fn new(scenario: &Scenario, network: &FluidNetwork, buffering: &[f64]) -> Self {
        let size = scenario.tcp.packet_size();
        // Long-lived flows and BBR fill a link whatever it loses.
        let backs_off =
            scenario.long_lived_flows() == 0 && network.routes.iter().all(|route| route.heeds_loss);
        let hops = scenario.hops().zip(buffering).map(|(hop, &share)| {
            let packets = scenario.links[hop].room(size) / f64::from(size);
            ((backs_off && share < SMALL_BUFFER).then_some(packets), 0.0)
        });
        Self { hops: hops.collect() }
    }

    pub fn observe(&mut self, hop: usize, utilization: f64) {
        self.hops[hop].1 += GAIN * (utilization - self.hops[hop].1);
    }

    /// By hop, in segments.
    pub fn windows(&self) -> impl Iterator<Item = f64> {
        self.hops.iter().map(|&(packets, load)| match packets {
            Some(packets) if load > 0.1 => window(packets * BURSTS, load.min(FULL)),
            _ => f64::INFINITY,
        })
    }
}

/// Bursts of b packets overflow with a chance of about exp(-2 (1 - load) / load * packets / b), by the
/// diffusion approximation, and TCP keeps a window of sqrt(1.5 / chance) (Mathis and others, 1997).
fn window(packets: f64, load: f64) -> f64 {
    let product = 2.0 * (1.0 - load) / load * packets;
    (0..4).fold(product, |window, _| product / libm::log(window * window / 1.5).max(2.0)).max(2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_is_where_the_two_laws_agree() {
        let (packets, load) = (600.0, 0.8);
        let chance = libm::exp(-2.0 * (1.0 - load) / load * packets / window(packets, load));
        assert!((window(packets, load) / (1.5 / chance).sqrt() - 1.0).abs() < 0.05);
        assert!(window(packets, 0.5) > 3.0 * window(packets, load));
    }
}

//! The rules of `rounds`, against the figures of their RFCs and papers.

use crate::base::scale::Scaling;
use crate::base::units::{Clock, Instant, Span};
use crate::protocol::transport::congestion::{Ack, Algorithm, CongestionEvent, Controller, Window};

/// One flow past slow start, alone on a path with a round trip of 100 ms when it holds up to `pipe` segments.
struct Flow {
    controller: Controller,
    window: Window,
    seconds: f64,
    pipe: f64,
}

impl Flow {
    fn new(name: &str, size: f64) -> Self {
        let algorithm = Algorithm::named(name, Scaling::NONE).unwrap();
        let controller = Controller::new(algorithm, Clock::at_speed(1.0));
        let mut flow = Self {
            controller,
            window: Window { cwnd: size, ssthresh: 0.0 },
            seconds: 0.0,
            pipe: f64::INFINITY,
        };
        flow.hear(0.1, 0);
        flow
    }

    fn hear(&mut self, rtt: f64, delivered: u32) -> Ack {
        let (now, rtt) = (Instant((self.seconds * 1e12) as u64), Some(Span((rtt * 1e12) as u64)));
        let ack = Ack { now, delivered, rtt, ..Ack::default() };
        self.controller.on_ack(ack, &mut self.window);
        ack
    }

    fn ack(&mut self) {
        let rtt = 0.1 * (self.window.cwnd / self.pipe).max(1.0);
        self.seconds += rtt / self.window.cwnd;
        let ack = self.hear(rtt, 1);
        self.controller.grow(ack, &mut self.window);
    }

    /// The window after so many round trips.
    fn rounds(&mut self, count: u32) -> f64 {
        for _ in 0..count {
            (0..self.window.cwnd.round() as u32).for_each(|_| self.ack());
        }
        self.window.cwnd
    }

    fn lose(&mut self) -> f64 {
        self.controller.on_congestion_event(CongestionEvent::Loss, &mut self.window);
        self.window.cwnd = self.window.ssthresh;
        self.window.cwnd
    }

    /// With one segment in `period` lost, once it has settled.
    fn mean_window(mut self, period: u32) -> f64 {
        let mut settled = 0.0;
        for cycle in 0..30 {
            settled = if cycle == 20 { self.seconds } else { settled };
            self.lose();
            (0..period).for_each(|_| self.ack());
        }
        10.0 * f64::from(period) * 0.1 / (self.seconds - settled)
    }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value / expected - 1.0).abs() <= share, "{value} is not {expected}");
}

#[test]
fn at_a_small_window_all_but_fast_are_reno() {
    for name in ["highspeed", "compound", "scalable", "htcp", "bic"] {
        let mut flow = Flow::new(name, 12.0);
        assert_eq!((flow.lose(), flow.rounds(5).round()), (6.0, 11.0), "{name}");
    }
}

#[test]
fn highspeed_has_the_table_and_the_response_function_of_its_rfc() {
    for (window, gain, decrease) in
        [(118.0, 2.0, 0.44), (1058.0, 8.0, 0.33), (10_661.0, 30.0, 0.21), (83_000.0, 71.0, 0.1)]
    {
        assert_eq!((Flow::new("highspeed", window).rounds(1) - window).round(), gain);
        assert_near(1.0 - Flow::new("highspeed", window).lose() / window, decrease, 0.025);
    }
    // The mean window is 0.12 / p^0.835.
    assert_near(Flow::new("highspeed", 300.0).mean_window(10_000), 263.0, 0.05);
    assert_near(Flow::new("highspeed", 2000.0).mean_window(100_000), 1795.0, 0.05);
}

#[test]
fn scalable_makes_up_a_loss_in_the_same_time_at_any_window() {
    // ln(1 / 0.875) / ln(1.01) is 13.4 round trips.
    for window in [800.0, 40_000.0] {
        let mut flow = Flow::new("scalable", window);
        assert_eq!(flow.lose(), 0.875 * window);
        assert!(flow.rounds(13) < window && flow.rounds(1) > window);
    }
}

#[test]
fn compound_has_its_response_function_and_gives_way_to_a_queue() {
    // The mean window is 0.255 / p^0.8.
    assert_near(Flow::new("compound", 500.0).mean_window(10_000), 404.0, 0.05);
    assert_near(Flow::new("compound", 3000.0).mean_window(100_000), 2552.0, 0.05);
    let mut flow = Flow { pipe: 1000.0, ..Flow::new("compound", 400.0) };
    assert_eq!(flow.lose(), 200.0);
    flow.rounds(80);
    let mean = (0..200).map(|_| flow.rounds(1)).sum::<f64>() / 200.0;
    assert!((1000.0..1040.0).contains(&mean), "{mean}");
    // Once Reno's part alone fills the path, it gains what Reno does.
    let full = flow.rounds(700);
    assert_near(flow.rounds(50) - full, 50.0, 0.01);
}

#[test]
fn fast_keeps_alpha_segments_queued_and_tunes_that_to_its_rate() {
    for (name, pipe, alpha) in [
        ("fast", 500.0, 200.0),
        ("fast-at", 100.0, 8.0),
        ("fast-at", 500.0, 20.0),
        ("fast-at", 3000.0, 200.0),
    ] {
        let mut flow = Flow { pipe, ..Flow::new(name, 50.0) };
        assert_eq!(flow.lose(), 25.0);
        assert_near(flow.rounds(400) - pipe, alpha, 0.01);
    }
    // It at most doubles, and on an empty path gains gamma times alpha.
    let mut flow = Flow::new("fast", 25.0);
    assert_eq!([1, 1, 1].map(|count| flow.rounds(count).round()), [50.0, 100.0, 200.0]);
    assert_near(flow.rounds(1), 300.0, 0.01);
}

#[test]
fn htcp_speeds_up_after_a_second_and_backs_off_by_what_was_queued() {
    let mut flow = Flow::new("htcp", 2000.0);
    assert_eq!((flow.lose(), flow.rounds(10).round()), (1000.0, 1010.0));
    // Forty rounds of 1 + 10 t + t^2 / 4, with t from 0 to 3.9 s.
    assert_near(flow.rounds(40) - 1010.0, 40.0 + 780.0 + 51.35, 0.01);
    for (limit, beta) in [(1100.0, 0.8), (1500.0, 1.0 / 1.5), (3000.0, 0.5)] {
        let (mut flow, mut left) = (Flow { pipe: 1000.0, ..Flow::new("htcp", 900.0) }, 0.0);
        for _ in 0..6 {
            while flow.window.cwnd < limit {
                flow.ack();
            }
            left = flow.lose();
        }
        assert_near(left / limit, beta, 0.01);
    }
}

#[test]
fn bic_climbs_halves_the_gap_and_then_probes() {
    let mut flow = Flow::new("bic", 1024.0);
    assert_eq!(flow.lose(), 896.0);
    assert_eq!(
        [1, 1, 1, 1, 1, 1].map(|count| flow.rounds(count).round()),
        [928.0, 960.0, 992.0, 1008.0, 1016.0, 1020.0]
    );
    while flow.rounds(1) <= 1024.0 {}
    let beyond = [1, 1, 1, 1, 1, 1, 1].map(|count| (flow.rounds(count) - 1024.0).round());
    assert_eq!(beyond, [1.0, 3.0, 7.0, 15.0, 31.0, 63.0, 95.0]);
    // After losing ground, it aims at the middle of 800 and 700.
    flow.window.cwnd = 800.0;
    assert_eq!((flow.lose(), flow.rounds(9).round()), (700.0, 750.0));
}

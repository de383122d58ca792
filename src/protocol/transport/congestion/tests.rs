//! The controllers alone, against the figures of their RFCs. BBR needs a path, and is tested in the engine.

use super::dctcp::DctcpSettings;
use super::*;
use crate::base::units::{Clock, Instant, Span};

fn controller(algorithm: Algorithm) -> Controller {
    Controller::new(algorithm, Clock::at_speed(1.0))
}

/// The mean window when one segment in `period` is lost, after it has settled from `start`.
fn mean_cubic_window(rtt: Span, period: u64, start: f64) -> f64 {
    let (mut cubic, mut window) = (
        controller(Algorithm::Cubic(CubicSettings::default())),
        Window { cwnd: start, ssthresh: 0.0 },
    );
    let (mut now, mut settled) = (Instant::START, Instant::START);
    for cycle in 0..30 {
        // The tables leave out fast convergence, which needs the last plateau.
        cubic.on_restart();
        cubic.on_congestion_event(CongestionEvent::Loss, &mut window);
        (window.cwnd, settled) = (window.ssthresh, if cycle == 20 { now } else { settled });
        for _ in 0..period {
            now = now + Span((rtt.0 as f64 / window.cwnd) as u64);
            cubic.grow(Ack { now, delivered: 1, srtt: rtt, ..Ack::default() }, &mut window);
        }
    }
    10.0 * period as f64 * rtt.0 as f64 / (now - settled).0 as f64
}

#[test]
fn cubic_has_the_response_function_of_its_rfc() {
    // Tables 1 and 2. At the shorter round trip it is as fast as Reno.
    for (milliseconds, period, expected) in [
        (100, 100, 12.0),
        (100, 10_000, 187.0),
        (100, 100_000, 1054.0),
        (10, 10_000, 120.0),
        (10, 100_000, 379.0),
    ] {
        let mean = mean_cubic_window(Span::millis(milliseconds), period, 1.1 * expected);
        assert!((mean / expected - 1.0).abs() < 0.06, "{mean} is not {expected}");
    }
}

#[test]
fn cubic_levels_off_lower_after_losing_ground() {
    let plateau = |windows: &[f64]| {
        let (mut cubic, mut window) =
            (controller(Algorithm::Cubic(CubicSettings::default())), Window::default());
        for &size in windows {
            window.cwnd = size;
            cubic.on_congestion_event(CongestionEvent::Loss, &mut window);
        }
        window.cwnd = window.ssthresh;
        let rtt = Span::millis(100);
        let sizes: Vec<f64> = (0..120)
            .map(|round| {
                let ack = Ack {
                    now: Instant(round * rtt.0),
                    delivered: window.cwnd as u32,
                    srtt: rtt,
                    ..Ack::default()
                };
                cubic.grow(ack, &mut window);
                window.cwnd
            })
            .collect();
        sizes.windows(2).skip(1).min_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap()[0]
            .round()
    };
    assert_eq!((plateau(&[1000.0]), plateau(&[1200.0, 1000.0])), (1000.0, 850.0));
}

/// The window at which slow start ends, with ACKs `gap` microseconds apart and a round trip of 40 ms
/// that is `growth` longer from the third round on.
fn hystart_exit(gap: u64, growth: u64) -> f64 {
    let (mut cubic, mut window) = (
        controller(Algorithm::Cubic(CubicSettings::default())),
        Window { cwnd: 10.0, ssthresh: f64::INFINITY },
    );
    let mut acked = 0;
    for round in 0..6 {
        let (count, start) = (window.cwnd as u32, Instant::START + Span::millis(1000 * round));
        let (next, rtt) = (acked + count, Span::millis(40 + if round >= 2 { growth } else { 0 }));
        for index in 0..u64::from(count) {
            acked += 1;
            let ack = Ack {
                now: start + Span(index * gap * 1_000_000),
                acked,
                next,
                delivered: 1,
                rtt: Some(rtt),
                ..Ack::default()
            };
            cubic.on_ack(ack, &mut window);
            if !window.is_slow_start() {
                return window.cwnd;
            }
            cubic.grow(ack, &mut window);
        }
    }
    f64::INFINITY
}

#[test]
fn hystart_leaves_slow_start_on_a_train_of_half_a_round_trip_or_on_growing_delay() {
    // At 20 Mb/s the path holds 67 segments. The delay must grow by an eighth, in eight samples.
    assert_eq!(
        [hystart_exit(600, 0), hystart_exit(10, 6), hystart_exit(10, 4), hystart_exit(3000, 0)],
        [75.0, 48.0, f64::INFINITY, f64::INFINITY]
    );
}

#[test]
fn hystart_ends_one_slow_start_and_leaves_a_recovery_alone() {
    let mut cubic = controller(Algorithm::Cubic(CubicSettings::default()));
    let mut acked = 0;
    let mut threshold_after_round = |size: f64, rtt: u64| {
        let (mut window, next) = (Window { cwnd: size, ssthresh: 70.0 }, acked + 20);
        while acked < next {
            acked += 1;
            let rtt = Some(Span::millis(rtt));
            cubic.on_ack(Ack { acked, next, rtt, ..Ack::default() }, &mut window);
        }
        window.ssthresh
    };
    let rounds = [(20.0, 40), (40.0, 80), (20.0, 80)];
    assert_eq!(rounds.map(|(size, rtt)| threshold_after_round(size, rtt)), [70.0, 40.0, 70.0]);
}

#[test]
fn dctcp_cuts_by_half_the_share_of_marks_and_by_half_for_a_loss() {
    let mut dctcp = controller(Algorithm::Dctcp(DctcpSettings::default()));
    let left_after = |dctcp: &mut Controller, event| {
        let mut window = Window { cwnd: 1000.0, ssthresh: 0.0 };
        dctcp.on_congestion_event(event, &mut window);
        window.ssthresh
    };
    assert_eq!(left_after(&mut dctcp, CongestionEvent::Mark), 500.0);
    for acked in 1..20_000 {
        dctcp.on_ack(
            Ack {
                acked,
                next: acked + 99,
                delivered: 1,
                has_ece: acked % 5 == 0,
                ..Ack::default()
            },
            &mut Window::default(),
        );
    }
    assert_eq!(
        [CongestionEvent::Mark, CongestionEvent::Loss].map(|event| left_after(&mut dctcp, event)),
        [900.0, 500.0]
    );
}

#[test]
fn no_two_algorithms_share_a_name() {
    let names = std::collections::BTreeSet::from_iter(Algorithm::names());
    assert_eq!(names.len(), Algorithm::names().count());
}

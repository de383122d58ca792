//! The controllers alone, against the figures of their RFCs. BBR needs a path, and is tested in the engine.

use super::dctcp::DctcpSettings;
use super::*;
use crate::base::units::{Clock, Instant, Span};

fn controller(algorithm: Algorithm) -> Controller {
    Controller::new(algorithm, Clock::at_speed(1.0))
}

/// The mean window when one segment in `period` is lost, after it has settled from `start`.
fn mean_cubic_window(round_trip: Span, period: u64, start: f64) -> f64 {
    let (mut cubic, mut window) = (
        controller(Algorithm::Cubic(CubicSettings::STANDARD)),
        Window { size: start, threshold: 0.0 },
    );
    let (mut now, mut settled) = (Instant::START, Instant::START);
    for cycle in 0..30 {
        // The tables leave out fast convergence, which needs the last plateau.
        cubic.on_restart();
        cubic.on_signal(Signal::Loss, &mut window);
        (window.size, settled) = (window.threshold, if cycle == 20 { now } else { settled });
        for _ in 0..period {
            now = now + Span((round_trip.0 as f64 / window.size) as u64);
            cubic.grow(
                &Ack { now, delivered: 1, smoothed_round_trip: round_trip, ..Ack::default() },
                &mut window,
            );
        }
    }
    10.0 * period as f64 * round_trip.0 as f64 / (now - settled).0 as f64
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
            (controller(Algorithm::Cubic(CubicSettings::STANDARD)), Window::default());
        for &size in windows {
            window.size = size;
            cubic.on_signal(Signal::Loss, &mut window);
        }
        window.size = window.threshold;
        let round_trip = Span::millis(100);
        let sizes: Vec<f64> = (0..120)
            .map(|round| {
                let ack = Ack {
                    now: Instant(round * round_trip.0),
                    delivered: window.size as u32,
                    smoothed_round_trip: round_trip,
                    ..Ack::default()
                };
                cubic.grow(&ack, &mut window);
                window.size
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
        controller(Algorithm::Cubic(CubicSettings::STANDARD)),
        Window { size: 10.0, threshold: f64::INFINITY },
    );
    let mut acked = 0;
    for round in 0..6 {
        let (count, start) = (window.size as u32, Instant::START + Span::millis(1000 * round));
        let (next, round_trip) =
            (acked + count, Span::millis(40 + if round >= 2 { growth } else { 0 }));
        for index in 0..u64::from(count) {
            acked += 1;
            let ack = Ack {
                now: start + Span(index * gap * 1_000_000),
                acked,
                next,
                delivered: 1,
                round_trip: Some(round_trip),
                ..Ack::default()
            };
            cubic.observe(&ack, &mut window);
            if !window.is_slow_start() {
                return window.size;
            }
            cubic.grow(&ack, &mut window);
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
    let mut cubic = controller(Algorithm::Cubic(CubicSettings::STANDARD));
    let mut acked = 0;
    let mut threshold_after_round = |size: f64, round_trip: u64| {
        let (mut window, next) = (Window { size, threshold: 70.0 }, acked + 20);
        while acked < next {
            acked += 1;
            let round_trip = Some(Span::millis(round_trip));
            cubic.observe(&Ack { acked, next, round_trip, ..Ack::default() }, &mut window);
        }
        window.threshold
    };
    let rounds = [(20.0, 40), (40.0, 80), (20.0, 80)];
    assert_eq!(
        rounds.map(|(size, round_trip)| threshold_after_round(size, round_trip)),
        [70.0, 40.0, 70.0]
    );
}

#[test]
fn dctcp_cuts_by_half_the_share_of_marks_and_by_half_for_a_loss() {
    let mut dctcp = controller(Algorithm::Dctcp(DctcpSettings::STANDARD));
    let left_after = |dctcp: &mut Controller, signal| {
        let mut window = Window { size: 1000.0, threshold: 0.0 };
        dctcp.on_signal(signal, &mut window);
        window.threshold
    };
    assert_eq!(left_after(&mut dctcp, Signal::Mark), 500.0);
    for acked in 1..20_000 {
        dctcp.observe(
            &Ack {
                acked,
                next: acked + 99,
                delivered: 1,
                is_marked: acked % 5 == 0,
                ..Ack::default()
            },
            &mut Window::default(),
        );
    }
    assert_eq!(
        [Signal::Mark, Signal::Loss].map(|signal| left_after(&mut dctcp, signal)),
        [900.0, 500.0]
    );
}

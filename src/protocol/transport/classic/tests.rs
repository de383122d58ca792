//! Timelines of one sender or one receiver, in milliseconds.

use super::*;
use crate::base::ranges::Block;
use crate::base::units::{ByteTime, Delay, Instant};
use crate::protocol::transport::Stack;
use crate::protocol::transport::congestion::{Aimd, Binomial};
use crate::protocol::transport::{Segment, SegmentKind};

const TICKS_PER_MS: u64 = 1_000_000_000;

fn at(milliseconds: u64) -> Instant {
    Instant(milliseconds * TICKS_PER_MS)
}

impl Wire for Vec<Segment> {
    fn send(&mut self, segment: Segment) {
        self.push(segment);
    }
}

fn config(settings: &TcpSettings) -> Config {
    Config::new(settings, settings.algorithms[0].0, Clock::at_speed(1.0))
}

fn settings(algorithm: Algorithm) -> TcpSettings {
    TcpSettings {
        algorithms: vec![(algorithm, 1.0)],
        sack: false,
        mss: 1000,
        initial_window: 8,
        ..TcpSettings::defaults_of(Stack::Classic)
    }
}

struct Script {
    sender: Sender,
    config: Config,
}

impl Script {
    fn new(settings: TcpSettings, bytes: Option<u64>, pace: ByteTime) -> Self {
        let (mut sender, config) = (Sender::default(), config(&settings));
        sender.reset(&config, bytes, pace, 0).unwrap();
        Self { sender, config }
    }

    /// Open after a round trip of 100 ms, with the first window sent.
    fn established(settings: TcpSettings) -> Self {
        let mut script = Self::new(settings, None, ByteTime::UNLIMITED);
        script.step(|sender, config, wire| sender.connect(config, at(0), wire));
        script.step(|sender, config, wire| sender.on_syn_ack(config, at(100), wire));
        script
    }

    fn step(&mut self, act: impl FnOnce(&mut Sender, &Config, &mut Vec<Segment>)) -> Vec<Segment> {
        let mut wire = Vec::new();
        act(&mut self.sender, &self.config, &mut wire);
        wire
    }

    /// The numbers of the segments that an ACK releases.
    fn ack(&mut self, time: u64, ack: u32, sack: &[(u32, u32)]) -> Vec<u32> {
        let sack: Vec<_> = sack.iter().map(|&(start, end)| Block { start, end }).collect();
        self.step(|sender, config, wire| sender.on_ack(config, at(time), ack, &sack, wire))
            .iter()
            .map(|sent| sent.number())
            .collect()
    }

    /// What each of several duplicates releases.
    fn duplicates(&mut self, time: u64, ack: u32, count: usize) -> Vec<Vec<u32>> {
        (0..count).map(|_| self.ack(time, ack, &[])).collect()
    }

    /// When the timer runs out, and what it sends.
    fn expire(&mut self) -> (u64, Vec<Segment>) {
        let now = self.sender.deadline();
        (now.0 / TICKS_PER_MS, self.step(|sender, config, wire| sender.on_timer(config, now, wire)))
    }
}

fn data(number: u32) -> Segment {
    Segment::new(SegmentKind::Data, number, 1040)
}

#[test]
fn a_lost_syn_is_resent_with_backoff_and_leaves_a_window_of_one() {
    let mut script = Script::new(settings(Algorithm::NewReno), None, ByteTime::UNLIMITED);
    let syn = vec![Segment::new(SegmentKind::Syn, 0, 40)];
    assert_eq!(script.step(|sender, config, wire| sender.connect(config, at(0), wire)), syn);
    assert_eq!(script.expire(), (1000, syn.clone()));
    assert_eq!(script.expire(), (3000, syn));
    assert_eq!(
        script.step(|sender, config, wire| sender.on_syn_ack(config, at(3100), wire)),
        [data(0)]
    );
    assert_eq!(script.ack(3200, 1, &[]), [1, 2]);
    assert_eq!(script.ack(3300, 2, &[]), [3], "slow start ended at 2");
}

#[test]
fn the_last_segment_carries_only_what_is_left() {
    let mut script = Script::new(
        TcpSettings { handshake: false, ..settings(Algorithm::Reno) },
        Some(1001),
        ByteTime::UNLIMITED,
    );
    assert_eq!(
        script.step(|sender, config, wire| sender.connect(config, at(0), wire)),
        [data(0), Segment::new(SegmentKind::Data, 1, 41)]
    );
    script.ack(100, 2, &[]);
    assert!(script.sender.is_done());
    assert_eq!(
        (script.sender.acked_bytes(&script.config), script.sender.deadline()),
        (1001, Instant::NEVER)
    );
}

#[test]
fn timeouts_go_back_and_double_up_to_the_limit() {
    let mut script =
        Script::established(TcpSettings { max_rto: Delay(1.0), ..settings(Algorithm::NewReno) });
    // One sample of 100 ms gives 100 + 4 x 50.
    let expiries = [(); 4].map(|()| script.expire());
    assert_eq!(expiries, [400, 1000, 2000, 3000].map(|time| (time, vec![data(0)])));
    assert_eq!(script.ack(3100, 1, &[]), [1, 2]);
    assert_eq!(script.expire().0, 4100, "an ACK of a resent segment keeps the backoff");
}

#[test]
fn tahoe_starts_again_from_the_hole() {
    let mut script = Script::established(settings(Algorithm::Tahoe));
    assert_eq!(script.duplicates(200, 0, 5), [vec![8], vec![9], vec![0], vec![], vec![]]);
    assert_eq!(script.ack(300, 3, &[]), [3, 4]);
}

#[test]
fn reno_inflates_and_leaves_recovery_at_any_new_ack() {
    let mut script = Script::established(settings(Algorithm::Reno));
    // Ten are in flight and the window is 4 + 3, so the seventh duplicate is the first to release one.
    let expected = [vec![8], vec![9], vec![0], vec![], vec![], vec![], vec![10], vec![11]];
    assert_eq!(script.duplicates(200, 0, 8), expected);
    assert_eq!(script.ack(300, 3, &[]), [0u32; 0]);
    assert_eq!(
        script.duplicates(300, 3, 4).concat(),
        [0u32; 0],
        "a second loss in the window waits for the timer"
    );
}

#[test]
fn newreno_resends_the_next_hole_at_a_partial_ack() {
    let mut script = Script::established(settings(Algorithm::NewReno));
    script.duplicates(200, 0, 8);
    assert_eq!(script.ack(300, 3, &[]), [3, 12]);
    let deadline = script.sender.deadline();
    assert_eq!(script.ack(400, 5, &[]), [5, 13]);
    assert_eq!(script.sender.deadline(), deadline, "only the first restarts the timer");
    assert_eq!(script.ack(450, 14, &[]), [14, 15, 16, 17]);
}

#[test]
fn sack_resends_two_holes_in_one_round_trip_and_then_what_was_lost_meanwhile() {
    let mut script = Script::established(TcpSettings {
        sack: true,
        initial_window: 12,
        ..settings(Algorithm::NewReno)
    });
    // 0 and 2 are lost. At the third duplicate 14 are out, so the pipe holds 11 against a window of 6.
    let sent: Vec<_> = (3..=14)
        .map(|end| script.ack(200, 0, &[(1, 2), (3, end)][..if end > 3 { 2 } else { 1 }]))
        .collect();
    assert_eq!(sent[..3], [vec![12], vec![13], vec![0]]);
    assert_eq!(sent[3..].concat(), [2, 14, 15, 16]);
    assert_eq!(script.ack(300, 2, &[(3, 14)]), [17, 18], "a partial ACK frees two places");
    script.ack(300, 14, &[]);
    let sent: Vec<_> = (16..=18).map(|end| script.ack(300, 14, &[(15, end)])).collect();
    assert_eq!(sent[2], [14], "the first segment sent in recovery needs no timeout");
}

#[test]
fn aimd_and_binomial_follow_their_rules() {
    let aimd = Algorithm::Aimd(Aimd { a: 2.0, b: 0.125 });
    let sqrt = Algorithm::Binomial(Binomial { a: 1.0, b: 0.5, k: 0.5, l: 0.5 });
    // From a window of 16, a loss leaves 16 x 7/8 or 16 - 4/2, and an ACK then adds a / w^(k + 1).
    for (algorithm, increase) in [(aimd, 2.0 / 14.0), (sqrt, 14f64.powf(-1.5))] {
        let mut script =
            Script::established(TcpSettings { initial_window: 16, ..settings(algorithm) });
        script.duplicates(200, 0, 3);
        script.ack(300, 18, &[]);
        assert!(
            (script.sender.cwnd - 14.0 - increase).abs() < 1e-12,
            "{algorithm:?}: {}",
            script.sender.cwnd
        );
    }
}

#[test]
fn a_rate_cap_spaces_the_window() {
    let one_per_millisecond = Clock::at_speed(1.0).byte_time(8.0 * 1024.0 * 1000.0);
    let settings = TcpSettings { handshake: false, mss: 984, ..settings(Algorithm::NewReno) };
    let mut script = Script::new(settings, None, one_per_millisecond);
    assert_eq!(script.step(|sender, config, wire| sender.connect(config, at(0), wire)).len(), 1);
    assert_eq!(
        [(); 2].map(|()| script.expire()),
        [1, 2].map(|n| (n, vec![Segment::new(SegmentKind::Data, n as u32, 1024)]))
    );
}

#[test]
fn a_stopped_sender_only_repairs() {
    let mut script = Script::established(settings(Algorithm::NewReno));
    script.sender.stop(&script.config);
    assert_eq!(script.duplicates(200, 0, 7).concat(), [0]);
    script.ack(300, 8, &[]);
    assert!(script.sender.is_done());
}

#[test]
fn only_the_first_of_a_pair_in_order_waits_for_its_ack() {
    let settings = TcpSettings { delayed_ack: Some(Delay(0.04)), ..settings(Algorithm::NewReno) };
    let (mut receiver, config) = (Receiver::default(), config(&settings));
    let acks = [0, 1, 2, 4, 3, 5]
        .map(|number| receiver.on_data(&config, at(10), number).map(Segment::number));
    assert_eq!(acks, [None, Some(2), None, Some(3), Some(5), None]);
    assert_eq!(receiver.deadline(), at(50));
}

#[test]
fn a_selective_ack_has_up_to_three_blocks_of_eight_bytes() {
    let (mut receiver, config) =
        (Receiver::default(), config(&TcpSettings::defaults_of(Stack::Classic)));
    let sizes = [1, 3, 5, 7].map(|number| receiver.on_data(&config, at(0), number).unwrap().size());
    assert_eq!(sizes, [48, 56, 64, 64]);
    assert_eq!(
        receiver.sack_blocks().as_slice(),
        [3, 5, 7].map(|start| Block { start, end: start + 1 })
    );
}

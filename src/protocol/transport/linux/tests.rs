//! Two endpoints joined in memory, 20 ms apart, on a path that loses or marks what a test says.

use std::collections::VecDeque;

use super::*;
use crate::base::units::{Delay, Instant};
use crate::protocol::exchange::Exchanges;
use crate::protocol::transport::{Flags, SegmentKind, Stack};

const MILLISECOND: u64 = Span::millis(1).0;

/// A packet, with when it arrives.
type InFlight = (Instant, Segment, SackBlocks);

enum Fate {
    Pass,
    Lose,
    Mark,
    /// This packet, and with it those behind it, by so many milliseconds.
    Hold(u64),
}

impl Wire for Vec<(Segment, SackBlocks)> {
    fn send(&mut self, segment: Segment) {
        self.push((segment, SackBlocks::default()));
    }

    fn send_at(&mut self, _: Instant, segment: Segment) {
        self.send(segment);
    }

    fn send_selective(&mut self, ack: Segment, blocks: SackBlocks) {
        self.push((ack, blocks));
    }
}

/// With segments of 1,000 bytes, and an ACK for each.
fn reno() -> TcpSettings {
    TcpSettings {
        algorithms: vec![(Algorithm::NewReno, 1.0)],
        mss: 1000,
        delayed_ack: None,
        ..TcpSettings::defaults_of(Stack::Linux)
    }
}

struct Transcript {
    /// By side: each packet, with the millisecond in which it left.
    sent: [Vec<(u64, Segment)>; 2],
    response_times: Vec<u64>,
}

fn talk(
    settings: &TcpSettings,
    exchanges: &str,
    mut state: impl FnMut(Segment) -> Fate,
) -> Transcript {
    let clock = Clock::at_speed(1.0);
    let config = Config::new(settings, settings.algorithms[0].0, clock);
    let script = Script::new(&Exchanges::parse(exchanges).unwrap().0, settings.mss, clock).unwrap();
    let mut ends = [0, 1].map(|side| {
        let mut end = Endpoint::default();
        end.reset(&config, &script, side, config.limits, 0);
        end
    });
    let (mut sent, mut toward): ([Vec<_>; 2], [VecDeque<InFlight>; 2]) = Default::default();
    let (mut wire, mut now, mut side) = (Vec::new(), Instant::START, 0);
    ends[0].connect(&config, now, &mut wire);
    loop {
        for (segment, blocks) in wire.drain(..) {
            sent[side].push((now.0 / MILLISECOND, segment));
            let (segment, extra) = match state(segment) {
                Fate::Lose => continue,
                Fate::Pass => (segment, 0),
                Fate::Mark => (segment.with(Flags::CE), 0),
                Fate::Hold(milliseconds) => (segment, milliseconds),
            };
            let behind = toward[1 - side].back().map_or(now, |last| last.0);
            toward[1 - side].push_back((
                (now + Span::millis(20 + extra)).max(behind),
                segment,
                blocks,
            ));
        }
        let next = |side: usize| {
            (
                toward[side]
                    .front()
                    .map_or(Instant::NEVER, |first| first.0)
                    .min(ends[side].deadline()),
                side,
            )
        };
        (now, side) = next(0).min(next(1));
        if now == Instant::NEVER {
            break;
        } else if ends[side].deadline() == now {
            ends[side].on_timer(&config, &script, now, &mut wire);
        } else if let Some((_, segment, blocks)) = toward[side].pop_front() {
            let end = &mut ends[side];
            let (mut twin, mut sent_by_twin) = (end.clone(), Vec::new());
            twin.on_segment(&config, &script, now, segment, blocks.as_slice(), &mut sent_by_twin);
            if end.expects_data(&config, now, segment) {
                end.on_expected_data(&config, now, &mut wire);
            } else if end.expects_ack(segment) {
                end.on_expected_ack(&config, now, segment, &mut wire);
            } else {
                end.on_segment(&config, &script, now, segment, blocks.as_slice(), &mut wire);
            }
            // Header prediction is only a short cut.
            assert_eq!((end.state(&config), &wire), (twin.state(&config), &sent_by_twin));
        }
    }
    assert!(ends[0].is_done() && (ends[1].is_done() || !script.has_response()));
    let times = script.exchanges(ends.each_ref().map(Endpoint::log), Span::millis(20));
    Transcript {
        sent,
        response_times: times.map(|(_, end)| end.unwrap().1.0 / MILLISECOND).collect(),
    }
}

impl Transcript {
    fn times(&self, side: usize, is_wanted: impl Fn(Segment) -> bool) -> Vec<u64> {
        self.sent[side]
            .iter()
            .filter(|(_, segment)| is_wanted(*segment))
            .map(|&(time, _)| time)
            .collect()
    }

    /// The opener's data: each millisecond in which any left, and how many segments did.
    fn rounds(&self) -> Vec<(u64, usize)> {
        self.times(0, |segment| segment.has_kind(SegmentKind::Data))
            .chunk_by(|a, b| a == b)
            .map(|round| (round[0], round.len()))
            .collect()
    }

    fn resent(&self) -> Vec<(u64, u32)> {
        let resent = self.sent[0].iter().filter(|(_, segment)| {
            segment.has_kind(SegmentKind::Data) && segment.has(Flags::RESENT)
        });
        resent.map(|&(time, segment)| (time, segment.number())).collect()
    }
}

/// Loses one copy of a data segment for each time that it is listed.
fn losing(numbers: impl IntoIterator<Item = u32>) -> impl FnMut(Segment) -> Fate {
    let mut numbers: Vec<_> = numbers.into_iter().collect();
    move |segment| match numbers
        .iter()
        .position(|&number| number == segment.number() && segment.has_kind(SegmentKind::Data))
    {
        Some(place) => {
            numbers.remove(place);
            Fate::Lose
        }
        None => Fate::Pass,
    }
}

#[test]
fn slow_start_doubles_from_ten_segments() {
    assert_eq!(
        talk(&reno(), "0:100000:0:0", losing([])).rounds(),
        [(40, 10), (80, 20), (120, 40), (160, 30)]
    );
}

#[test]
fn syns_are_resent_each_second_and_then_back_off_and_a_second_loss_costs_the_initial_window() {
    for (lost, expected, window) in [(1, &[0, 1][..], 10), (7, &[0, 1, 2, 3, 4, 5, 7, 11], 1)] {
        let talk = talk(&reno(), "0:20000:0:0", |segment| {
            if segment.has_kind(SegmentKind::Syn) && segment.number() < lost {
                Fate::Lose
            } else {
                Fate::Pass
            }
        });
        let seconds: Vec<_> = talk
            .times(0, |segment| segment.has_kind(SegmentKind::Syn))
            .iter()
            .map(|time| time / 1000)
            .collect();
        assert_eq!((&seconds[..], talk.rounds()[0].1), (expected, window));
    }
}

#[test]
fn a_responder_that_speaks_first_outlasts_the_loss_of_the_handshakes_ack() {
    let mut acks = 0;
    let talk = talk(&reno(), "0:0:0:1000", |segment| {
        acks += u32::from(segment.has_kind(SegmentKind::Ack));
        if segment.has_kind(SegmentKind::Ack) && acks == 1 { Fate::Lose } else { Fate::Pass }
    });
    assert_eq!(talk.times(1, |segment| segment.has_kind(SegmentKind::Data)), [20 + 1004 + 40]);
}

#[test]
fn three_later_arrivals_show_a_loss_at_once_and_fewer_after_a_quarter_of_a_round_trip() {
    assert_eq!(talk(&reno(), "0:6000:0:0", losing([2])).resent(), [(80, 2)]);
    assert_eq!(talk(&reno(), "0:6000:0:0", losing([4])).resent(), [(80 + 10 + 4, 4)]);
}

#[test]
fn a_lost_tail_is_probed_after_two_round_trips_and_then_repaired_without_a_timeout() {
    let probe = 80 + 2 * 40 + 4;
    assert_eq!(
        talk(&reno(), "0:10000:0:0", losing(7..10)).resent(),
        [(probe, 9), (probe + 40, 7), (probe + 80, 8)]
    );
}

#[test]
fn a_lost_retransmission_is_found_by_what_was_sent_after_it() {
    assert_eq!(talk(&reno(), "0:60000:0:0", losing([0, 0])).resent(), [(80, 0), (120, 0)]);
}

#[test]
fn a_retransmission_is_not_overtaken_by_what_left_just_before_it_at_the_same_instant() {
    assert_eq!(talk(&reno(), "0:60000:0:0", losing([0])).resent(), [(80, 0)]);
}

#[test]
fn a_retransmission_lost_after_a_timeout_cuts_the_window_again() {
    let settings = TcpSettings { initial_window: 40, ..reno() };
    let rounds = talk(&settings, "0:200000:0:0", losing((0..=40).chain([10]))).rounds();
    let sizes: Vec<_> = rounds.iter().map(|round| round.1).collect();
    // The window and its probe are lost, and then the fourth of the round of 8, which leaves 11 to halve.
    // In the round between, three ACKs release two each and four SACKs 5/11 each.
    assert_eq!(sizes[..8], [40, 1, 1, 2, 4, 8, 6 + 2, 5]);
}

#[test]
fn the_timeout_waits_for_a_segment_that_may_only_have_been_overtaken() {
    let mut lose = losing([60]);
    let talk = talk(&reno(), "0:60000:0:0 5:2000:0:0", |segment| match lose(segment) {
        Fate::Pass => Fate::Hold(460),
        state => state,
    });
    let [.., (sent, 2), (resent, 1)] = talk.rounds()[..] else { panic!("{:?}", talk.rounds()) };
    assert_eq!(resent - sent, 960 + 960 / 4 + 4);
}

#[test]
fn needless_probes_teach_a_longer_round_trip_also_when_data_carries_the_acks() {
    let settings = TcpSettings { delayed_ack: Some(Delay(0.04)), ..reno() };
    for response in [0, 100] {
        let talk = talk(&settings, &format!("2:900:0:{response} ").repeat(8), |segment| {
            if segment.size() > 900 && segment.number() > 0 { Fate::Hold(400) } else { Fate::Pass }
        });
        let resent: Vec<_> = talk.resent().iter().map(|resent| resent.1).collect();
        assert_eq!(resent, [1, 2], "with a response of {response} B");
    }
}

#[test]
fn a_resent_syn_ack_still_times_the_round_trip() {
    let (mut syn_count, mut responses) = (0, 0);
    let talk = talk(&reno(), "0:100:0:1000", |segment| {
        let count = match segment {
            _ if segment.has_kind(SegmentKind::SynAck) => &mut syn_count,
            _ if segment.size() > 1000 => &mut responses,
            _ => return Fate::Pass,
        };
        *count += 1;
        if *count == 1 { Fate::Lose } else { Fate::Pass }
    });
    let times = talk.times(1, |segment| segment.has_kind(SegmentKind::Data));
    assert_eq!(times[1] - times[0], 244);
}

#[test]
fn the_timeout_is_the_round_trip_plus_the_minimum_and_then_doubles() {
    let times: Vec<_> =
        talk(&reno(), "0:1000:0:0", losing([0; 4])).rounds().iter().map(|round| round.0).collect();
    // The first is a probe, which comes no later than the timeout would. Timers fire 4 ms late.
    assert_eq!(
        times.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>(),
        [244, 244, 484, 964]
    );
}

#[test]
fn a_timeout_that_proves_needless_is_undone() {
    let mut is_first = true;
    let talk = talk(&reno(), "0:100000:0:0", |segment| {
        match segment.has_kind(SegmentKind::Data) && std::mem::take(&mut is_first) {
            true => Fate::Hold(400),
            false => Fate::Pass,
        }
    });
    assert_eq!(talk.resent(), [(368, 0)]);
    assert!(
        talk.rounds().iter().any(|&(time, count)| time == 480 && count >= 20),
        "{:?}",
        talk.rounds()
    );
}

#[test]
fn proportional_rate_reduction_follows_the_examples_of_rfc_6937() {
    let settings = TcpSettings { initial_window: 20, ..reno() };
    let second_round = |lost| -> String {
        let talk = talk(&settings, "0:200000:0:0", losing(0..lost));
        let round = talk.sent[0].iter().filter(|(time, _)| *time == 80);
        round.map(|(_, segment)| if segment.has(Flags::RESENT) { 'R' } else { 'N' }).collect()
    };
    // Section 3.1. One loss leaves the threshold of 10 in flight; the diagram draws one more than its
    // formula allows. The burst of losses is its case with the conservative bound.
    assert_eq!(second_round(1), "NNRNNNNNNN");
    assert_eq!(second_round(15), "NNRRR");
}

#[test]
fn acks_are_quick_for_sixteen_segments_and_then_for_every_second() {
    let settings = TcpSettings { delayed_ack: Some(Delay(0.04)), initial_window: 30, ..reno() };
    let talk = talk(&settings, "0:21000:0:0", losing([]));
    assert_eq!(
        talk.times(1, |segment| segment.has_kind(SegmentKind::Ack)),
        [[60; 18].as_slice(), &[100]].concat()
    );
}

#[test]
fn in_a_dialogue_the_answers_carry_the_acks_and_pauses_are_not_response_time() {
    let settings = TcpSettings { delayed_ack: Some(Delay(0.04)), ..reno() };
    let talk = talk(
        &settings,
        "0:100:0.005:100 0.01:100:0.005:100 0.01:100:0.005:15000 1:0:0:100",
        losing([]),
    );
    assert_eq!(talk.times(0, |segment| segment.has_kind(SegmentKind::Data)), [40, 95, 150]);
    assert_eq!(talk.times(1, |segment| segment.has_kind(SegmentKind::Ack)), [60]);
    assert_eq!(talk.response_times, [40, 40, 80, 40]);
}

#[test]
fn a_response_that_runs_alongside_begins_with_the_requests_first_segment() {
    let first_response = |exchanges| {
        talk(&reno(), exchanges, losing([])).times(1, |segment| segment.has_kind(SegmentKind::Data))
            [0]
    };
    assert_eq!((first_response("0:50000:0:1000"), first_response("0:50000:*:1000")), (140, 60));
}

#[test]
fn a_window_that_is_not_used_does_not_grow_and_one_that_idles_falls_back() {
    let burst_of_last = |settings: &TcpSettings, earlier: &str, pause: f64| {
        let rounds = talk(settings, &format!("{earlier} {pause}:500000:0:0"), losing([])).rounds();
        let after_pause = rounds.windows(2).rfind(|pair| pair[1].0 - pair[0].0 > 50).unwrap();
        after_pause[1].1
    };
    assert_eq!(burst_of_last(&reno(), &"0.1:2000:0:0 ".repeat(20), 0.1), 10);
    assert_eq!(
        [0.1, 0.3, 2.0].map(|pause| burst_of_last(&reno(), "0:70000:0:0", pause)),
        [80, 40, 10]
    );
    assert_eq!(
        burst_of_last(&TcpSettings { slow_start_after_idle: false, ..reno() }, "0:70000:0:0", 2.0),
        80
    );
}

#[test]
fn pacing_spreads_all_but_the_initial_window() {
    let rounds = talk(&TcpSettings { pacing: true, ..reno() }, "0:60000:0:0", losing([])).rounds();
    assert_eq!(rounds[0], (40, 10));
    assert!(rounds[1..].iter().all(|&(_, count)| count <= 2), "{rounds:?}");
}

#[test]
fn marks_halve_the_window_once_a_round_trip_and_nothing_is_resent() {
    let settings = TcpSettings { ecn: true, initial_window: 20, ..reno() };
    let talk = talk(&settings, "0:70000:0:0", |segment| {
        if segment.has(Flags::ECT) && segment.number() < 5 { Fate::Mark } else { Fate::Pass }
    });
    assert_eq!(
        (&talk.rounds()[..4], talk.resent()),
        (&[(40, 20), (80, 10), (120, 10), (160, 11)][..], vec![])
    );
}

fn running(algorithm: &str) -> TcpSettings {
    TcpSettings {
        algorithms: vec![(
            Algorithm::every().find(|known| known.name() == algorithm).unwrap(),
            1.0,
        )],
        ..reno()
    }
}

#[test]
fn cubic_remembers_its_loss_after_a_silence() {
    let rounds = talk(&running("cubic"), "0:600000:0:1 1:4000000:0:1", losing([100])).rounds();
    let [.., (_, one), (_, next), _, _] = rounds[..] else { panic!("{rounds:?}") };
    // Before a first loss it would gain 5% in each round.
    assert!(one > 60 && next - one <= 2, "{rounds:?}");
}

#[test]
fn only_dctcp_lets_its_handshake_be_marked() {
    for (settings, expected) in
        [(running("dctcp"), true), (TcpSettings { ecn: true, ..reno() }, false)]
    {
        let sent = talk(&settings, "0:1000:0:1000", losing([])).sent;
        assert_eq!(sent.map(|sent| sent[0].1.has(Flags::ECT)), [expected; 2]);
    }
}

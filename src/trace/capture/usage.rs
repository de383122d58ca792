//! How a captured connection was used, and what held it back, as a replay needs to know it.

use super::dialogue::Dialogue;
use super::sequence::Sequence;
use super::tcp_params::ObservedTcpParams;
use super::turns::{self, Finished, Stretch};
use crate::base::units::{Delay, FlowRate};
use crate::model::flow::{self, Flow, FlowOverrides};
use crate::protocol::transport::TcpSettings;
use crate::trace::busy_period::{BusyPeriod, Evidence};
use crate::trace::ends::header_bytes;
use crate::trace::time::{nanoseconds, seconds};

/// A sender that used this share of its window was held back by it.
const FULL_WINDOW_SHARE: f64 = 0.8;

/// A cap may make a flow's messages take this much longer in all than they did.
const MAX_SLOWING: f64 = 1.25;

/// An end is far from the capture with this share of the round trip.
const MIN_FAR_SHARE: f64 = 0.9;
/// In seconds: a little under the shortest timer of common stacks.
const MIN_ACK_DELAY: f64 = 0.03;

/// Arrays are by side.
pub(super) struct Observed<'a> {
    pub opener: usize,
    pub ip_header_bytes: u8,
    pub has_handshake: bool,
    pub was_there_at_start: bool,
    pub is_captured: [bool; 2],
    pub sequences: &'a [Sequence; 2],
    pub params: &'a ObservedTcpParams,
    pub start: i64,
    pub opened: i64,
    pub ending: Ending,
    pub resent_bytes: u64,
}

/// When a connection's last payload passed, and the ACK of it.
#[derive(Clone, Copy, Default)]
pub(super) struct Ending {
    /// 0 if there was none.
    pub sent: i64,
    pub sender: u8,
    pub acknowledged: Option<i64>,
}

impl Observed<'_> {
    /// Fills in the flow's own limits and exchanges, and returns its longest busy period.
    pub fn describe(&self, dialogue: Dialogue, flow: &mut Flow) -> BusyPeriod {
        let Finished { turns, first, longest, busy_time } = dialogue.finish();
        let busier = self.opener ^ usize::from(flow.reverse_bytes > flow.bytes);
        self.bound_round_trip(&longest, flow);
        let header = if flow.is_quic {
            Some(header_bytes::UDP)
        } else {
            self.params.header_bytes(busier).or(self.params.header_bytes(1 - busier))
        };
        let totals = [flow.bytes, flow.reverse_bytes];
        flow.own = FlowOverrides {
            mss: self.params.mss(busier).map(|mss| mss.min(TcpSettings::MAX_MSS.into()) as u16),
            header: header.map(|bytes| u16::from(bytes) + u16::from(self.ip_header_bytes)),
            exchanges: turns::exchanges(&turns, self.opener, self.near_round_trips(flow), totals),
            ..FlowOverrides::default()
        };
        flow.own.running_rate = (!self.has_handshake).then(|| {
            if self.was_there_at_start {
                self.busy_period(&first, flow).running_rate(flow)
            } else {
                FlowRate(0.0)
            }
        });
        flow.own.receive_window = self.binding_window(busier, &longest, flow);
        flow.observed = self.outcome(seconds(busy_time), flow);
        let busy_period = self.busy_period(&longest, flow);
        let took = seconds(busy_time) + turns.len() as f64 * flow.rtt.unwrap_or_default().0;
        let is_typical = 8.0 * flow.bytes.max(flow.reverse_bytes) as f64
            <= MAX_SLOWING * took * busy_period.rate(flow).0;
        BusyPeriod {
            evidence: if is_typical { self.evidence(&longest, flow) } else { Evidence::Untypical },
            ..busy_period
        }
    }

    /// Times are moved from the capture to the hosts, where a replay takes them.
    fn outcome(&self, busy_time: f64, flow: &Flow) -> Option<flow::Observed> {
        let (Ending { sent, sender, acknowledged }, Delay(rtt)) = (self.ending, flow.rtt?);
        let one_way = self.near_round_trips(flow).map(|round_trip| seconds(round_trip) / 2.0);
        let (to_sender, since) =
            (one_way[usize::from(sender)], |time: i64| seconds(time.saturating_sub(self.start)));
        let unhindered = since(sent) + rtt - to_sender;
        let known = acknowledged.map_or(unhindered, |time| since(time) + to_sender);
        // A receiver beside the capture had the last segment at once, and only delayed its ACK.
        let is_delayed_ack =
            to_sender >= MIN_FAR_SHARE * rtt / 2.0 && known - unhindered >= MIN_ACK_DELAY;
        let known = if is_delayed_ack { unhindered } else { known };
        let fct = one_way[self.opener] + known;
        // An ACK that came much later was delayed by its receiver, which had the response by then.
        let arrival = known.min(unhindered + 2.0 * rtt);
        let last_ack = if flow.bytes.min(flow.reverse_bytes) > 0 { rtt / 2.0 } else { 0.0 };
        let (exchanges, opened) = (&flow.own.exchanges, since(self.opened) - one_way[self.opener]);
        let count = exchanges.0.len().max(1) as f64;
        let waiting = arrival - last_ack - opened - exchanges.pauses();
        let to_microseconds = |time: f64| (time * 1e6).round().clamp(0.0, 9e15) / 1e6;
        (sent != 0).then(|| flow::Observed {
            fct: to_microseconds(fct),
            response_time: to_microseconds((waiting / count).max(busy_time / count + rtt)),
            retransmissions: self.resent_bytes.div_ceil(flow.own.mss.unwrap_or(1448).max(1).into())
                as u32,
        })
    }

    fn busy_period(&self, stretch: &Stretch, flow: &Flow) -> BusyPeriod {
        let Stretch { side, start, length, bytes, .. } = *stretch;
        let is_reverse = side != self.opener;
        let bytes = bytes.min(if is_reverse { flow.reverse_bytes } else { flow.bytes });
        BusyPeriod { is_reverse, start, length, bytes, evidence: Evidence::None }
    }

    /// A leg with few samples may have only late ones. No more than a window crosses in a round trip.
    fn bound_round_trip(&self, stretch: &Stretch, flow: &mut Flow) {
        if let (Some(Delay(rtt)), Some(per_window)) =
            (&mut flow.rtt, self.seconds_per_window(stretch))
        {
            *rtt = rtt.min(per_window.max(1e-6));
        }
    }

    /// How long the largest window that its sender was offered took to cross, if many did.
    fn seconds_per_window(&self, stretch: &Stretch) -> Option<f64> {
        let offered = self.params.window_offered_to(stretch.side);
        let (window, _) = offered.filter(|&(window, _)| self.has_kept_to(stretch.side, window))?;
        // The last leaves at the beginning of its round trip.
        let windows = stretch.bytes as f64 / f64::from(window) - 1.0;
        (windows >= 3.0 && stretch.length > 0).then(|| seconds(stretch.length) / windows)
    }

    /// A window that was overrun has been misread.
    fn has_kept_to(&self, sender: usize, window: u32) -> bool {
        u64::from(self.sequences[sender].peak_flight) <= 2 * u64::from(window)
    }

    /// From the capture to each side and back.
    fn near_round_trips(&self, flow: &Flow) -> [i64; 2] {
        let whole = nanoseconds(flow.rtt.unwrap_or_default().0);
        let echoes = [1, 0].map(|side| self.sequences[side].min_echo);
        match echoes {
            // What the round trip has beyond the least echoes is taken to lie on the longer side.
            [Some(one), other] if other.is_none_or(|other| one <= other) => {
                [one, whole.saturating_sub(one).max(0)]
            }
            [_, Some(other)] => [whole.saturating_sub(other).max(0), other],
            _ => self.is_captured.map(|is_captured| if is_captured { 0 } else { whole }),
        }
    }

    /// Receivers grow their window to suit the rate, so one that was never filled is no limit.
    fn binding_window(&self, sender: usize, longest: &Stretch, flow: &Flow) -> Option<u32> {
        let (window, cannot_grow) = self.params.window_offered_to(sender)?;
        let per_window = self.seconds_per_window(longest).filter(|_| longest.side == sender);
        let flight = f64::from(self.sequences[sender].peak_flight);
        let was_filled = flight >= FULL_WINDOW_SHARE * f64::from(window)
            || per_window
                .zip(flow.rtt)
                .is_some_and(|(time, rtt)| rtt.0 >= FULL_WINDOW_SHARE * time);
        let matters = flow.bytes.max(flow.reverse_bytes) > window.into();
        ((was_filled || cannot_grow) && self.has_kept_to(sender, window) && matters)
            .then_some(window)
    }

    fn evidence(&self, stretch: &Stretch, flow: &Flow) -> Evidence {
        let sequence = &self.sequences[stretch.side];
        if stretch.is_written_bit_by_bit {
            return Evidence::Unhindered;
        }
        if flow.is_quic || sequence.is_disordered || !self.is_captured[stretch.side] {
            return Evidence::None;
        }
        // A queue beyond the capture shows in the echoes, in which an ACK may wait for a second
        // segment. One before the capture would have slowed the opening too.
        let segment_time = stretch.length as f64 * f64::from(flow.own.mss.unwrap_or(0))
            / stretch.bytes.max(1) as f64;
        let met_no_queue = |((min, mean), Delay(rtt)): ((i64, i64), _)| {
            seconds(min) >= 0.9 * rtt && mean as f64 <= 1.05 * min as f64 + segment_time
        };
        let echoes = sequence.min_echo.zip(sequence.mean_echo()).zip(flow.rtt);
        match (self.has_handshake && echoes.is_some_and(met_no_queue), stretch.opened_faster) {
            (true, true) => Evidence::Unhindered,
            (true, false) => Evidence::Steady,
            (false, _) => Evidence::Lossless,
        }
    }
}

//! What the applications at the two endpoints of a connection write, and what each write waits for.

use smallvec::SmallVec;

use crate::base::units::{Clock, Instant, Span};
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::MAX_SEGMENTS;

#[derive(Clone, Copy, Debug)]
pub(super) struct ScriptMessage {
    pub bytes: u64,
    /// It begins once the message before it has been sent, and `awaits` segments have come from the peer.
    pub pause: Span,
    pub awaits: u32,
    /// One past its last segment.
    pub end: u32,
    /// Whether it is the response to a request.
    is_answer: bool,
    exchange: u32,
}

/// The opener's messages, then the responder's.
#[derive(Clone, Debug, Default)]
pub(crate) struct Script(pub(super) [SmallVec<[ScriptMessage; 1]>; 2]);

/// When an endpoint wrote each of its messages, and when each of its peer's had arrived in full.
#[derive(Clone, Debug, Default)]
pub(crate) struct MessageLog {
    pub(super) written: SmallVec<[Instant; 2]>,
    pub(super) arrived: SmallVec<[Instant; 2]>,
}

impl Script {
    /// `None` if a direction has more segments than can be numbered.
    pub fn new(exchanges: &[Exchange], mss: u16, clock: Clock) -> Option<Self> {
        let (mut script, mut segments, mut pause) = (Self::default(), [0u32; 2], 0.0);
        for (index, exchange) in (0..).zip(exchanges) {
            let first_of_request = segments[0] + u32::from(exchange.request > 0);
            let parts = [
                (exchange.pause.0, exchange.request),
                (exchange.service.map_or(0.0, |delay| delay.0), exchange.response),
            ];
            for (side, (before, bytes)) in parts.into_iter().enumerate() {
                pause += before;
                if bytes == 0 {
                    continue;
                }
                let end = u64::from(segments[side]) + bytes.div_ceil(mss.into());
                segments[side] = u32::try_from(end).ok().filter(|&end| end <= MAX_SEGMENTS)?;
                script.0[side].push(ScriptMessage {
                    bytes,
                    pause: clock.span(std::mem::take(&mut pause)),
                    awaits: if side == 1 && exchange.service.is_none() {
                        first_of_request
                    } else {
                        segments[1 - side]
                    },
                    end: segments[side],
                    is_answer: side == 1 && exchange.request > 0,
                    exchange: index,
                });
            }
        }
        Some(script)
    }

    /// The opener sends as much as can be numbered.
    pub fn endless(mss: u16) -> Self {
        let bytes = u64::from(MAX_SEGMENTS) * u64::from(mss);
        let message = ScriptMessage {
            bytes,
            pause: Span(0),
            awaits: 0,
            end: MAX_SEGMENTS,
            is_answer: false,
            exchange: 0,
        };
        Self([[message].into(), SmallVec::new()])
    }

    /// The size of each message of one side, and how many of the peer's segments it waits for.
    pub fn messages(&self, side: usize) -> impl Iterator<Item = (u64, u32)> {
        self.0[side].iter().map(|message| (message.bytes, message.awaits))
    }

    pub fn has_response(&self) -> bool {
        !self.0[1].is_empty()
    }

    /// The endpoint that speaks last, and so closes the connection.
    pub fn closer(&self) -> usize {
        let [request, response] =
            self.0.each_ref().map(|messages| messages.last().map(|last| last.exchange));
        usize::from(response.is_some() && response >= request)
    }

    /// For each exchange that has begun: when it did and, if it is over, when its last byte arrived
    /// and how long that took without the responder's pause. One that goes only one way is given the
    /// `way_back` too, as if an empty message completed it.
    pub fn exchanges<'a>(
        &'a self,
        logs: [&'a MessageLog; 2],
        way_back: Span,
    ) -> impl Iterator<Item = (Instant, Option<(Instant, Span)>)> + 'a {
        let mut places = [0, 0];
        std::iter::from_fn(move || {
            let [request, response] = [0, 1].map(|side| self.0[side].get(places[side]));
            let exchange =
                request.into_iter().chain(response).map(|message| message.exchange).min()?;
            let (mut start, mut finish, mut pause, mut missing) =
                (None, Some(Instant::START), 0, Span(0));
            for (side, message) in [request, response].into_iter().enumerate() {
                let Some(message) = message.filter(|message| message.exchange == exchange) else {
                    missing = way_back;
                    continue;
                };
                start = start.or(logs[side].written.get(places[side]).copied());
                finish = finish
                    .zip(logs[1 - side].arrived.get(places[side]))
                    .map(|(one, &other)| one.max(other));
                pause += if message.is_answer { message.pause.0 } else { 0 };
                places[side] += 1;
            }
            // One that is not over has waited only since the responder's pause.
            let start = start? + Span(if finish.is_some() { 0 } else { pause });
            Some((
                start,
                finish.map(|finish| (finish, Span((finish - start).0 - pause + missing.0))),
            ))
        })
    }
}

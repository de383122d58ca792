//! What the two ends of a real connection write, in bytes, and what each write waits for.

use crate::base::units::{Clock, Span};
use crate::protocol::exchange::Exchange;

pub(super) struct Message {
    /// It begins this long after the one before it has left, and `awaits` bytes have come from the peer.
    pub pause: Span,
    pub awaits: u64,
    /// The bytes of its side, up to its last.
    pub end: u64,
}

#[derive(Default)]
pub(super) struct Script {
    /// The opener's, then the responder's.
    pub messages: [Vec<Message>; 2],
    /// For each exchange, the places of its request and of its response.
    pub exchanges: Vec<[Option<usize>; 2]>,
}

impl Script {
    pub fn new(exchanges: &[Exchange], clock: Clock) -> Self {
        let (mut script, mut pause) = (Self::default(), 0.0);
        for exchange in exchanges {
            let first_of_request = script.total(0).saturating_add(exchange.request.min(1));
            let parts = [
                (exchange.pause.0, exchange.request),
                (exchange.service.unwrap_or_default().0, exchange.response),
            ];
            let places = [0, 1].map(|side| {
                let (before, bytes) = parts[side];
                pause += before;
                (bytes > 0).then(|| {
                    let awaits = if side == 1 && exchange.service.is_none() {
                        first_of_request
                    } else {
                        script.total(1 - side)
                    };
                    let end = script.total(side).saturating_add(bytes);
                    let pause = clock.span(std::mem::take(&mut pause));
                    script.messages[side].push(Message { pause, awaits, end });
                    script.messages[side].len() - 1
                })
            });
            script.exchanges.extend(Some(places).filter(|places| *places != [None; 2]));
        }
        script
    }

    pub fn total(&self, side: usize) -> u64 {
        self.messages[side].last().map_or(0, |message| message.end)
    }

    /// The end that speaks last, and so closes the connection.
    pub fn closer(&self) -> usize {
        usize::from(self.exchanges.last().is_some_and(|[_, response]| response.is_some()))
    }

    /// The bytes of a side's first message that a preface can stand for, as both leave at once.
    pub fn covered(&self, side: usize, preface: usize) -> u64 {
        let first =
            self.messages[side].first().filter(|first| first.awaits == 0 && first.pause == Span(0));
        first.map_or(0, |first| first.end.min(preface as u64))
    }
}

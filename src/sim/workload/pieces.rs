//! Gives an engine each burst of a flow as a flow of its own, at its time. The engine's reporter
//! joins them again.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::{Load, Original, PlacedFlow};
use crate::base::units::FlowRate;
use crate::model::burst::{Burst, Bursts};
use crate::model::flow::{FlowOverrides, USUAL_MSS};
use crate::protocol::exchange::{Exchange, Exchanges};

/// Where a flow does not state its own, as for the cap of a whole flow.
const USUAL_HEADER: u16 = 52;

/// A burst, with its datagrams if it has any.
#[derive(Clone, Copy)]
struct Piece {
    burst: Burst,
    packets: [u64; 2],
}

impl PlacedFlow {
    /// Each of its pieces, as an engine gets it.
    pub(super) fn placed_pieces(&self) -> impl Iterator<Item = Self> {
        self.pieces().into_iter().enumerate().map(|(n, piece)| self.piece(&piece, n == 0))
    }

    /// Those that send anything. Its bursts must add up to its load.
    fn pieces(&self) -> Vec<Piece> {
        let bursts = self.own.bursts.list().iter();
        let mut pieces = Vec::from_iter(bursts.map(|&burst| Piece { burst, packets: [0; 2] }));
        if let Load::Datagrams { bytes, packets, .. } = self.load {
            // Whole packets of the usual size, so that a thin part of a flow has few and not tiny ones.
            let counts = self.own.bursts.fitted(packets);
            let sizes = counts.fitted(bytes);
            for ((piece, count), size) in pieces.iter_mut().zip(counts.list()).zip(sizes.list()) {
                piece.packets = count.bytes;
                piece.burst.bytes = size.bytes;
            }
        }
        pieces.retain(|piece| piece.burst.bytes != [0, 0] || piece.packets != [0, 0]);
        pieces
    }

    /// `is_first` says that it opens the connection.
    fn piece(&self, &Piece { burst, packets }: &Piece, is_first: bool) -> Self {
        let Burst { start, length, bytes, is_elastic } = burst;
        let mut own = FlowOverrides {
            bursts: Bursts::default(),
            exchanges: Exchanges::default(),
            ..self.own
        };
        let rate =
            |bytes: f64| (length > 0.0 && bytes > 0.0).then(|| FlowRate(8.0 * bytes / length));
        let load = match self.load {
            Load::Datagrams { rates, .. } => {
                let on_wire = |side: usize| {
                    bytes[side] as f64 + packets[side] as f64 * f64::from(self.datagram_header())
                };
                let rates = [0, 1].map(|side| rate(on_wire(side)).unwrap_or(rates[side]));
                Load::Datagrams { bytes, packets, rates }
            }
            _ => {
                let (mss, header) =
                    (own.mss.unwrap_or(USUAL_MSS), own.header.unwrap_or(USUAL_HEADER));
                let recorded = rate(
                    bytes[0].max(bytes[1]) as f64 * (1.0 + f64::from(header) / f64::from(mss)),
                );
                if !is_first {
                    own.running_rate = recorded.or(Some(FlowRate(0.0)));
                }
                if 10 * bytes[0].min(bytes[1]) > bytes[0].max(bytes[1]) {
                    // Both ends sent all through it.
                    own.exchanges =
                        Exchanges([Exchange { service: None, ..Exchange::plain(bytes) }].into());
                }
                let max_rate = recorded.filter(|_| !is_elastic).or(self.load.max_rate());
                Load::Transfer { bytes, max_rate }
            }
        };
        let original = Original { age: self.original.age + start, ..self.original };
        Self {
            start: self.start + start,
            load,
            own,
            original,
            given_ends: self.given_ends.clone(),
            ..*self
        }
    }
}

/// The flows that have pieces yet to start.
#[derive(Default)]
pub(super) struct Pieces {
    waiting: BinaryHeap<Waiting>,
}

struct Waiting {
    flow: Box<PlacedFlow>,
    pieces: Vec<Piece>,
    next: usize,
}

impl Pieces {
    /// For a run that is over at `end`. Gives the flow back if it has no piece by then.
    pub fn add(&mut self, mut flow: PlacedFlow, end: f64) -> Option<PlacedFlow> {
        let mut pieces = flow.pieces();
        let payload =
            |pieces: &[Piece]| pieces.iter().flat_map(|piece| piece.burst.bytes).sum::<u64>();
        let whole = payload(&pieces);
        pieces.retain(|piece| flow.start + piece.burst.start < end);
        flow.original.unsent_bytes = (whole - payload(&pieces)) as f32;
        if pieces.is_empty() {
            flow.original.pieces = 1;
            return Some(flow.piece(&Piece { burst: Burst::default(), packets: [0; 2] }, true));
        }
        flow.original.pieces = pieces.len() as u16;
        self.waiting.push(Waiting { flow: Box::new(flow), pieces, next: 0 });
        None
    }

    #[inline]
    pub fn next_start(&self) -> f64 {
        self.waiting.peek().map_or(f64::INFINITY, Waiting::start)
    }

    pub fn pop(&mut self) -> Option<PlacedFlow> {
        let mut first = self.waiting.pop()?;
        let piece = first.flow.piece(&first.pieces[first.next], first.next == 0);
        first.next += 1;
        self.waiting.extend((first.next < first.pieces.len()).then_some(first));
        Some(piece)
    }
}

impl Waiting {
    fn start(&self) -> f64 {
        self.flow.start + self.pieces[self.next].burst.start
    }
}

/// The earliest is the greatest.
impl Ord for Waiting {
    fn cmp(&self, other: &Self) -> Ordering {
        other.start().total_cmp(&self.start()).then(other.flow.id.cmp(&self.flow.id))
    }
}

impl PartialOrd for Waiting {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Waiting {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Waiting {}

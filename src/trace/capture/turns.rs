//! The finished turns of a connection, in bounded memory, and the exchanges that they make.

use crate::base::units::Delay;
use crate::protocol::exchange::{Exchange, Exchanges};
use crate::trace::time::MICROSECOND;

/// Each turn makes at most one exchange, and the current one is yet to come.
const MAX_TURNS: usize = if cfg!(test) { 64 } else { Exchange::MAX - 1 };
/// With this much from the other side during a turn, the two ran at the same time.
const MIN_OVERLAP_BYTES: u64 = 8000;
/// A shorter pause is the host at work, and not worth a row's exchanges.
const MIN_PAUSE: i64 = 500 * MICROSECOND;

/// Times are nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Turn {
    pub side: u8,
    /// Whether the turn before was the other side's, so that its gap holds a round trip to this side.
    pub is_reply: bool,
    pub begins: i64,
    /// Since the last segment of the turn before.
    pub gap: i64,
    pub bytes: u64,
    /// What the other side sent meanwhile.
    pub alongside: u64,
}

/// How a turn went while it lasted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stretch {
    pub side: usize,
    pub start: i64,
    pub length: i64,
    pub bytes: u64,
    pub is_written_bit_by_bit: bool,
    /// Whether its first segments passed several times faster than the rest.
    pub opened_faster: bool,
}

pub(super) struct Finished {
    pub turns: Vec<Turn>,
    pub first: Stretch,
    pub longest: Stretch,
    /// The lengths of all the turns together.
    pub busy_time: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Turns {
    turns: Vec<Turn>,
    /// A side's turns within this long are kept as one. It grows whenever there are too many.
    grain: i64,
    /// The gaps of turns so merged, which the next one takes over.
    deferred_gap: i64,
    first: Option<Stretch>,
    longest: Stretch,
    busy_time: i64,
}

impl Turns {
    pub fn push(&mut self, turn: Turn, stretch: Stretch) {
        self.note(stretch);
        self.append(turn);
        while self.turns.len() >= MAX_TURNS {
            let span = turn.begins.saturating_sub(self.turns[0].begins);
            self.grain = self.grain.saturating_mul(2).max(span / (MAX_TURNS as i64 / 4)).max(1);
            let deferred = std::mem::take(&mut self.deferred_gap);
            std::mem::take(&mut self.turns).into_iter().for_each(|turn| self.append(turn));
            self.deferred_gap = self.deferred_gap.saturating_add(deferred);
        }
    }

    pub fn take_last(&mut self, side: usize) -> Option<Turn> {
        self.turns.pop_if(|last| self.grain == 0 && side == usize::from(last.side))
    }

    pub fn finish(mut self, last: Turn, stretch: Stretch) -> Finished {
        self.note(stretch);
        self.turns.push(Turn { gap: last.gap.saturating_add(self.deferred_gap), ..last });
        let Self { turns, first, longest, busy_time, .. } = self;
        Finished { turns, first: first.unwrap_or(stretch), longest, busy_time }
    }

    fn note(&mut self, stretch: Stretch) {
        self.first.get_or_insert(stretch);
        self.busy_time = self.busy_time.saturating_add(stretch.length);
        if stretch.length >= self.longest.length {
            self.longest = stretch;
        }
    }

    fn append(&mut self, turn: Turn) {
        let grain = self.grain;
        let takes_it = |kept: &&mut Turn| {
            grain > 0 && kept.side == turn.side && turn.begins.saturating_sub(kept.begins) <= grain
        };
        if let Some(kept) = self.turns.iter_mut().rev().take(2).find(takes_it) {
            (kept.bytes, kept.alongside) =
                (kept.bytes + turn.bytes, kept.alongside + turn.alongside);
            self.deferred_gap = self.deferred_gap.saturating_add(turn.gap);
        } else {
            let gap = turn.gap.saturating_add(std::mem::take(&mut self.deferred_gap));
            self.turns.push(Turn { gap, ..turn });
        }
    }
}

/// `near_round_trips` are from the capture to each side and back. The sizes add up to `totals`, which
/// are the opener's and the responder's.
pub(super) fn exchanges(
    turns: &[Turn],
    opener: usize,
    near_round_trips: [i64; 2],
    totals: [u64; 2],
) -> Exchanges {
    let (mut list, mut remarks) = (Vec::<Exchange>::new(), [0, 0]);
    for turn in turns.iter().filter(|turn| turn.bytes > 0) {
        let side = usize::from(turn.side);
        let gap = turn.gap.saturating_sub(if turn.is_reply { near_round_trips[side] } else { 0 });
        let pause = Delay(if gap < MIN_PAUSE { 0.0 } else { (gap / MICROSECOND) as f64 / 1e6 });
        let overlap = if turn.alongside >= MIN_OVERLAP_BYTES { turn.alongside } else { 0 };
        let bytes = turn.bytes + std::mem::take(&mut remarks[side]);
        remarks[1 - side] += turn.alongside - overlap;
        let service = (overlap == 0).then_some(Delay(0.0));
        match list.last_mut().filter(|last| last.response == 0) {
            _ if side == opener => {
                list.push(Exchange { pause, request: bytes, service, response: overlap })
            }
            Some(last) if overlap == 0 => (last.service, last.response) = (Some(pause), bytes),
            _ => list.push(Exchange { pause, request: overlap, service, response: bytes }),
        }
    }
    if let Some(last) = list.iter_mut().rfind(|exchange| exchange.request > 0) {
        last.request += remarks[opener];
    }
    if let Some(last) = list.iter_mut().rfind(|exchange| exchange.response > 0) {
        last.response += remarks[1 - opener];
    }
    let mut exchanges = Exchanges(list.into());
    exchanges.fit(totals);
    if *exchanges.0 == [Exchange::plain(totals)] { Exchanges::default() } else { exchanges }
}

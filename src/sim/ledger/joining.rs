//! Joins the pieces of a flow with bursts, so that it is reported once.

use foldhash::HashMap;

use super::Ending;
use crate::base::stats::ratio;
use crate::base::units::Instant;
use crate::sim::workload::{Load, PlacedFlow};

pub(crate) struct Joined {
    /// Its first piece, with the load of all.
    pub flow: PlacedFlow,
    pub start: Instant,
    pub finish: Option<Instant>,
    pub ending: Ending,
    pieces: u16,
    /// Of datagrams: those that were lost, those that arrived, and the sum of their delays.
    fates: [f64; 3],
}

/// By a flow's number and start.
#[derive(Default)]
pub(crate) struct Joining(HashMap<(Option<u64>, u64), Joined>);

impl Joining {
    /// Gives the flow once its last piece is in.
    pub fn add(
        &mut self,
        piece: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Option<Joined> {
        let key = (piece.id, piece.original.start.to_bits());
        let (own_bytes, sent) = match piece.load {
            Load::Datagrams { bytes, packets, .. } => (bytes, (packets[0] + packets[1]) as f64),
            Load::Transfer { bytes, .. } => (bytes, 0.0),
            Load::LongLived { .. } => return None,
        };
        let [lost, arrived] =
            ending.loss_rate.map_or([0.0; 2], |rate| [rate * sent, (1.0 - rate) * sent]);
        let fates = [lost, arrived, arrived * ending.delay_mean.unwrap_or(0.0)];
        let mut joined = Joined { flow: piece.clone(), start, finish, ending, pieces: 1, fates };
        if let Some(mut earlier) = self.0.remove(&key) {
            if let Load::Datagrams { bytes, .. } | Load::Transfer { bytes, .. } =
                &mut earlier.flow.load
            {
                *bytes = [0, 1].map(|side| bytes[side] + own_bytes[side]);
            }
            earlier.absorb(joined);
            joined = earlier;
        }
        if joined.pieces < piece.original.pieces {
            self.0.insert(key, joined);
            return None;
        }
        let [lost, arrived, delays] = joined.fates;
        (joined.ending.loss_rate, joined.ending.delay_mean) =
            (ratio(lost, lost + arrived), ratio(delays, arrived));
        joined.finish = joined.finish.filter(|_| piece.original.unsent_bytes == 0.0);
        joined.ending.exchanges.sort_by_key(|&(began, _)| began);
        Some(joined)
    }
}

impl Joined {
    fn absorb(&mut self, other: Self) {
        let original = &mut self.flow.original;
        if other.start < self.start {
            (self.start, original.age) = (other.start, other.flow.original.age);
        }
        let ideals = [original.ideal_fct, other.flow.original.ideal_fct];
        original.ideal_fct = ideals.into_iter().flatten().reduce(f64::max);
        self.finish = self.finish.zip(other.finish).map(|(one, other)| one.max(other));
        self.ending.ledger.delivered_bytes += other.ending.ledger.delivered_bytes;
        self.ending.exchanges.extend(other.ending.exchanges);
        self.ending.repairs = (self.ending.repairs.zip(other.ending.repairs))
            .map(|(one, other)| [one[0] + other[0], one[1] + other[1]]);
        self.pieces += other.pieces;
        self.fates = [0, 1, 2].map(|kind| self.fates[kind] + other.fates[kind]);
    }
}

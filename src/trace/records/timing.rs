//! A connection's bursts, from the times of its records.

use smallvec::SmallVec;

use crate::model::burst::{Burst, Bursts, MAX_BURSTS};
use crate::trace::time::{SECOND, seconds};

/// With fewer sampled packets, a stretch would differ from the next mostly by chance.
const MIN_SAMPLES: f64 = 30.0;
/// A flow that is smaller or shorter is as well described by its sizes and its duration.
const MIN_PAYLOAD: u64 = 100_000;
const MIN_DURATION: i64 = 2 * SECOND;

#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub start: i64,
    pub end: i64,
    pub payload: u64,
    /// Infinite if every packet was counted.
    pub samples: f64,
}

impl Stretch {
    fn joined(self, next: Self) -> Self {
        Self {
            end: self.end.max(next.end),
            payload: self.payload.saturating_add(next.payload),
            samples: self.samples + next.samples,
            ..self
        }
    }
}

/// Of one direction. Stretches come in order of their start.
#[derive(Clone, Default)]
pub(super) struct Timing {
    stretches: SmallVec<[Stretch; 1]>,
    /// A shorter stretch takes in the next. It grows whenever there are too many.
    grain: i64,
}

impl Timing {
    #[inline]
    pub fn add(&mut self, mut stretch: Stretch) {
        let Some(last) = self.stretches.last_mut() else { return self.stretches.push(stretch) };
        // Totals and some deltas have the start of the whole flow.
        stretch.start = stretch.start.max(last.end.min(stretch.end));
        if last.samples < MIN_SAMPLES || stretch.end.saturating_sub(last.start) <= self.grain {
            *last = last.joined(stretch);
            return;
        }
        self.stretches.push(stretch);
        if self.stretches.len() > MAX_BURSTS / 2 {
            let span = stretch.end.saturating_sub(self.stretches[0].start);
            self.grain = span / (MAX_BURSTS / 4) as i64;
            self.stretches = (self.stretches.chunks(2))
                .map(|two| two.get(1).map_or(two[0], |next| two[0].joined(*next)))
                .collect();
        }
    }
}

/// `sides` are the opener's and the responder's, of a flow with this `payload` and these `times`.
pub(super) fn bursts(sides: [Option<&Timing>; 2], payload: u64, [start, end]: [i64; 2]) -> Bursts {
    let sides = sides.map(|timing| timing.map_or(&[][..], |timing| &timing.stretches));
    let is_worth_it = payload >= MIN_PAYLOAD && end.saturating_sub(start) >= MIN_DURATION;
    if !is_worth_it || sides.iter().all(|stretches| stretches.len() < 2) {
        return Bursts::default();
    }
    let burst = |side: usize, stretch: &Stretch| {
        // A clock of whole seconds, or a lone sample, gives a length of 0.
        let length = Some(stretch.end.saturating_sub(stretch.start)).filter(|&length| length > 0);
        Burst {
            start: seconds(stretch.start.saturating_sub(start)),
            length: seconds(length.unwrap_or(SECOND)),
            bytes: [0, 1].map(|own| if own == side { stretch.payload.min(payload) } else { 0 }),
            is_elastic: false,
        }
    };
    let each = (0..2).flat_map(|side| sides[side].iter().map(move |stretch| burst(side, stretch)));
    let mut joined = Vec::<Burst>::new();
    for next in Bursts::from_iter(each.filter(|burst| burst.bytes != [0, 0])).list() {
        let goes_with = |last: &&mut Burst| {
            let slack = last.length.max(next.length) / 10.0;
            (0..2).all(|side| last.bytes[side].min(next.bytes[side]) == 0)
                && next.start - last.start <= slack
                && (next.end() - last.end()).abs() <= slack
        };
        match joined.last_mut().filter(goes_with) {
            Some(last) => {
                last.length = last.length.max(next.end() - last.start);
                last.bytes = [0, 1].map(|side| last.bytes[side] + next.bytes[side]);
            }
            None => joined.push(*next),
        }
    }
    Bursts::from_iter(joined)
}

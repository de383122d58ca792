//! Finds, in few and costly trials, where a falling curve that is known only within error bars crosses 0.
//! Places are logarithms, so widths are ratios.

/// A bracket this narrow is a single figure.
pub(super) const NARROW: f64 = 0.02;
/// A trial keeps this share of the bracket from each end, as the curve may be far from straight.
const MARGIN: f64 = 0.25;

/// A curve that climbs by this much has turned, and is not just noisy.
const RISE: f64 = 0.3;

const GOOD_END: usize = 0;
const VALUE: usize = 1;
const BAD_END: usize = 2;

pub(super) struct RootFinder {
    /// In order of place: the curve at the good end of its error bar, its value, and the bad end.
    points: Vec<(f64, [f64; 3])>,
    limits: [f64; 2],
    /// The first step outward. Each is twice the last.
    stride: f64,
    /// Whether the curve may rise again, so that a miss can lie on either side.
    may_turn: bool,
}

/// `None` for an end that no trial has passed.
#[derive(Debug, PartialEq)]
pub(super) struct Found {
    pub least: Option<f64>,
    pub value: f64,
    pub most: Option<f64>,
}

impl RootFinder {
    pub fn new(limits: [f64; 2], stride: f64, may_turn: bool) -> Self {
        Self { points: Vec::new(), limits, stride, may_turn }
    }

    pub fn add(&mut self, place: f64, heights: [f64; 3]) {
        self.points.insert(self.points.partition_point(|point| point.0 < place), (place, heights));
    }

    /// `None` if no more is to be learnt.
    pub fn next(&self, trials_left: usize) -> Option<f64> {
        let (miss, met) = match self.bracket(VALUE) {
            [Some(miss), Some(met)] => (miss, met),
            [None, Some(_)] => return self.outward(false, 1.0),
            _ => return self.after_misses(trials_left),
        };
        let open: Vec<f64> = [(BAD_END, true), (GOOD_END, false)]
            .into_iter()
            .filter(|&(end, is_up)| self.bracket(end)[usize::from(is_up)].is_none())
            .filter_map(|(_, is_up)| self.outward(is_up, 0.25))
            .collect();
        let range =
            self.place(BAD_END).zip(self.place(GOOD_END)).map_or(0.0, |(most, least)| most - least);
        let is_settled = met.0 - miss.0 <= NARROW.max(range / 3.0);
        if !is_settled && trials_left > open.len() {
            return Some(between(miss, met, MARGIN));
        }
        // What is left goes to the end that the range hangs on.
        let bad_end = || match self.bracket(BAD_END) {
            [Some(miss), Some(met)] if met.0 - miss.0 > NARROW.max(range / 4.0) => {
                Some(between(miss, met, MARGIN))
            }
            _ => None,
        };
        open.first().copied().or_else(bad_end)
    }

    /// `None` if every trial missed.
    pub fn found(&self) -> Option<Found> {
        let [miss, met] = self.bracket(VALUE);
        let (met, miss) = (met?.0, miss.map(|miss| miss.0));
        let value =
            if miss.is_some_and(|miss| met - miss > NARROW) { self.place(VALUE)? } else { met };
        Some(Found {
            least: self.place(GOOD_END).zip(miss).map(|(least, miss)| least.min(miss)),
            value,
            // It is one that was tried, so that a gate passes there.
            most: self.bracket(BAD_END)[1].map(|(place, _)| place),
        })
    }

    /// A place that misses although a lower one does not, or misses by far less.
    pub fn relapse(&self) -> Option<f64> {
        let mut least = f64::INFINITY;
        self.points.iter().find_map(|&(place, [_, height, _])| {
            least = least.min(height);
            (height > 0.0 && (least <= 0.0 || height > least + RISE)).then_some(place)
        })
    }

    fn after_misses(&self, trials_left: usize) -> Option<f64> {
        let height = |index: usize| self.points[index].1[VALUE];
        let lowest = |one: &usize, other: &usize| height(*one).total_cmp(&height(*other));
        let (best, last) = ((0..self.points.len()).rev().min_by(lowest)?, self.points.len() - 1);
        let has_turned = self.may_turn || height(last) > height(best) + RISE;
        match best {
            _ if !has_turned && trials_left == 1 => Some(self.limits[1]),
            _ if !has_turned || best == last => self.outward(true, 1.0),
            0 if self.may_turn => self.outward(false, 1.0),
            _ => {
                let [below, own, above] =
                    [best.saturating_sub(1), best, best + 1].map(|index| self.points[index].0);
                Some((own + if own - below > above - own { below } else { above }) / 2.0)
            }
        }
    }

    /// Past the last trial on one side, by the stride and that `share` of the span so far.
    fn outward(&self, is_up: bool, share: f64) -> Option<f64> {
        let (first, last) = (self.points.first()?.0, self.points.last()?.0);
        let step = self.stride + share * (last - first);
        let next =
            if is_up { last + step } else { first - step }.clamp(self.limits[0], self.limits[1]);
        (next > last + NARROW || next < first - NARROW).then_some(next)
    }

    /// The first point at which one of the three curves is met, and the one before it.
    fn bracket(&self, curve: usize) -> [Option<(f64, f64)>; 2] {
        let first =
            self.points.iter().position(|point| point.1[curve] <= 0.0).unwrap_or(self.points.len());
        [first.wrapping_sub(1), first]
            .map(|index| self.points.get(index).map(|point| (point.0, point.1[curve])))
    }

    fn place(&self, curve: usize) -> Option<f64> {
        let [miss, met] = self.bracket(curve);
        Some(between(miss?, met?, 0.0))
    }
}

fn between((from, above): (f64, f64), (to, below): (f64, f64), margin: f64) -> f64 {
    from + (to - from) * (above / (above - below)).clamp(margin, 1.0 - margin)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With how many trials it took, of at most eight.
    fn search(
        start: f64,
        bar: f64,
        may_turn: bool,
        curve: impl Fn(f64) -> f64,
    ) -> (Option<Found>, usize) {
        let (mut crossing, mut next, mut trials) =
            (RootFinder::new([-9.0, 9.0], 0.3, may_turn), Some(start), 0);
        while let Some(place) = next.filter(|_| trials < 8) {
            crossing.add(place, [-bar, 0.0, bar].map(|shift| curve(place) + shift));
            trials += 1;
            next = crossing.next(8 - trials);
        }
        (crossing.found(), trials)
    }

    #[test]
    fn a_bent_curve_is_crossed_within_five_percent_from_either_side() {
        for start in [-1.5, -0.4, 0.05, 0.3, 2.0] {
            let Found { least, value, most } =
                search(start, 0.0, false, |x| (-3.0 * x).exp_m1().min(4.0)).0.unwrap();
            assert!(
                value.abs() < 0.05 && least <= Some(0.0) && most >= Some(0.0),
                "{start}: {least:?} {value} {most:?}"
            );
        }
    }

    #[test]
    fn error_bars_become_a_range() {
        let Found { least, value, most } = search(0.1, 0.8, false, |x| -2.0 * x).0.unwrap();
        assert!(
            value.abs() < 0.021
                && (least.unwrap() + 0.4).abs() < 1e-9
                && (0.4..0.65).contains(&most.unwrap())
        );
    }

    #[test]
    fn a_curve_that_never_crosses_is_tried_up_to_the_limit() {
        assert_eq!(search(0.0, 0.0, false, |x| 1.0 + (-x).exp()), (None, 6));
    }

    #[test]
    fn a_dip_that_was_stepped_over_is_found_before_a_far_crossing() {
        let curve = |x: f64| (4.0 * (x - 0.55).abs() - 0.5).min(8.0 - x);
        let found = search(0.0, 0.0, false, curve).0.unwrap();
        assert!((found.value - 0.425).abs() < 0.05, "{found:?}");
    }

    #[test]
    fn a_dip_below_the_start_is_found() {
        let found = search(0.0, 0.0, true, |x| (x + 1.2).powi(2) - 0.25).0.unwrap();
        assert!(
            found.least < Some(-1.7) && found.most > Some(-1.7) && found.most < Some(-0.7),
            "{found:?}"
        );
    }
}

//! Maps values to a share of an axis, and picks round values to label.

use crate::base::units::significant;

const TICKS: f64 = 5.0;

#[derive(Debug)]
pub(super) struct Axis {
    range: [f64; 2],
    is_log: bool,
    pub ticks: Vec<f64>,
}

impl Axis {
    /// From 0 to `max` or, if `rounds_up`, to the next tick.
    pub fn linear(max: f64, rounds_up: bool) -> Self {
        let step = round_step(max / TICKS);
        let end = if rounds_up { (max / step - 1e-9).ceil() * step } else { max };
        Self { range: [0.0, end], is_log: false, ticks: multiples(step, [0.0, end]) }
    }

    /// With a margin around the two, which are above 0.
    pub fn logarithmic([min, max]: [f64; 2]) -> Self {
        let margin = (max / min).powf(0.04).max(1.02);
        let range @ [from, to] = [min / margin, max * margin];
        let decades = (to / from).log10();
        let (digits, every): (&[f64], _) = match decades {
            ..2.0 => (&[1.0, 2.0, 5.0], 1),
            ..3.0 => (&[1.0, 3.0], 1),
            _ => (&[1.0], (decades / (TICKS + 1.0)).ceil() as usize),
        };
        let powers = (from.log10().floor() as i32..=to.log10().ceil() as i32)
            .filter(|power| power.rem_euclid(every as i32) == 0);
        let round = powers.flat_map(|power| {
            digits.iter().map(move |digit| significant(digit * 10f64.powi(power), 3))
        });
        let mut ticks: Vec<f64> = round.filter(|tick| (from..=to).contains(tick)).collect();
        if ticks.len() < 3 && decades < 2.0 {
            ticks = multiples(round_step((to - from) / (TICKS + 0.5)), range);
        }
        Self { range, is_log: true, ticks }
    }

    /// From 0 to 1, at whose ends anything outside stays.
    pub fn share(&self, value: f64) -> f64 {
        let [from, to] = self.range;
        let share =
            if self.is_log { (value.max(from) / from).ln() / (to / from).ln() } else { value / to };
        share.clamp(0.0, 1.0)
    }
}

/// The least of 1, 2 and 5 times a power of ten that is at least `step`.
fn round_step(step: f64) -> f64 {
    let power = 10f64.powf(step.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|digit| digit * power >= step * (1.0 - 1e-9)).unwrap_or(10.0)
        * power
}

fn multiples(step: f64, [from, to]: [f64; 2]) -> Vec<f64> {
    let counts = (from / step).ceil() as i64..=(to / step + 1e-9) as i64;
    counts.take(20).map(|count| significant(count as f64 * step, 6)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_few() {
        assert_eq!(Axis::linear(0.071, true).ticks, [0.0, 0.02, 0.04, 0.06, 0.08]);
        assert_eq!(Axis::linear(24.0, false).ticks, [0.0, 5.0, 10.0, 15.0, 20.0]);
        assert_eq!(Axis::logarithmic([0.03, 0.9]).ticks, [0.05, 0.1, 0.2, 0.5, 1.0]);
        assert_eq!(Axis::logarithmic([1.0, 1e9]).ticks, [1.0, 1e2, 1e4, 1e6, 1e8]);
        assert_eq!(Axis::logarithmic([22e6, 29e6]).ticks, [22e6, 24e6, 26e6, 28e6]);
    }
}

//! Student's t intervals, over replicas and over slices.

use std::cell::Cell;

use statrs::distribution::{ContinuousCDF, StudentsT};

/// Half the width of the 95% interval for the mean of `values`. It takes two.
pub(crate) fn half_width(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let t = student(count - 1.0)?;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    // Equal values differ from their mean only by rounding.
    Some(t * (variance / count).sqrt())
        .map(|half| if half > 1e-9 * mean.abs() { half } else { 0.0 })
}

/// Likewise for a sum of terms that were picked evenly along some order, from the differences between
/// neighbours in it. Each comes with the chance that it had of being picked.
pub(crate) fn half_width_in_order(terms: &[(f64, f64)]) -> Option<f64> {
    let count = terms.len() as f64;
    let squares = terms.windows(2).map(|pair| {
        let [(one, chance), (next, next_chance)] = [pair[0], pair[1]];
        (next - one).powi(2) * (1.0 - (chance + next_chance) / 2.0)
    });
    Some(student(count - 1.0)? * (squares.sum::<f64>() * count / (2.0 * count - 2.0)).sqrt())
}

/// How many standard errors a 95% interval reaches.
pub(crate) fn student(degrees_of_freedom: f64) -> Option<f64> {
    thread_local! {
        /// Inverting the distribution takes far longer than an interval does, and all have the same.
        static LAST: Cell<(f64, f64)> = const { Cell::new((f64::NAN, 0.0)) };
    }
    if LAST.get().0 != degrees_of_freedom {
        LAST.set((
            degrees_of_freedom,
            StudentsT::new(0.0, 1.0, degrees_of_freedom).ok()?.inverse_cdf(0.975),
        ));
    }
    Some(LAST.get().1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_tables() {
        // The standard error is sqrt(5 / 3 / 4), and t with 3 degrees of freedom is 3.1824.
        let expected = 3.1824 * (5.0f64 / 12.0).sqrt();
        assert!((half_width(&[1.0, 2.0, 3.0, 4.0]).unwrap() - expected).abs() < 1e-3);
        assert_eq!(half_width(&[1.0]), None);
    }

    #[test]
    fn a_trend_along_the_order_adds_little() {
        // Three differences of 1, each halved by its chance: the variance is 1.5 * 4 / 6.
        let terms = [1.0, 2.0, 3.0, 4.0].map(|term| (term, 0.5));
        assert!((half_width_in_order(&terms).unwrap() - 3.1824).abs() < 1e-3);
        assert_eq!(half_width_in_order(&terms[..1]), None);
    }
}

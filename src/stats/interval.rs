//! Student's t interval over replicas.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// Half the width of the 95% interval for the mean of `values`. It takes two.
pub(crate) fn half_width(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 1.0).ok()?.inverse_cdf(0.975);
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    // Equal values differ from their mean only by rounding.
    Some(t * (variance / count).sqrt())
        .map(|half| if half > 1e-9 * mean.abs() { half } else { 0.0 })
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
}

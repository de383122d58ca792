//! Chooses the largest alpha whose replay stays within a number of link transmissions.

use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::{human, significant};
use crate::model::scenario::Limit;

/// `work` estimates all the replicas at an alpha. `limit` is how small the network can be made,
/// and `is_even` says whether an alpha keeps small groups of long-lived flows in proportion.
pub(crate) fn choose_alpha(
    budget: u64,
    limit: Option<Limit>,
    is_even: impl Fn(Alpha) -> bool,
    mut work: impl FnMut(Alpha) -> Result<f64>,
) -> Result<Alpha> {
    let min = limit.as_ref().map_or(1e-9, Limit::rounded);
    let mut alpha = Alpha::WHOLE;
    loop {
        let needed = work(alpha)?;
        if needed <= budget as f64 {
            return Ok(alpha);
        }
        if alpha.get() <= min {
            let cause = limit
                .map_or(String::new(), |limit| format!(": below alpha {alpha}, {}", limit.fault));
            return Err(Error::new(format!(
                "no sample fits a budget of {} link transmissions{cause}",
                human::count(budget)
            ))
            .remedy(format!("give --budget {} or more", needed.ceil() as u64)));
        }
        // A sample's work is only roughly in proportion, so the new alpha is checked in its turn.
        alpha = even_below(alpha.get() * budget as f64 / needed, min, &is_even)?;
    }
}

/// The largest alpha of two digits up to `max`, and preferably an even one, but not under `min`.
pub(crate) fn even_below(max: f64, min: f64, is_even: impl Fn(Alpha) -> bool) -> Result<Alpha> {
    let largest = two_digits_down(max * (1.0 + 1e-9)).max(min);
    let smaller =
        std::iter::successors(Some(largest), |alpha| Some(two_digits_down(alpha * 0.999)));
    let mut near =
        smaller.take_while(|&alpha| alpha >= min.max(largest / 2.0)).flat_map(Alpha::new);
    near.find(|&alpha| is_even(alpha)).map_or(Alpha::new(largest), Ok)
}

fn two_digits_down(value: f64) -> f64 {
    let step = 10f64.powf(value.log10().floor() - 1.0);
    significant((value / step).floor() * step, 2)
}

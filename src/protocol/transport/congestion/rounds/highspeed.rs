//! HighSpeed TCP (RFC 3649): the larger the window, the more it gains and the less a loss takes.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

const LOW_WINDOW: f64 = 38.0;
const HIGH_WINDOW: f64 = 83_000.0;
const HIGH_DECREASE: f64 = 0.1;

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Highspeed {}

/// It falls with the logarithm of the window.
fn decrease(window: f64) -> f64 {
    let way = libm::log(window / LOW_WINDOW) / libm::log(HIGH_WINDOW / LOW_WINDOW);
    0.5 + (HIGH_DECREASE - 0.5) * way.clamp(0.0, 1.0)
}

impl Rule for Highspeed {
    fn gain(&mut self, window: f64, _: &PathState) -> f64 {
        if window <= LOW_WINDOW {
            return 1.0;
        }
        // At this rate of loss, the window is to hold steady.
        let (loss, decrease) = (0.078 / libm::pow(window, 1.2), decrease(window));
        (window * window * loss * 2.0 * decrease / (2.0 - decrease)).max(1.0)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window * (1.0 - decrease(window))
    }
}

//! Whether the real path carries what the scenario's bottleneck does.

use super::path::TOLERANCE;
use super::uplink::OVERDRIVE;
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::outcome::{Warning, WarningCode};

/// So many readings in a row, within this share of each other, are the path's own rate.
const STEADY_READINGS: usize = 3;
const STEADY_WITHIN: f64 = 0.03;
const MAX_READINGS: usize = 10;

/// A host that is held up spoils a reading, and can make a path that is too fast seem right. So the path is read
/// until it is right twice in a row, or steadily wrong. Rates are in bits per second; `path` is its name in a sentence.
pub(super) fn check(
    path: &str,
    expected: f64,
    mut read: impl FnMut() -> Result<f64>,
) -> Result<Option<Warning>> {
    let is_right = |rate: &f64| (rate / expected - 1.0).abs() <= TOLERANCE;
    let mut readings = Vec::new();
    while readings.len() < MAX_READINGS {
        // More than was sent is a backlog, read at once.
        let latest = read()?.min(OVERDRIVE * expected);
        readings.push(latest);
        if let Some((earlier, pair)) = readings.split_last_chunk::<2>()
            && pair.iter().all(is_right)
        {
            return Ok((!earlier.is_empty()).then(|| doubt(path, earlier, latest)));
        }
        if !is_right(&latest) && readings.last_chunk().is_some_and(is_steady) {
            return Err(mismatch(path, latest, expected));
        }
    }
    let fault = format!(
        "{path} holds no steady rate: it was measured at {}, and not {} throughout",
        span(&readings),
        human::rate(expected)
    );
    Err(Error::new(fault).remedy(
        "stop other traffic on it, and other work on its hosts and its shaper; then see that it is shaped to that rate",
    ))
}

fn range(rates: &[f64]) -> [f64; 2] {
    rates.iter().fold([f64::INFINITY, 0.0], |[low, high], &rate| [low.min(rate), high.max(rate)])
}

fn is_steady(rates: &[f64; STEADY_READINGS]) -> bool {
    let [min, max] = range(rates);
    max - min <= STEADY_WITHIN * max
}

fn span(rates: &[f64]) -> String {
    let [min, max] = range(rates).map(human::rate);
    if min == max { min } else { format!("{min} to {max}") }
}

fn doubt(path: &str, earlier: &[f64], held: f64) -> Warning {
    let message = format!(
        "{path} was measured at {} before it held {}, so it or its hosts may have strayed during the run too; stop other traffic on it, and other work on its hosts and its shaper",
        span(earlier),
        human::rate(held)
    );
    Warning::new(WarningCode::UnsteadyPath, message)
}

fn mismatch(path: &str, measured: f64, expected: f64) -> Error {
    let bound = if measured > 0.95 * OVERDRIVE * expected { " or more" } else { "" };
    let [carried, wanted] = [measured, expected].map(human::rate);
    let fault =
        format!("{path} is not the scenario's network: it carries {carried}{bound}, not {wanted}");
    Error::new(fault).remedy(if measured > 0.0 {
        "shape it both ways, as `shrink export --for tc` shows, or give the scenario's link that capacity"
    } else {
        "let UDP through to that port, and back"
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is said of a path that should carry 10 Mb/s. It must take just these readings.
    fn verdict(megabits: &[f64]) -> std::result::Result<Option<String>, String> {
        let mut readings = megabits.iter();
        let checked = check("it", 10e6, || Ok(1e6 * readings.next().unwrap()));
        assert_eq!(readings.len(), 0, "{megabits:?}");
        checked.map(|doubt| doubt.map(|doubt| doubt.message)).map_err(|error| error.to_string())
    }

    #[test]
    fn a_dip_is_waited_out_and_warned_of() {
        assert_eq!(verdict(&[9.2, 10.8]), Ok(None));
        for (readings, said) in [
            (&[8.5, 10.0, 10.0][..], "it was measured at 8.5 Mbps before it held 10 Mbps"),
            (
                &[8.5, 6.0, 7.5, 9.9, 9.8],
                "it was measured at 6 Mbps to 8.5 Mbps before it held 9.8 Mbps",
            ),
            (&[10_600.0, 10.0, 10.0], "it was measured at 15 Mbps before"),
        ] {
            let doubt = verdict(readings).unwrap().unwrap();
            assert!(doubt.starts_with(said), "{doubt}");
        }
    }

    #[test]
    fn a_wrong_rate_is_refused_once_it_is_steady_or_plainly_never_will_be() {
        for (readings, said) in [
            (&[8.0, 8.1, 8.0][..], "it carries 8 Mbps, not 10 Mbps"),
            (&[5.0, 8.0, 8.1, 8.0], "it carries 8 Mbps, not 10 Mbps"),
            (&[10.0, 12.5, 12.5, 12.5], "it carries 12.5 Mbps, not 10 Mbps"),
            (&[15.0; 3], "15 Mbps or more"),
            (&[0.0; 3], "let UDP through"),
            (&[10.0, 12.5].repeat(5), "no steady rate: it was measured at 10 Mbps to 12.5 Mbps"),
        ] {
            let refusal = verdict(readings).unwrap_err();
            assert!(refusal.contains(said), "{refusal}");
        }
    }
}

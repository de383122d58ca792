//! Whether the real path carries what the scenario's bottleneck does.

use super::path::TOLERANCE;
use super::uplink::OVERDRIVE;
use crate::error::{Error, Result};
use crate::outcome::Warning;
use crate::units::human;

/// So many readings in a row, within this share of each other, are the path's own rate.
const STEADY_READINGS: usize = 3;
const STEADY_WITHIN: f64 = 0.03;
const MOST_READINGS: usize = 10;

/// Other traffic or a busy shaper slows a path for a while, so it is read until it is right, or steadily wrong.
/// Rates are in bits per second, and `path` is its name in a sentence.
pub(super) fn check(
    path: &str,
    expected: f64,
    mut read: impl FnMut() -> Result<f64>,
) -> Result<Option<Warning>> {
    let mut misses = Vec::new();
    while misses.len() < MOST_READINGS {
        let measured = read()?;
        if (measured / expected - 1.0).abs() <= TOLERANCE {
            return Ok((!misses.is_empty()).then(|| doubt(path, &misses, measured)));
        }
        misses.push(measured);
        if misses.last_chunk().is_some_and(is_steady) {
            return Err(mismatch(path, measured, expected));
        }
    }
    let fault = format!(
        "{path} holds no steady rate: it carried {}, not {}",
        span(&misses),
        human::rate(expected)
    );
    Err(Error::new(fault).remedy(
        "stop other traffic on it, and other work on its hosts and its shaper; then see that it is shaped to that rate",
    ))
}

fn range(rates: &[f64]) -> [f64; 2] {
    rates
        .iter()
        .fold([f64::INFINITY, 0.0], |[least, most], &rate| [least.min(rate), most.max(rate)])
}

fn is_steady(rates: &[f64; STEADY_READINGS]) -> bool {
    let [least, most] = range(rates);
    most - least <= STEADY_WITHIN * most
}

fn span(rates: &[f64]) -> String {
    let [least, most] = range(rates).map(human::rate);
    if least == most { least } else { format!("{least} to {most}") }
}

fn doubt(path: &str, misses: &[f64], measured: f64) -> Warning {
    let message = format!(
        "{path} carried {} before it carried {}, and may have strayed during the run too; stop other traffic on it, and other work on its hosts and its shaper",
        span(misses),
        human::rate(measured)
    );
    Warning::new("unsteady-path", message)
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
        assert_eq!(verdict(&[9.2]), Ok(None));
        for (readings, said) in [
            (&[8.5, 10.0][..], "it carried 8.5 Mbps before it carried 10 Mbps"),
            (
                &[8.5, 6.0, 7.5, 8.5, 9.8],
                "it carried 6 Mbps to 8.5 Mbps before it carried 9.8 Mbps",
            ),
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
            (&[15.0; 3], "15 Mbps or more"),
            (&[0.0; 3], "let UDP through"),
            (&[6.0, 8.0].repeat(5), "no steady rate: it carried 6 Mbps to 8 Mbps, not 10 Mbps"),
        ] {
            let refusal = verdict(readings).unwrap_err();
            assert!(refusal.contains(said), "{refusal}");
        }
    }
}

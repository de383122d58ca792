//! Reading and writing quantities with their units, without losing a digit.

use std::fmt::{self, Display};

use schemars::{Schema, json_schema};

use crate::base::error::{Error, Result};

/// A unit is `multiple` times ten to the `exponent` of the base unit.
struct Unit {
    name: &'static str,
    exponent: i32,
    multiple: f64,
}

const fn unit(name: &'static str, exponent: i32) -> Unit {
    Unit { name, exponent, multiple: 1.0 }
}

const fn times(name: &'static str, multiple: f64) -> Unit {
    Unit { name, exponent: 0, multiple }
}

/// The units of one kind of quantity.
pub(super) struct Units {
    kind: &'static str,
    example: &'static str,
    /// Smallest first.
    written: &'static [Unit],
    also_read: &'static [Unit],
}

pub(super) const TIME: Units = Units {
    kind: "time",
    example: "40ms",
    written: &[unit("ns", -9), unit("us", -6), unit("ms", -3), unit("s", 0)],
    also_read: &[unit("µs", -6), times("min", 60.0), times("h", 3600.0), times("d", 86400.0)],
};

pub(super) const RATE: Units = Units {
    kind: "rate",
    example: "100Mbps",
    written: &[unit("bps", 0), unit("kbps", 3), unit("Mbps", 6), unit("Gbps", 9), unit("Tbps", 12)],
    also_read: &[
        unit("Kbps", 3),
        unit("mbps", 6),
        unit("gbps", 9),
        unit("b/s", 0),
        unit("kb/s", 3),
        unit("Mb/s", 6),
        unit("Gb/s", 9),
        unit("Tb/s", 12),
        unit("bit/s", 0),
        unit("kbit/s", 3),
        unit("Mbit/s", 6),
        unit("Gbit/s", 9),
        unit("Tbit/s", 12),
    ],
};

pub(super) const BYTES: Units = Units {
    kind: "size",
    example: "1500B",
    written: &[unit("B", 0), unit("kB", 3), unit("MB", 6), unit("GB", 9), unit("TB", 12)],
    also_read: &[
        unit("KB", 3),
        times("KiB", 1024.0),
        times("MiB", 1_048_576.0),
        times("GiB", 1_073_741_824.0),
    ],
};

pub(super) const PACKETS: Units =
    Units { kind: "number of packets", example: "100p", written: &[unit("p", 0)], also_read: &[] };

/// Of a number with any of these units.
pub(super) fn schema(format: &str, kinds: &[Units]) -> Schema {
    let units = kinds.iter().flat_map(|kind| kind.written.iter().chain(kind.also_read));
    let names = Vec::from_iter(units.map(|unit| unit.name)).join("|");
    let pattern = format!(r"^\s*\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*({names})\s*$");
    json_schema!({"type": "string", "x-form": format, "pattern": pattern})
}

impl Units {
    pub fn schema(self) -> Schema {
        schema(self.kind, &[self])
    }

    pub fn parse(&self, text: &str) -> Result<f64> {
        let Self { kind, example, .. } = self;
        let text = text.trim();
        let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
        let (number, name) = (number.trim_end(), &text[number.len()..]);
        let remedy = || {
            let names: Vec<_> = self.written.iter().map(|unit| unit.name).collect();
            format!("write a number and a unit ({}), as in \"{example}\"", names.join(", "))
        };
        let refuse = |fault: String| Err(Error::new(format!("`{text}` {fault}")).remedy(remedy()));
        let Ok(value) = number.parse::<f64>() else {
            return refuse(format!("is not a {kind}"));
        };
        if name.is_empty() {
            return refuse("has no unit".into());
        }
        let Some(unit) = self.written.iter().chain(self.also_read).find(|unit| unit.name == name)
        else {
            return refuse(format!("is not a {kind}: the unit `{name}` is unknown"));
        };
        let value = shifted(value, unit.exponent) * unit.multiple;
        if !(value.is_finite() && value >= 0.0) {
            return refuse("is negative or too large".into());
        }
        Ok(value)
    }

    /// The largest unit that leaves the number at 1 or more, and the number in that unit.
    pub fn in_best_unit(&self, value: f64) -> (f64, &'static str) {
        let fits = |unit: &&Unit| match value {
            0.0 => unit.exponent == 0,
            _ => shifted(value, -unit.exponent) >= 1.0,
        };
        let unit = self.written.iter().rev().find(fits).unwrap_or(&self.written[0]);
        (shifted(value, -unit.exponent), unit.name)
    }

    /// Text that reads back as `value`, if that has at most 15 significant digits.
    pub fn exact(&self, value: f64) -> String {
        let (number, name) = self.in_best_unit(value);
        format!("{number}{name}")
    }
}

/// Moves the decimal point. Multiplying would round: 0.07 x 1000 is not 70.
fn shifted(value: f64, places: i32) -> f64 {
    let text = format!("{value:e}");
    text.split_once('e')
        .and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()? + places)))
        .and_then(|(digits, exponent)| format!("{digits}e{exponent}").parse().ok())
        .unwrap_or(value)
}

/// Rounds to a number of significant decimal digits.
pub(crate) fn significant(value: f64, digits: usize) -> f64 {
    // Most settings are whole nanoseconds, and the way through text is slow.
    if digits >= 15 && value.abs() < 1e6 && (value * 1e9).round() / 1e9 == value {
        return value;
    }
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// A plain number, in exponent form where that is easier to read.
pub(crate) struct Decimal(pub f64);

impl Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = self.0 == 0.0 || (1e-4..1e15).contains(&self.0.abs());
        if is_plain { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn reads_units_as_people_write_them() {
        assert_eq!(TIME.parse("70ms").unwrap(), 0.07);
        assert_eq!(TIME.parse(" 1.5 min ").unwrap(), 90.0);
        assert_eq!(TIME.parse("1e3us").unwrap(), 0.001);
        assert_eq!(RATE.parse("1.5Gbps").unwrap(), 1.5e9);
        assert_eq!(RATE.parse("20 Mb/s").unwrap(), 2e7);
        assert_eq!(BYTES.parse("2KiB").unwrap(), 2048.0);
    }

    #[test]
    fn says_what_is_wrong() {
        let fault = |text| RATE.parse(text).unwrap_err().to_string();
        assert!(fault("100").contains("has no unit"));
        assert!(fault("100MBps").contains("`MBps` is unknown"));
        assert!(fault("-1Mbps").contains("negative"));
        assert!(fault("1e400Mbps").contains("too large"));
        assert!(fault("fast").contains("is not a rate"));
    }

    #[test]
    fn writes_the_most_readable_unit() {
        assert_eq!(TIME.exact(0.07), "70ms");
        assert_eq!(TIME.exact(0.0), "0s");
        assert_eq!(RATE.exact(2.5e9), "2.5Gbps");
    }

    proptest! {
        #![proptest_config(seeded(256))]
        #[test]
        fn what_is_written_reads_back_exactly(digits in 1.0..10.0f64, exponent in -12..14) {
            let value = significant(digits * 10f64.powi(exponent), 15);
            for units in [TIME, RATE, BYTES] {
                prop_assert_eq!(units.parse(&units.exact(value)).unwrap(), value);
            }
        }
    }
}

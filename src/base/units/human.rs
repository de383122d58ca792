//! Figures rounded to three digits, for people to read.

use super::text::{BYTES, Decimal, RATE, TIME, Units, significant};

pub(crate) fn number(value: f64) -> String {
    Decimal(significant(value, 3)).to_string()
}

pub(crate) fn time(seconds: f64) -> String {
    match seconds {
        172_800.0.. => format!("{} days", number(seconds / 86_400.0)),
        7200.0.. => format!("{} h", number(seconds / 3600.0)),
        _ => with_unit(seconds, &TIME),
    }
}

pub(crate) fn rate(bits_per_second: f64) -> String {
    with_unit(bits_per_second, &RATE)
}

pub(crate) fn bytes(bytes: f64) -> String {
    with_unit(bytes, &BYTES)
}

pub(crate) fn percent(fraction: f64) -> String {
    format!("{}%", number(100.0 * fraction))
}

/// A whole number with its thousands set apart.
pub(crate) fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut text = String::new();
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A count and its noun, as in "1 flow" and "1,200 flows".
pub(crate) fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

fn with_unit(value: f64, units: &Units) -> String {
    let (number, name) = units.in_best_unit(significant(value, 3));
    format!("{} {name}", Decimal(number))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_before_choosing_the_unit() {
        assert_eq!(time(0.99996), "1 s");
        assert_eq!(rate(12_345_678.0), "12.3 Mbps");
        assert_eq!(percent(0.08261), "8.26%");
        assert_eq!(counted(1_234_567, "flow"), "1,234,567 flows");
    }
}

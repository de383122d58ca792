//! A link's speed, from the ways in which Topology Zoo gives it.

use super::graph::Attributes;

/// In bits per second.
const OC_1: f64 = 51.84e6;
const CARRIERS: [(&str, f64); 7] = [
    ("t1", 1.544e6),
    ("ds1", 1.544e6),
    ("e1", 2.048e6),
    ("e3", 34.368e6),
    ("t3", 44.736e6),
    ("ds3", 44.736e6),
    ("gige", 1e9),
];

pub(super) fn of(edge: &Attributes) -> Option<f64> {
    let stated = || {
        let unit = edge.text(&["LinkSpeedUnits"])?.to_lowercase();
        Some(edge.number(&["LinkSpeed"])? * prefix(&unit)?)
    };
    let labelled = || {
        ["LinkLabel", "LinkType", "capacity", "bandwidth", "label"]
            .iter()
            .find_map(|name| in_words(edge.text(&[name])?))
    };
    edge.number(&["LinkSpeedRaw"])
        .or_else(stated)
        .or_else(labelled)
        .filter(|speed| (1.0..=1e14).contains(speed))
}

fn prefix(unit: &str) -> Option<f64> {
    [('k', 1e3), ('m', 1e6), ('g', 1e9), ('t', 1e12)]
        .into_iter()
        .find_map(|(letter, factor)| unit.starts_with(letter).then_some(factor))
}

/// Such as "OC-192c", "STM-16", "DS3", "2.5 Gbps" and "2x10GE". Anything else, a range too, is not guessed at.
fn in_words(label: &str) -> Option<f64> {
    let label: String = label.to_lowercase().split_whitespace().collect();
    let (count, label) = label
        .split_once(['x', '*'])
        .and_then(|(count, rest)| Some((count.parse().ok()?, rest)))
        .unwrap_or((1.0, &label));
    let level = |family: &str| {
        let number = label.strip_prefix(family)?.trim_start_matches('-').trim_end_matches('c');
        number.parse::<f64>().ok()
    };
    let plain = label.replace('-', "");
    let carrier = CARRIERS.into_iter().find_map(|(name, speed)| (plain == name).then_some(speed));
    let rate = || {
        let (number, unit) = label.split_at(label.find(char::is_alphabetic)?);
        let is_of_bits =
            ["", "b", "e", "be", "bps", "b/s", "bit", "bit/s", "bits"].contains(&unit.get(1..)?);
        Some(number.parse::<f64>().ok().filter(|_| is_of_bits)? * prefix(unit)?)
    };
    let optical = level("oc").or(level("stm").map(|level| 3.0 * level)).map(|level| level * OC_1);
    optical.or(carrier).or_else(rate).map(|speed| count * speed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_names_of_line_rates() {
        let known = [
            ("OC-192c", 9953.28e6),
            ("STM 1", 155.52e6),
            ("DS-3", 44.736e6),
            ("2.5 Gbps", 2.5e9),
            ("2 x 10GE", 2e10),
        ];
        for (label, speed) in known {
            assert!((in_words(label).unwrap() / speed - 1.0).abs() < 1e-12, "{label}");
        }
        for label in ["Lit Fibre", "34-155 Mbps", "<10 Gbps", "100 km", "2 transit"] {
            assert_eq!(in_words(label), None, "{label}");
        }
    }
}

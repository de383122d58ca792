//! Units in the headings and the cells of a flow table.

use super::flow_row::Column;
use crate::base::units::{Delay, FlowRate, Size};

/// A heading's name, and the unit that follows it in brackets. `(UTC)` is none.
pub(crate) fn split_unit(cell: &str) -> (&str, Option<&str>) {
    let parts = cell.strip_suffix([')', ']']).and_then(|cell| cell.rsplit_once(['(', '[']));
    let Some((name, unit)) = parts else { return (cell, None) };
    (name, Some(unit.trim()).filter(|unit| !unit.eq_ignore_ascii_case("utc")))
}

/// The rest of a heading such as `dur_ms`, `durationMs` or `kb_sent`, and the word that is a unit.
pub(crate) fn unit_in_name(heading: &str) -> Option<(&str, &str)> {
    let is_unit =
        |word: &str| Column::EVERY.iter().any(|&column| unit_factor(column, word).is_some());
    let is_separator = |c: char| !c.is_alphanumeric();
    let capitals = heading.char_indices().rev().filter(|&(place, letter)| {
        letter.is_uppercase() && heading[..place].ends_with(char::is_lowercase)
    });
    let last = heading.rsplit_once(is_separator);
    // `us` first is more often the country.
    let first = heading.split_once(is_separator).filter(|(word, _)| *word != "us");
    (last.into_iter().chain(capitals.take(2).map(|(place, _)| heading.split_at(place))))
        .chain(first.map(|(unit, stem)| (stem, unit)))
        .find(|(_, unit)| is_unit(unit))
}

/// What a unit multiplies a column's numbers by, if it is known.
pub(crate) fn unit_factor(column: Column, unit: &str) -> Option<f64> {
    let symbol = match unit.to_lowercase().as_str() {
        // Bytes per second.
        _ if unit.ends_with("Bps") => {
            return Some(8.0 * unit_factor(column, &unit.to_lowercase())?);
        }
        "s" | "sec" | "secs" | "seconds" => "s",
        "ms" | "msec" | "msecs" | "millis" | "milliseconds" => "ms",
        "us" | "usec" | "usecs" | "micros" | "microseconds" => "us",
        "ns" | "nsec" | "nsecs" | "nanos" | "nanoseconds" => "ns",
        // Of a round trip, it is the minimum.
        "min" if column == Column::Rtt => return None,
        "min" | "mins" | "minutes" => "min",
        "hours" => "h",
        "bytes" | "octets" => "B",
        "kb" | "kbyte" | "kbytes" | "kilobytes" => "kB",
        "mb" | "mbyte" | "mbytes" | "megabytes" => "MB",
        "gb" | "gbyte" | "gbytes" | "gigabytes" => "GB",
        "kib" => "KiB",
        "mib" => "MiB",
        "gib" => "GiB",
        "bits" => return Some(unit_factor(column, "B")? / 8.0),
        "bps" => "bps",
        "kbps" => "kbps",
        "mbps" => "Mbps",
        "gbps" => "Gbps",
        _ if unit.starts_with(char::is_alphabetic) => unit,
        _ => return None,
    };
    with_unit(column, &format!("1{symbol}"))
}

/// A quantity such as `40ms`, in the table's own units.
pub(crate) fn with_unit(column: Column, text: &str) -> Option<f64> {
    match column {
        Column::Start | Column::Duration | Column::Rtt => {
            text.parse().ok().map(|Delay(seconds)| seconds)
        }
        Column::Bytes
        | Column::ReverseBytes
        | Column::Mss
        | Column::HeaderBytes
        | Column::ReceiveWindow => text.parse().ok().map(|Size(bytes)| bytes),
        Column::MaxRate | Column::RunningRate => text.parse().ok().map(|FlowRate(rate)| rate),
        _ => None,
    }
}

/// A number that its heading gave a `unit`. Counts stay whole.
pub(crate) fn in_own_unit(column: Column, value: f64, unit: f64) -> f64 {
    if column.is_count() && unit != 1.0 { (value * unit).round() } else { value * unit }
}

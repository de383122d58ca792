//! Dates and times of day. One without a zone is taken for UTC.

use chrono::NaiveDate;
use serde::Deserialize;

use crate::trace::time::SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(in crate::trace) enum DateOrder {
    #[serde(rename = "dmy")]
    DayFirst,
    #[serde(rename = "mdy")]
    MonthFirst,
}

/// A date such as 01/02/2024, which reads both ways.
pub(in crate::trace) struct Ambiguous;

pub(super) const HALF_DAY: i64 = 12 * 3600 * SECOND;

/// Nanoseconds of Unix time, or `None` if the text is no date.
pub(in crate::trace) fn parse_date(
    text: &str,
    order: Option<DateOrder>,
) -> Option<Result<i64, Ambiguous>> {
    let (date, time) = split(text);
    let day = match numeric_day(date, order) {
        Some(Ok(day)) => day,
        Some(Err(ambiguous)) => return Some(Err(ambiguous)),
        None => ["%b %d, %Y", "%b %d %Y", "%d %b %Y", "%d-%b-%Y", "%a, %d %b %Y"]
            .iter()
            .find_map(|format| NaiveDate::parse_from_str(date, format).ok())?,
    };
    let midnight = day.and_hms_opt(0, 0, 0)?.and_utc().timestamp_nanos_opt()?;
    midnight.checked_add(time.map_or(Some(0), time_with_zone)?).map(Ok)
}

/// The order that a date can only be read in.
pub(super) fn order_shown(text: &str) -> Option<DateOrder> {
    let reads =
        |order| numeric_parts(split(text).0).is_some_and(|parts| day_of(parts, order).is_some());
    match (reads(DateOrder::DayFirst), reads(DateOrder::MonthFirst)) {
        (true, false) => Some(DateOrder::DayFirst),
        (false, true) => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// Nanoseconds, from `H:MM` or `H:MM:SS` with any fraction.
pub(in crate::trace) fn parse_clock(text: &str) -> Option<i64> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let parts = whole.split(':').map(|part| part.parse::<u16>().ok().map(i64::from));
    let parts: Vec<i64> = parts.collect::<Option<_>>()?;
    let seconds = match parts[..] {
        [hours, minutes @ 0..60, seconds @ 0..=60] => 3600 * hours + 60 * minutes + seconds,
        // Spreadsheets show a time with a fraction as minutes and seconds.
        [minutes, seconds @ 0..60] if !fraction.is_empty() => 60 * minutes + seconds,
        [hours, minutes @ 0..60] => 3600 * hours + 60 * minutes,
        _ => return None,
    };
    Some(seconds * SECOND + i64::from(format!("{fraction:0<9.9}").parse::<u32>().ok()?))
}

/// The time begins with the digits before the first colon.
fn split(text: &str) -> (&str, Option<&str>) {
    let Some((before, _)) = text.split_once(':') else { return (text, None) };
    let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
    (date.trim_end_matches([' ', 'T', ',']), Some(&text[date.len()..]))
}

fn numeric_parts(date: &str) -> Option<[u32; 3]> {
    let parts = date.split(['-', '/', '.']).map(|part| part.parse().ok());
    parts.collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn numeric_day(date: &str, order: Option<DateOrder>) -> Option<Result<NaiveDate, Ambiguous>> {
    let parts = numeric_parts(date)?;
    let order = order.or(date.contains('.').then_some(DateOrder::DayFirst));
    match (day_of(parts, DateOrder::DayFirst), day_of(parts, DateOrder::MonthFirst), order) {
        (day, _, Some(DateOrder::DayFirst)) | (_, day, Some(DateOrder::MonthFirst)) => day.map(Ok),
        (Some(one), Some(other), None) if one != other => Some(Err(Ambiguous)),
        (one, other, None) => one.or(other).map(Ok),
    }
}

fn day_of([first, second, third]: [u32; 3], order: DateOrder) -> Option<NaiveDate> {
    let year = if third < 100 { 2000 + third } else { third };
    let (year, month, day) = match order {
        _ if first > 1000 => (first, second, third),
        DateOrder::DayFirst => (year, second, first),
        DateOrder::MonthFirst => (year, first, second),
    };
    NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)
}

/// Nanoseconds from midnight in UTC.
fn time_with_zone(text: &str) -> Option<i64> {
    let clock_end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c));
    let (clock, rest) = text.split_at(clock_end.unwrap_or(text.len()));
    let (mut time, rest) = (parse_clock(clock)?, rest.trim().to_ascii_uppercase());
    let mut zone = rest.as_str();
    for (suffix, shift) in [("AM", 0), ("PM", HALF_DAY)] {
        if let Some(after) = zone.strip_prefix(suffix) {
            (time, zone) = (time % HALF_DAY + shift, after.trim());
        }
    }
    let zone = zone.trim_start_matches("UTC").trim_start_matches("GMT").trim_start_matches('Z');
    let offset = zone.replace(':', "");
    let (sign, digits) = match offset.split_at_checked(1) {
        None if offset.is_empty() => return Some(time),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let number = i64::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 { 60 * number } else { 60 * (number / 100) + number % 100 };
    Some(time - sign * minutes * 60 * SECOND)
}

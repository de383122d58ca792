//! Numbers as people write them: with a decimal point or comma, and with thousands set apart.

/// What a cell shows by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::trace) enum Number {
    /// With the decimal mark that it reveals, if it does.
    Plain(f64, Option<char>),
    /// Like `1,234`: `as_decimal` if `mark` is the decimal mark, and else a thousand times that.
    Ambiguous { mark: char, as_decimal: f64, as_thousands: f64 },
}

pub(super) fn other_mark(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

pub(in crate::trace) fn read(text: &str) -> Option<Number> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    match &text.as_bytes()[digits..] {
        [] if digits > 0 => {
            return Some(Number::Plain(
                text.parse::<u64>()
                    .map_or_else(|_| text.parse().ok(), |whole| Some(whole as f64))?,
                None,
            ));
        }
        // Only three digits after the point could be thousands.
        [b'.', fraction @ ..]
            if (1..300).contains(&digits)
                && fraction.len() > 3
                && fraction.iter().all(u8::is_ascii_digit) =>
        {
            return Some(Number::Plain(text.parse().ok()?, Some('.')));
        }
        _ => {}
    }
    let is_mark = |c: char| c == '.' || c == ',';
    let is_spacer =
        |c: char| matches!(c, ' ' | '\'' | '_' | '\u{a0}' | '\u{2009}' | '\u{202f}' | '\u{2019}');
    let last = text
        .rfind(is_mark)
        .map(|place| (&text[..place], char::from(text.as_bytes()[place]), &text[place + 1..]));
    let finite = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    match last {
        None if text.contains(is_spacer) => {
            Some(Number::Plain(finite(&ungrouped(text, is_spacer)?)?, None))
        }
        None => Some(Number::Plain(finite(text)?, None)),
        Some((whole, mark, _)) if whole.contains(mark) => {
            Some(Number::Plain(finite(&ungrouped(text, |c| c == mark)?)?, Some(other_mark(mark))))
        }
        Some((whole, mark, fraction)) => {
            let is_grouped = whole.contains(|c| is_mark(c) || is_spacer(c));
            let as_decimal = match (is_grouped, mark) {
                (true, _) => finite(&format!(
                    "{}.{fraction}",
                    ungrouped(whole, |c| is_mark(c) || is_spacer(c))?
                ))?,
                (false, '.') => finite(text)?,
                (false, _) => finite(&format!("{whole}.{fraction}"))?,
            };
            match (!is_grouped && fraction.len() == 3).then(|| ungrouped(text, is_mark)).flatten() {
                Some(digits) => {
                    Some(Number::Ambiguous { mark, as_decimal, as_thousands: finite(&digits)? })
                }
                None => Some(Number::Plain(as_decimal, Some(mark))),
            }
        }
    }
}

/// The digits, if they are grouped in threes or, as in India, in twos before the last three.
fn ungrouped(text: &str, is_separator: impl Fn(char) -> bool) -> Option<String> {
    let groups: Vec<&str> = text.trim_start_matches('+').split(is_separator).collect();
    let [first, middle @ .., last] = groups.as_slice() else { return None };
    let is_sound = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && middle.iter().all(|group| (2..=3).contains(&group.len()))
        && last.len() == 3;
    Some(groups.concat())
        .filter(|digits| is_sound && digits.bytes().all(|byte| byte.is_ascii_digit()))
}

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
            let value = text.parse::<u64>().map(|whole| whole as f64).or_else(|_| text.parse());
            return Some(Number::Plain(value.ok()?, None));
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
    let finite = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    let Some(place) = text.rfind(is_mark) else {
        let value = if text.contains(is_spacer) {
            finite(&ungrouped(text, is_spacer)?)
        } else {
            finite(text)
        };
        return Some(Number::Plain(value?, None));
    };
    let (whole, fraction) = (&text[..place], &text[place + 1..]);
    let mark = char::from(text.as_bytes()[place]);
    if whole.contains(mark) {
        let value = finite(&ungrouped(text, |c| c == mark)?)?;
        return Some(Number::Plain(value, Some(other_mark(mark))));
    }
    let is_separator = |c: char| is_mark(c) || is_spacer(c);
    let is_grouped = whole.contains(is_separator);
    let as_decimal = match (is_grouped, mark) {
        (true, _) => finite(&format!("{}.{fraction}", ungrouped(whole, is_separator)?))?,
        (false, '.') => finite(text)?,
        (false, _) => finite(&format!("{whole}.{fraction}"))?,
    };
    Some(match (!is_grouped && fraction.len() == 3).then(|| ungrouped(text, is_mark)).flatten() {
        Some(digits) => Number::Ambiguous { mark, as_decimal, as_thousands: finite(&digits)? },
        None => Number::Plain(as_decimal, Some(mark)),
    })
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

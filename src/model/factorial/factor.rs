//! A key that a sweep varies, and the values that it takes.

use crate::base::error::{Error, Result};
use crate::base::units::{Buffer, Capacity, Decimal, Delay, Size, significant};

type Writer = fn(f64) -> String;

#[derive(Clone, Debug)]
pub(crate) struct Factor {
    pub name: String,
    pub key: String,
    /// As `--set` takes them. Those of a range are its ends.
    pub values: Vec<String>,
    pub range: Option<Range>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Range {
    ends: [f64; 2],
    write: Writer,
    is_logarithmic: bool,
    /// Whether its key takes only whole numbers.
    pub is_whole: bool,
}

/// A value in the units of the tables, with the place of its kind and a way to write others like it.
fn quantity(text: &str) -> Option<(f64, usize, Writer)> {
    let percentage = || Some(text.strip_suffix('%')?.trim().parse::<f64>().ok()? / 100.0);
    let packets = text.parse().ok().and_then(|buffer| {
        if let Buffer::Packets(count) = buffer { Some(count as f64) } else { None }
    });
    let kinds: [(Option<f64>, Writer); 5] = [
        (text.parse().ok().or_else(percentage), |value| Decimal(value).to_string()),
        (text.parse().ok().map(|Capacity(rate)| rate), |value| Capacity(value).to_string()),
        (text.parse().ok().map(|Delay(time)| time), |value| Delay(value).to_string()),
        (text.parse().ok().map(|Size(bytes)| bytes), |value| Size(value.round()).to_string()),
        (packets, |value| format!("{}p", value.round())),
    ];
    kinds.into_iter().enumerate().find_map(|(kind, (value, write))| {
        Some((value.filter(|value| value.is_finite())?, kind, write))
    })
}

impl Factor {
    pub fn listed(name: &str, key: &str, values: Vec<String>) -> Result<Self> {
        let twice =
            values.iter().enumerate().find(|(place, value)| values[..*place].contains(value));
        let fault = match twice {
            _ if values.is_empty() || values.iter().any(String::is_empty) => {
                "has an empty value".into()
            }
            Some((_, value)) => format!("has the value `{value}` twice"),
            None => return Ok(Self { name: name.into(), key: key.into(), values, range: None }),
        };
        Err(Error::usage(format!("`{name}` {fault}")).remedy("list each once, as in 1Gbps,2.5Gbps"))
    }

    /// `None` unless the ends are two different quantities of one kind, and above 0 if `is_logarithmic`.
    pub fn ranging(
        name: &str,
        key: &str,
        [low, high]: [&str; 2],
        is_logarithmic: bool,
    ) -> Option<Self> {
        let ((from, kind, write), (to, other_kind, _)) = (quantity(low)?, quantity(high)?);
        let range = Range { ends: [from, to], write, is_logarithmic, is_whole: false };
        (kind == other_kind && from != to && (!is_logarithmic || from.min(to) > 0.0)).then(|| {
            Self {
                name: name.into(),
                key: key.into(),
                values: vec![low.into(), high.into()],
                range: Some(range),
            }
        })
    }

    /// `setting` is a place among its values or, in a range, a share of the way from one end to the other.
    pub fn text(&self, setting: f64) -> String {
        match self.range.filter(|_| setting != 0.0 && setting != 1.0) {
            None => self.values[setting as usize].clone(),
            Some(Range { ends: [from, to], write, is_logarithmic, is_whole }) => {
                let value = if is_logarithmic {
                    from * libm::pow(to / from, setting)
                } else {
                    from + (to - from) * setting
                };
                write(if is_whole { value.round() } else { significant(value, 6) })
            }
        }
    }

    /// The setting of the value that a share of its range is rounded to.
    pub(super) fn rounded(&self, share: f64) -> f64 {
        match self.range.zip(self.number(share)) {
            Some((Range { ends: [from, to], is_logarithmic: true, .. }, value)) if value > 0.0 => {
                libm::log(value / from) / libm::log(to / from)
            }
            Some((Range { ends: [from, to], is_logarithmic: false, .. }, value)) => {
                (value - from) / (to - from)
            }
            _ => share,
        }
    }

    /// A number in the units of the tables, with its own kind of unit.
    pub fn written(&self, value: f64) -> String {
        quantity(&self.label(0.0))
            .map_or_else(|| value.to_string(), |(.., write)| write(significant(value, 4)))
    }

    /// Without the quotes that TOML may need.
    pub fn label(&self, setting: f64) -> String {
        let text = self.text(setting);
        text.parse::<toml_edit::Value>()
            .ok()
            .and_then(|value| value.as_str().map(String::from))
            .unwrap_or(text)
    }

    /// In the units of the tables, if all its values are quantities of one kind.
    pub fn number(&self, setting: f64) -> Option<f64> {
        let (value, kind, _) = quantity(&self.label(setting))?;
        let is_alike = |place: usize| {
            quantity(&self.label(place as f64)).is_some_and(|(_, other, _)| other == kind)
        };
        (0..self.values.len()).all(is_alike).then_some(value)
    }
}

//! A bound on a metric, such as `fct_p99<500ms`, and how a run fared against it.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Estimate, Metric};
use crate::base::error::{Error, Result, suggest};
use crate::base::units::{Capacity, Delay, significant};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Target {
    /// As it was written.
    pub text: String,
    /// Of a link or a group. Without one it holds for every link, or for all flows together.
    pub name: Option<String>,
    pub metric: Metric,
    pub limit: f64,
    pub is_upper: bool,
    is_inclusive: bool,
}

/// Targets, and the seconds in whose worst stretch they are judged.
#[derive(Clone, Debug)]
pub(crate) struct Goals {
    pub targets: Vec<Target>,
    pub window: f64,
}

impl Default for Goals {
    fn default() -> Self {
        Self { targets: Vec::new(), window: 3600.0 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Verdict {
    pub target: Target,
    /// On the bad end of the interval.
    #[serde(rename = "met")]
    pub is_met: bool,
    /// The link or group, and the window, in which it is worst.
    pub name: String,
    pub from: f64,
    pub to: f64,
    pub value: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    /// The share of that window's flows or exchanges which count as misses for being unfinished.
    pub unfinished: f64,
    /// For a completion time, its worst value on an empty network.
    pub ideal: Option<f64>,
    /// Set if it is missed because too much of the traffic is not in the run: how much, and why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub left_out: Option<String>,
}

impl Target {
    pub fn admits(&self, value: f64) -> bool {
        if value == self.limit { self.is_inclusive } else { (value < self.limit) == self.is_upper }
    }
}

impl Verdict {
    pub fn estimate(&self) -> Estimate {
        Estimate {
            metric: self.target.metric,
            value: self.value,
            interval: self.low.zip(self.high),
        }
    }

    /// The good end of the interval, the value, and the bad end.
    pub fn ends(&self) -> [Option<f64>; 3] {
        let [good, bad] =
            if self.target.is_upper { [self.low, self.high] } else { [self.high, self.low] };
        [good.or(self.value), self.value, bad.or(self.value)]
    }
}

impl FromStr for Target {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        // The name of a link has a `>` of its own.
        let (subject, rest) =
            text.rfind(['<', '>']).map(|place| text.split_at(place)).ok_or_else(|| {
                Error::usage("it has no `<` or `>`")
                    .remedy("write it in quotes, as in 'fct_p99<500ms'")
            })?;
        let (name, metric) = subject
            .trim()
            .rsplit_once('.')
            .map_or((None, subject.trim()), |(name, metric)| (Some(name.into()), metric));
        let metric = Metric::named(metric).ok_or_else(|| {
            Error::usage(format!("`{metric}` is not a metric"))
                .remedy(suggest(metric, Metric::EVERY.iter().map(|known| known.name())))
        })?;
        let inclusive = rest[1..].strip_prefix('=');
        Ok(Self {
            text: text.trim().into(),
            name,
            metric,
            limit: limit(inclusive.unwrap_or(&rest[1..]).trim(), metric)?,
            is_upper: rest.starts_with('<'),
            is_inclusive: inclusive.is_some(),
        })
    }
}

fn limit(text: &str, metric: Metric) -> Result<f64> {
    let number = |text: &str| {
        text.trim().parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0)
    };
    let (value, example) = match metric.unit() {
        "s" => return text.parse().map(|Delay(seconds)| seconds),
        "bit/s" => return text.parse().map(|Capacity(rate)| rate),
        "fraction" => {
            let share = text
                .strip_suffix('%')
                .map_or(number(text), |percent| Some(significant(number(percent)? / 100.0, 15)));
            (share.filter(|share| *share <= 1.0), "0.1%, or 0.001")
        }
        "packets" => (number(text.trim_end_matches('p')), "100p"),
        _ => (number(text), "100"),
    };
    value.ok_or_else(|| {
        Error::usage(format!("`{text}` is not a limit for {}", metric.name()))
            .remedy(format!("write it as in {example}"))
    })
}

impl TryFrom<String> for Target {
    type Error = Error;
    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Target> for String {
    fn from(target: Target) -> Self {
        target.text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_names_units_and_both_directions() {
        let target: Target = " r1.a>r2.drop_rate <= 0.1% ".parse().unwrap();
        assert_eq!(
            (target.name.as_deref(), target.metric, target.limit),
            (Some("r1.a>r2"), Metric::DropRate, 0.001)
        );
        assert!(target.admits(0.001) && !target.admits(0.002));
        let target: Target = "flow_throughput_mean>2Mbps".parse().unwrap();
        assert!(target.admits(2.1e6) && !target.admits(2e6));
    }

    #[test]
    fn says_what_is_wrong() {
        for (text, fault) in [
            ("fct_p99", "no `<`"),
            ("fct99<1s", "fct_p99"),
            ("fct_p99<500", "no unit"),
            ("drop_rate<5", "0.1%"),
        ] {
            assert!(text.parse::<Target>().unwrap_err().to_string().contains(fault), "{text}");
        }
    }
}

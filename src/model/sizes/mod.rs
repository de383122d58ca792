//! Distributions of flow size, written as in `pareto:mean=30kB,shape=1.2`.

use std::fmt::{self, Display};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::base::error::{Error, Result, suggest};
use crate::base::random::{RandomStream, uniform};
use crate::base::scale::never_scales;
use crate::base::units::{Size, as_text};
use crate::model::flow::Flow;
use cdf::Cdf;

const DEFAULT_MEAN: f64 = 30_000.0;

#[derive(Clone, Debug)]
pub(crate) struct Sizes {
    family: Family,
    /// Larger sizes are cut to this.
    max: f64,
    /// Sizes are rounded to a multiple of this, and are at least this.
    step: f64,
}

#[derive(Clone, Debug)]
enum Family {
    Fixed(f64),
    /// With `shift` equal to `scale` it is of the second kind (Lomax), which starts at 0.
    Pareto {
        scale: f64,
        shape: f64,
        shift: f64,
    },
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Empirical(Cdf),
}

/// With the text that it was read from, as a scenario has it.
#[derive(Clone, Debug)]
pub(crate) struct SizeLaw(pub String, pub Arc<Sizes>);

as_text!(SizeLaw, schemars::json_schema!({"type": "string", "x-form": "sizes"}));
never_scales!(SizeLaw);

impl SizeLaw {
    pub fn usual(text: &'static str) -> Self {
        text.parse().expect("a default is a valid distribution")
    }
}

impl FromStr for SizeLaw {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.into(), Arc::new(text.parse()?)))
    }
}

impl Display for SizeLaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for SizeLaw {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Sizes {
    pub fn draw(&self, random: &mut RandomStream) -> u64 {
        let size = match &self.family {
            Family::Fixed(size) => *size,
            Family::Pareto { scale, shape, shift } => {
                scale * libm::pow(1.0 - uniform(random), -1.0 / shape) - shift
            }
            Family::Lognormal { mu, sigma } => {
                libm::exp(mu + sigma * random.sample::<f64, _>(StandardNormal))
            }
            Family::Empirical(cdf) => cdf.quantile(uniform(random)),
        };
        ((size.min(self.max) / self.step).round().max(1.0) * self.step) as u64
    }

    /// After the cut at `max`, but before the rounding.
    pub fn mean(&self) -> f64 {
        let max = self.max;
        let mean = match self.family {
            Family::Fixed(size) => size,
            Family::Pareto { scale, shape, shift } => {
                let beyond_max = libm::pow(scale / (max + shift).max(scale), shape - 1.0);
                scale * (shape - beyond_max) / (shape - 1.0) - shift
            }
            Family::Lognormal { mu, sigma } => {
                let above = |z: f64| 0.5 * libm::erfc(z / std::f64::consts::SQRT_2);
                let z = (libm::log(max) - mu) / sigma;
                libm::exp(mu + sigma * sigma / 2.0) * above(sigma - z) + max * above(z)
            }
            Family::Empirical(ref cdf) => cdf.mean(),
        };
        mean.min(max).max(self.step)
    }
}

impl FromStr for Sizes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let uncut = |family| Self { family, max: Flow::MAX_BYTES as f64, step: 1.0 };
        let (name, rest) = text.split_once(':').unwrap_or((text, ""));
        let spread_key = match name {
            "fixed" => return Ok(uncut(Family::Fixed(size(rest)?))),
            "cdf" => return Cdf::read(Path::new(rest)).map(Family::Empirical).map(uncut),
            "pareto" | "lomax" => "shape",
            "lognormal" => "sigma",
            _ if Path::new(text).is_file() => {
                return Cdf::read(Path::new(text)).map(Family::Empirical).map(uncut);
            }
            _ => {
                return Err(Error::usage(format!("`{text}` is neither a distribution nor a file"))
                    .remedy(suggest(name, ["pareto", "lomax", "lognormal", "fixed", "cdf"])));
            }
        };
        let mut mean = DEFAULT_MEAN;
        let mut spread = None;
        let mut max = Flow::MAX_BYTES as f64;
        let mut step = 1.0;
        for setting in rest.split(',').filter(|setting| !setting.is_empty()) {
            match setting.split_once('=').unwrap_or((setting, "")) {
                ("mean", value) => mean = size(value)?,
                ("max", value) => max = size(value)?,
                ("step", value) => step = size(value)?.round(),
                (key, value) if key == spread_key => {
                    spread = Some(value.parse().unwrap_or(f64::NAN))
                }
                (key, _) => {
                    return Err(Error::usage(format!("{name} has no setting `{key}`"))
                        .remedy(suggest(key, ["mean", spread_key, "max", "step"])));
                }
            }
        }
        Ok(Self { family: family(name, mean, spread)?, max, step })
    }
}

fn family(name: &str, mean: f64, spread: Option<f64>) -> Result<Family> {
    match (name, spread.unwrap_or(if name == "lognormal" { 1.5 } else { 1.2 })) {
        ("lognormal", sigma) if sigma > 0.0 && sigma <= 10.0 => {
            Ok(Family::Lognormal { mu: libm::log(mean) - sigma * sigma / 2.0, sigma })
        }
        ("lognormal", _) => {
            Err(Error::usage("sigma must be above 0 and at most 10").remedy("try sigma=1.5"))
        }
        ("pareto", shape) if shape > 1.0 && shape.is_finite() => {
            Ok(Family::Pareto { scale: mean * (shape - 1.0) / shape, shape, shift: 0.0 })
        }
        (_, shape) if shape > 1.0 && shape.is_finite() => {
            let scale = mean * (shape - 1.0);
            Ok(Family::Pareto { scale, shape, shift: scale })
        }
        _ => {
            Err(Error::usage("shape must be above 1, or there is no mean").remedy("try shape=1.2"))
        }
    }
}

fn size(text: &str) -> Result<f64> {
    let Size(bytes) = text.parse()?;
    if !(1.0..=Flow::MAX_BYTES as f64).contains(&bytes) {
        return Err(Error::usage(format!("`{text}` is out of range"))
            .remedy("give a size from 1B to 1000TB"));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, Seed};

    #[test]
    fn draws_have_the_mean_that_the_load_assumes() {
        let cases = [
            ("fixed:7kB", Some(7000.0)),
            ("pareto:mean=20kB,shape=3", Some(20_000.0)),
            ("lomax:mean=20kB,shape=3", Some(20_000.0)),
            ("lognormal:mean=20kB,sigma=1", Some(20_000.0)),
            ("pareto:mean=20kB,shape=1.2,max=200kB", None),
            ("lomax:mean=20kB,shape=1.2,max=200kB", None),
            ("lognormal:mean=20kB,sigma=2,max=200kB", None),
        ];
        for (text, stated) in cases {
            let (sizes, mut random) =
                (text.parse::<Sizes>().unwrap(), Seed(1).stream(Purpose::Sizes, 0));
            let drawn =
                (0..200_000).map(|_| sizes.draw(&mut random) as f64).sum::<f64>() / 200_000.0;
            assert!(
                (drawn / sizes.mean() - 1.0).abs() < 0.02,
                "{text}: {drawn} against {}",
                sizes.mean()
            );
            assert!(stated.is_none_or(|mean| (sizes.mean() / mean - 1.0).abs() < 1e-6), "{text}");
        }
    }
}
mod cdf;

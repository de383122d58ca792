//! Designs of experiments: which combinations of values to run, and what the runs say of each factor.

mod effects;
mod factor;
mod findings;
mod fraction;
#[cfg(test)]
mod tests;

pub(crate) use effects::{Effect, EffectModel};
pub(crate) use factor::Factor;
pub(crate) use findings::{Findings, Response};
use fraction::{Fraction, MAX_BASIC};
use rand::seq::SliceRandom;

use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Seed};
use crate::base::settings::{apply, words};

pub(crate) const MAX_RUNS: usize = 10_000;

#[apply(words)]
pub(crate) enum DesignKind {
    Grid,
    Factorial,
    Latin,
}

/// What is asked for. What it leaves open has a default.
#[derive(Clone, Debug, Default)]
pub(crate) struct DesignRequest {
    pub factors: Vec<Factor>,
    pub kind: Option<DesignKind>,
    /// Of a Latin hypercube, or of the two-level part of a factorial design.
    pub runs: Option<usize>,
    pub generators: Vec<String>,
    pub repeats: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Design {
    pub kind: DesignKind,
    pub factors: Vec<Factor>,
    /// By run: each factor's setting, and which repeat it is.
    pub rows: Vec<(Vec<f64>, usize)>,
    pub generators: Vec<String>,
    pub resolution: Option<usize>,
}

impl Design {
    pub fn new(
        DesignRequest { factors, kind, runs, generators, repeats }: DesignRequest,
        seed: Seed,
    ) -> Result<Self> {
        let has_range = factors.iter().any(|factor| factor.range.is_some());
        let kind = kind.unwrap_or(match (generators.is_empty(), runs) {
            (true, _) if has_range => DesignKind::Latin,
            (true, None) => DesignKind::Grid,
            _ => DesignKind::Factorial,
        });
        let mut design = Self {
            kind,
            rows: vec![(vec![0.0; factors.len()], 0)],
            factors,
            generators: Vec::new(),
            resolution: None,
        };
        let paired = Vec::from_iter(
            (0..design.factors.len()).filter(|&factor| design.factors[factor].values.len() == 2),
        );
        match kind {
            DesignKind::Grid | DesignKind::Latin if !generators.is_empty() => {
                return Err(Error::usage("generators belong to a factorial design")
                    .remedy("give --design factorial"));
            }
            DesignKind::Grid if runs.is_some() => {
                return Err(Error::usage("a grid has as many runs as combinations")
                    .remedy("leave `runs` out, or give --design factorial or latin"));
            }
            DesignKind::Grid => {}
            DesignKind::Factorial => {
                design.take_fraction(&paired, &fraction(paired.len(), runs, &generators)?)
            }
            DesignKind::Latin => design.deal(runs.unwrap_or(10 * design.factors.len()), seed)?,
        }
        let is_crossed = |factor: &usize| {
            kind == DesignKind::Grid || kind == DesignKind::Factorial && !paired.contains(factor)
        };
        for factor in (0..design.factors.len()).filter(is_crossed) {
            design.multiply(design.factors[factor].values.len(), |row, value| {
                row.0[factor] = value as f64
            })?;
        }
        design.multiply(repeats.unwrap_or(1), |row, repeat| row.1 = repeat).map(|()| design)
    }

    fn take_fraction(&mut self, paired: &[usize], fraction: &Fraction) {
        self.rows = vec![self.rows[0].clone(); fraction.runs()];
        for (run, (row, _)) in self.rows.iter_mut().enumerate() {
            paired
                .iter()
                .zip(fraction.row(run))
                .for_each(|(&factor, is_high)| row[factor] = u8::from(is_high).into());
        }
        (self.generators, self.resolution) = (fraction.generators(), fraction.resolution());
    }

    /// Each factor has the middle of each of as many equal parts as there are runs, in an order of its own.
    fn deal(&mut self, runs: usize, seed: Seed) -> Result<()> {
        let least = 2 + self.factors.iter().map(|factor| factor.values.len() - 1).sum::<usize>();
        if runs < least {
            return Err(Error::usage(format!("{runs} runs cannot tell these factors apart"))
                .remedy(format!("give at least {least}")));
        }
        self.multiply(runs, |_, _| {})?;
        for (place, factor) in self.factors.iter().enumerate() {
            let mut parts = Vec::from_iter(0..runs);
            parts.shuffle(&mut seed.stream(Purpose::Design, place as u64));
            for ((row, _), part) in self.rows.iter_mut().zip(parts) {
                let share = (part as f64 + 0.5) / runs as f64;
                row[place] = if factor.range.is_some() {
                    factor.rounded(share)
                } else {
                    (share * factor.values.len() as f64).floor()
                };
            }
        }
        Ok(())
    }

    fn multiply(
        &mut self,
        times: usize,
        set: impl Fn(&mut (Vec<f64>, usize), usize),
    ) -> Result<()> {
        if self.rows.len().saturating_mul(times) > MAX_RUNS {
            return Err(Error::usage("that makes over 10,000 runs").remedy(
                "list fewer values, or give --design factorial or latin with fewer --runs",
            ));
        }
        let copy = |mut row, place| {
            set(&mut row, place);
            row
        };
        self.rows = self
            .rows
            .iter()
            .flat_map(|row| (0..times).map(|place| copy(row.clone(), place)))
            .collect();
        Ok(())
    }
}

/// By default the smallest in which no main effect is aliased with an interaction of two.
fn fraction(factors: usize, runs: Option<usize>, generators: &[String]) -> Result<Fraction> {
    if !(1..=Fraction::max_factors()).contains(&factors) {
        return Err(Error::usage(format!(
            "a factorial design takes 1 to 25 factors with two values, not {factors}"
        ))
        .remedy("give each a low and a high value, or use --design grid"));
    }
    let given =
        (!generators.is_empty()).then(|| Fraction::given(factors, generators)).transpose()?;
    let most = 1 << (factors as u32).min(MAX_BASIC);
    let runs = runs
        .or(given.as_ref().map(Fraction::runs))
        .unwrap_or((2 * factors).next_power_of_two().min(most));
    match given {
        Some(given) if given.runs() != runs => {
            Err(Error::usage(format!("these generators make {} runs, not {runs}", given.runs()))
                .remedy("leave `runs` out"))
        }
        _ if !runs.is_power_of_two() || !(factors + 1..=most).contains(&runs) => {
            Err(Error::usage(format!("{factors} factors cannot have a design of {runs} runs"))
                .remedy(format!(
                    "give a power of two, from {} to {most}",
                    (factors + 1).next_power_of_two()
                )))
        }
        given => Ok(given.unwrap_or_else(|| Fraction::best(factors, runs.ilog2()))),
    }
}

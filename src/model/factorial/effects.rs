//! Main effects and interactions of two factors, by least squares.

use super::{Design, DesignKind};
use crate::base::sorting::SortByNumber;
use crate::base::stats::student;
use crate::base::units::human;

/// Past so many terms, interactions are left out.
const MAX_TERMS: usize = 1000;
/// With fewer runs to spare, the small effects say more about the noise than the residuals do.
const ENOUGH_SPARE_RUNS: usize = 3;
const MIN_FOR_LENTH: usize = 7;

pub(crate) struct Term {
    pub name: String,
    pub order: u32,
    /// The terms, of up to three factors, that this design cannot tell from it.
    pub aliases: Vec<String>,
    column: Vec<f64>,
    /// By run: what its response counts for in the effect.
    weights: Vec<f64>,
}

pub(crate) struct EffectModel {
    pub terms: Vec<Term>,
    /// Orthonormal: of the terms, and of the seeds that runs share.
    basis: Vec<Vec<f64>>,
    spare_runs: usize,
    uses_lenth: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Effect {
    pub value: f64,
    /// Half the width of its 95% interval.
    pub reach: Option<f64>,
}

/// A name, the factors that it is of, and its value in each run.
#[derive(Clone)]
struct Column(String, Vec<usize>, Vec<f64>);

fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| one * other).sum()
}

fn subtract(from: &mut [f64], times: f64, other: &[f64]) {
    from.iter_mut().zip(other).for_each(|(own, other)| *own -= times * other);
}

fn centred(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let values = Vec::from_iter(values);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.into_iter().map(|value| value - mean).collect()
}

/// A step of 1 in each is one from a factor's first value to another.
fn main_columns(design: &Design) -> Vec<Column> {
    let levels = design.factors.iter().enumerate().flat_map(|(place, factor)| {
        (1..factor.values.len()).map(move |level| (place, factor, level as f64))
    });
    levels
        .map(|(place, factor, level)| {
            let is_pair = factor.values.len() == 2;
            let settings = design.rows.iter().map(|(row, _)| row[place]);
            let name = if is_pair {
                factor.name.clone()
            } else {
                format!("{}={}", factor.name, factor.label(level))
            };
            Column(
                name,
                vec![place],
                centred(settings.map(|setting| {
                    if is_pair { setting } else { u8::from(setting == level).into() }
                })),
            )
        })
        .collect()
}

/// As is the custom, an interaction is half the difference between two effects.
fn products(columns: &[Column], mains: &[Column]) -> Vec<Column> {
    let pairs = columns.iter().flat_map(|one| {
        mains.iter().filter(|other| one.1.last() < other.1.last()).map(move |other| (one, other))
    });
    pairs
        .take(3 * MAX_TERMS)
        .map(|(one, other)| {
            let values = one.2.iter().zip(&other.2).map(|(one, other)| 2.0 * one * other);
            Column(
                format!("{} × {}", one.0, other.0),
                [&one.1[..], &other.1].concat(),
                centred(values),
            )
        })
        .collect()
}

impl EffectModel {
    pub fn new(design: &Design, shares_seeds: bool) -> Self {
        let (runs, mains) = (design.rows.len(), main_columns(design));
        let mut pairs = products(&mains, &mains);
        let count = mains.len() + pairs.len();
        // Only a design that is laid out for it can tell many terms apart in few runs.
        if count > MAX_TERMS || design.kind == DesignKind::Latin && 2 * count > runs {
            pairs.clear();
        }
        let mut model =
            Self { terms: Vec::new(), basis: Vec::new(), spare_runs: 0, uses_lenth: false };
        // Runs that share a seed share its luck, which is no effect and no noise between them.
        let repeats = design.rows.iter().map(|(_, repeat)| *repeat).max().filter(|_| shares_seeds);
        for repeat in 1..=repeats.unwrap_or(0) {
            model.add(
                String::new(),
                0,
                centred(design.rows.iter().map(|(_, own)| u8::from(*own == repeat).into())),
            );
        }
        model.terms.clear();
        let triples =
            if design.generators.is_empty() { Vec::new() } else { products(&pairs, &mains) };
        for Column(name, factors, column) in [mains, pairs, triples].concat() {
            if !model.note_alias(&name, &column) && factors.len() < 3 {
                model.add(name, factors.len() as u32, column);
            }
        }
        let is_two_level = design.kind != DesignKind::Latin
            && design.factors.iter().all(|factor| factor.values.len() <= 2);
        model.spare_runs = runs - 1 - model.basis.len();
        model.uses_lenth = model.spare_runs < ENOUGH_SPARE_RUNS
            && is_two_level
            && model.terms.len() >= MIN_FOR_LENTH;
        model
    }

    fn note_alias(&mut self, name: &str, column: &[f64]) -> bool {
        let length = dot(column, column);
        let is_parallel = |term: &&mut Term| {
            dot(&term.column, column).powi(2)
                > (1.0 - 1e-9) * dot(&term.column, &term.column) * length
        };
        let Some(term) = self.terms.iter_mut().find(is_parallel) else { return false };
        term.aliases
            .push(format!("{}{name}", if dot(&term.column, column) < 0.0 { "-" } else { "" }));
        true
    }

    /// One step of Gram and Schmidt, which also keeps the earlier terms' weights blind to the new one.
    fn add(&mut self, name: String, order: u32, column: Vec<f64>) {
        let mut own = column.clone();
        for known in &self.basis {
            let overlap = dot(&own, known);
            subtract(&mut own, overlap, known);
        }
        let length = dot(&own, &own).sqrt();
        if length > 1e-6 {
            let weights = Vec::from_iter(own.iter().map(|value| value / (length * length)));
            for term in &mut self.terms {
                let overlap = dot(&term.weights, &column);
                subtract(&mut term.weights, overlap, &weights);
            }
            self.basis.push(own.iter().map(|value| value / length).collect());
            self.terms.push(Term { name, order, aliases: Vec::new(), column, weights });
        }
    }

    /// By term, from the response in each run.
    pub fn effects(&self, responses: &[f64]) -> Vec<Effect> {
        let mut rest = centred(responses.iter().copied());
        // What is left of a sum that is 0 on paper must not pass for an effect.
        let dust = 1e-12 * responses.iter().fold(0.0, |most, value| value.abs().max(most));
        let values = self.terms.iter().map(|term| dot(&term.weights, &rest));
        let values =
            Vec::from_iter(values.map(|value| if value.abs() > dust { value } else { 0.0 }));
        for known in &self.basis {
            let overlap = dot(&rest, known);
            subtract(&mut rest, overlap, known);
        }
        let spare = self.spare_runs as f64;
        let of_residuals = (!self.uses_lenth)
            .then(|| student(spare))
            .flatten()
            .map(|t| t * (dot(&rest, &rest) / spare).sqrt());
        let of_effects = self.uses_lenth.then(|| lenth(&values)).flatten();
        let reach = |term: &Term| {
            of_effects
                .or(of_residuals.map(|scale| scale * dot(&term.weights, &term.weights).sqrt()))
        };
        self.terms
            .iter()
            .zip(&values)
            .map(|(term, &value)| Effect { value, reach: reach(term) })
            .collect()
    }

    /// Where the intervals come from, in words.
    pub fn basis_of_intervals(&self) -> String {
        match self.spare_runs {
            _ if self.uses_lenth => {
                "95%, from the smaller effects (Lenth's method), as no runs are to spare".into()
            }
            0 => "none, as no runs are to spare; add --repeats 2".into(),
            spare => {
                let degrees = human::counted(spare as u64, "degree");
                format!("95%, from what the effects leave unexplained ({degrees} of freedom)")
            }
        }
    }
}

/// Lenth's margin of error (Technometrics, 1989), which takes most effects to be noise.
fn lenth(effects: &[f64]) -> Option<f64> {
    let mut sizes = Vec::from_iter(effects.iter().map(|effect| effect.abs()));
    sizes.sort_by_number(|&value| value);
    let median = |sizes: &[f64]| (sizes[(sizes.len() - 1) / 2] + sizes[sizes.len() / 2]) / 2.0;
    let small = sizes.partition_point(|&size| size <= 2.5 * 1.5 * median(&sizes));
    Some(student(effects.len() as f64 / 3.0)? * 1.5 * median(&sizes[..small]))
}

impl Effect {
    /// Whether its interval leaves out 0.
    pub fn is_clear(&self) -> bool {
        self.value != 0.0 && self.reach.is_some_and(|reach| self.value.abs() > reach)
    }
}

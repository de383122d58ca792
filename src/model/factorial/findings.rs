//! What a whole sweep has found.

use super::{Design, Effect, EffectModel};
use crate::base::sorting::SortByNumber;
use crate::model::outcome::{Metric, Scope, Warning};

pub(crate) struct Findings {
    pub design: Design,
    pub model: EffectModel,
    /// By run: the name of its folder.
    pub ids: Vec<String>,
    /// Those that have a value in every run.
    pub responses: Vec<Response>,
    /// The places of those to show.
    pub shown: Vec<usize>,
    pub inputs: Vec<String>,
    pub notes: Vec<(String, String)>,
    pub warnings: Vec<Warning>,
    pub command: Option<String>,
}

pub(crate) struct Response {
    pub scope: Scope,
    pub name: String,
    pub metric: Metric,
    /// By run, and by term.
    pub values: Vec<f64>,
    pub effects: Vec<Effect>,
}

impl Response {
    /// As a target names it.
    pub fn title(&self) -> String {
        match self.scope {
            Scope::All => self.metric.name().into(),
            _ => format!("{}.{}", self.name, self.metric.name()),
        }
    }

    pub fn mean(&self) -> f64 {
        self.values.iter().sum::<f64>() / self.values.len() as f64
    }

    /// The places of the terms, the largest effect first.
    pub fn by_size(&self) -> Vec<usize> {
        let mut places = Vec::from_iter(0..self.effects.len());
        places.sort_by_number(|&place| -self.effects[place].value.abs());
        places
    }
}

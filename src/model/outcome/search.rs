//! What a search for a capacity, a buffer or a growth tried, and what it found.

use serde::Serialize;

use super::{MainError, Verdict, Warning};
use crate::base::settings::{apply, words};
use crate::base::sorting::SortByNumber;

#[apply(words)]
pub(crate) enum Sought {
    Capacity,
    Buffer,
    Growth,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Search {
    #[serde(rename = "find")]
    pub sought: Sought,
    /// `None` if nothing meets the targets. Likewise an end of the range that no run has passed.
    pub value: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub unit: &'static str,
    /// Those that were varied, unless it is all of them.
    pub links: Vec<String>,
    pub targets: Vec<String>,
    pub window: f64,
    /// Why there is no value.
    pub obstacle: Option<String>,
    /// In the order in which they were made.
    pub runs: Vec<Attempt>,
    pub inputs: Vec<String>,
    /// Of the run nearest to the answer.
    pub assumed: Vec<(String, String)>,
    pub main_error: Option<MainError>,
    pub warnings: Vec<Warning>,
    pub command: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Attempt {
    pub tried: f64,
    pub method: String,
    pub link_transmissions: u64,
    /// For each target; none if the overload was too deep to be worth simulating.
    pub verdicts: Vec<Verdict>,
}

impl Sought {
    pub fn unit(self) -> &'static str {
        ["bit/s", "packets", "factor"][self as usize]
    }
}

impl Search {
    pub fn in_order(&self) -> Vec<&Attempt> {
        let mut runs: Vec<&Attempt> = self.runs.iter().collect();
        runs.sort_by_number(|item| item.tried);
        runs
    }
}

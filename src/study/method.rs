//! What the user asks of the method, and the plan that is made of it.

use crate::base::error::{Error, Result};
use crate::base::scale::{Alpha, Law};
use crate::model::sample_design::{Draw, Sampling, Slicing};
use crate::report::text::method::describe;
use crate::testbed;

/// How to make a run small. What is left open is chosen to suit the budget.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Method {
    /// The share of flows to keep.
    pub alpha: Option<Alpha>,
    /// How many slices of the run to simulate, in place of all of it.
    pub slices: Option<u32>,
    /// The most link transmissions to simulate, where neither `alpha` nor `slices` is given.
    pub budget: Option<u64>,
    /// Naming one keeps the run in one piece, unless `slices` is given.
    pub law: Option<Law>,
    /// Balanced under the thin law, and independent under the slow law, unless given.
    pub sampling: Option<Sampling>,
}

impl Method {
    pub(crate) const DEFAULT_BUDGET: u64 = 300_000_000;
    pub(crate) const MAX_SLICES: u32 = 10_000;

    pub(super) fn law(&self) -> Law {
        self.law.unwrap_or_default()
    }

    /// The slow law rests on arrivals that are as uneven in the sample as in the trace.
    pub(super) fn sampling(&self) -> Sampling {
        self.sampling.unwrap_or(match self.law() {
            Law::Thin => Sampling::Balanced,
            Law::Slow => Sampling::Independent,
        })
    }

    pub(super) fn says_how_much(&self) -> bool {
        self.alpha.is_some() || self.slices.is_some() || self.budget.is_some()
    }

    pub(super) fn draw(&self, alpha: Alpha, seed: u64) -> Draw {
        Draw { sampling: self.sampling(), ..Draw::plain(alpha, seed) }
    }

    pub(super) fn check(&self) -> Result<()> {
        let refuse = |fault: &str, remedy: &str| Err(Error::usage(fault).remedy(remedy));
        if self.budget.is_some() && (self.alpha.is_some() || self.slices.is_some()) {
            return refuse(
                "a budget chooses alpha and the slices",
                "give either --budget, or --alpha and --slices",
            );
        }
        match self.slices {
            Some(count) if !(1..=Self::MAX_SLICES).contains(&count) => {
                refuse(&format!("{count} slices cannot be run"), "ask for 1 to 10000")
            }
            Some(_) if (self.law(), self.sampling()) != (Law::Thin, Sampling::Balanced) => refuse(
                "slices are of a balanced sample under the thin law",
                "leave out --slices, or else --law and --sampling",
            ),
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// Of the first replica.
    pub draw: Draw,
    pub law: Law,
    pub slicing: Option<Slicing>,
    /// Estimates, in link transmissions: of all the replicas, and of one full replay.
    pub work: f64,
    pub full_work: f64,
    /// What it was held to.
    pub budget: Option<u64>,
    pub replicas: u32,
    pub reason: String,
    /// In seconds: how long each replica lasts, if it runs in real time.
    pub real_time: Option<f64>,
}

impl Plan {
    /// Only for saying how long a run will take. No choice depends on the machine.
    const TRANSMISSIONS_PER_SECOND: f64 = 1e7;

    pub fn is_full(&self) -> bool {
        self.draw.alpha == Alpha::WHOLE && self.draw.slices == 0
    }

    pub fn name(&self) -> &'static str {
        match (self.draw.alpha == Alpha::WHOLE, self.draw.slices, self.draw.sampling) {
            (true, 0, _) => "full",
            (true, _, _) => "slices",
            (false, 0, Sampling::Balanced) => "balanced",
            (false, 0, Sampling::Independent) => "independent",
            (false, 0, Sampling::Users) => "users",
            (false, _, _) => "both",
        }
    }

    /// What was chosen, and why.
    pub fn line(&self) -> String {
        format!("{}: {}", describe(self.draw, self.law), self.reason)
    }

    /// The runs of an engine that one replica takes.
    pub fn pieces_per_replica(&self) -> usize {
        self.draw.slices.max(1) as usize
    }

    pub fn pieces(&self) -> usize {
        self.replicas as usize * self.pieces_per_replica()
    }

    /// `runs` is how many replicas there are, and `threads` how many things can run at once.
    pub fn seconds(&self, runs: u32, threads: usize) -> f64 {
        if let Some(seconds) = self.real_time {
            return seconds
                * (runs as usize).div_ceil(threads.clamp(1, testbed::max_at_once())) as f64;
        }
        let at_once = threads.clamp(1, runs as usize * self.draw.slices.max(1) as usize);
        self.work / Self::TRANSMISSIONS_PER_SECOND / at_once as f64
    }
}

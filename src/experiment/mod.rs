//! The five stages, from files to files, and `predict`, which runs them all.

mod budget;
mod cost;
mod extrapolate;
mod ingest;
mod inspect;
mod predict;
mod replay;
mod results;
mod sample;
mod scale;
mod setup;

pub use extrapolate::Extrapolate;
pub use ingest::Ingest;
pub(crate) use inspect::Overview;
pub use predict::Predict;
pub(crate) use predict::Prediction;
pub use replay::Replay;
pub use results::{Results, Summary};
pub use sample::Sample;
pub use scale::Scale;
pub use setup::Setup;

/// Hears what share of the replaying is done.
pub(crate) type Progress<'a> = &'a (dyn Fn(f64) + Sync);

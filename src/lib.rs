//! Predicts how a large network performs by replaying a small sample of its traffic.
//!
//! The library is the command line's stages: [`Ingest`], [`Sample`], [`Scale`], [`Replay`] and
//! [`Extrapolate`], and [`Predict`], which runs them all. Each reads and writes the same files as
//! its command. `examples/trace_to_prediction.rs` takes them in turn.
//!
//! ```
//! use shrink::{Predict, Setup};
//!
//! let folder = tempfile::tempdir()?;
//! let setup = Setup::single_link("traces/web.pcap.zst", "100Mbps").set("link.buffer", "200p");
//! let results = Predict::new(setup, folder.path().join("out")).run()?;
//! let utilization = results.metric("link", "server>client", "utilization");
//! assert!(utilization.is_some_and(|share| share > 0.5));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only those of the groups above its own.
mod error;

mod random;
mod ranges;
mod stats;
mod text_file;
mod units;

mod memory;
mod parameters;
mod privacy;
mod scale;

mod design;
mod exchange;
mod qdisc;
mod sharing;
mod topology;

mod burst;

mod flow;
mod transport;

mod filter;

mod fabric;
mod growth;
mod outcome;

mod factorial;

mod store;

mod trace;

mod generate;

mod scenario;

mod workload;

mod survey;

mod sample;

mod engine;

mod extrapolate;
mod validity;

mod words;

mod export;
mod report;
mod starter;

mod experiment;

// For the binary alone. It is no part of the released library.
#[doc(hidden)]
pub mod cli;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;

#[cfg(test)]
mod testing;

pub use design::Sampling;
pub use error::{Error, Result};
pub use experiment::{
    Extrapolate, Ingest, Method, Predict, Replay, Results, Sample, Scale, Setup, Summary,
};
pub use outcome::Warning;
pub use scale::{Alpha, Law};
pub use trace::TraceOptions;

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

// Each folder uses only those above it. The blank lines keep rustfmt from sorting them.
mod base;

mod protocol;

mod model;

mod store;

mod trace;

mod sim;

mod testbed;

mod method;

mod report;

mod interop;

mod study;

// For the binary alone. It is no part of the released library.
#[doc(hidden)]
pub mod cli;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;

#[cfg(test)]
mod testing;

pub use base::error::{Error, Result};
pub use base::scale::{Alpha, Law};
pub use model::outcome::Warning;
pub use model::sample_design::Sampling;
pub use study::{
    Extrapolate, Ingest, Method, Predict, Replay, Results, Sample, Scale, Setup, Summary,
};
pub use trace::TraceOptions;

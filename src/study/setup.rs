//! A network and its traffic, from files and overrides.

use std::path::PathBuf;

use crate::base::cancel::CancelToken;
use crate::trace::TraceOptions;

/// The network and the traffic that a stage works on.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// A scenario file. Without one the network is a single link, which needs `link.capacity` set.
    pub scenario: Option<PathBuf>,
    /// Traces, in place of those that the scenario names.
    pub flows: Vec<PathBuf>,
    /// How to read the traces.
    pub options: TraceOptions,
    /// Dotted keys of the scenario and the values that override them, in order.
    pub overrides: Vec<(String, String)>,
    /// The command line that it came from.
    pub(crate) command: Option<String>,
    pub(crate) cancel: CancelToken,
    /// Whether a program of the user's runs on it, which is traffic enough.
    pub(crate) has_guest: bool,
}

impl Setup {
    /// The network and traffic that a scenario file describes.
    pub fn scenario(path: impl Into<PathBuf>) -> Self {
        Self { scenario: Some(path.into()), ..Self::default() }
    }

    /// A trace on a single link, with a capacity such as `"100Mbps"`.
    pub fn single_link(trace: impl Into<PathBuf>, capacity: &str) -> Self {
        Self::trace(trace).set("link.capacity", capacity)
    }

    /// A trace without a network, which is enough for [`Sample`](super::Sample).
    pub fn trace(path: impl Into<PathBuf>) -> Self {
        Self { flows: vec![path.into()], ..Self::default() }
    }

    /// Overrides a key, as `--set` does.
    #[must_use]
    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.overrides.push((key.into(), value.to_string()));
        self
    }

    pub(super) fn sets(&self, key: &str) -> bool {
        self.overrides.iter().any(|(set, _)| set == key)
    }

    /// Whether it says what the traces are to run on.
    pub(super) fn has_network(&self) -> bool {
        self.scenario.is_some() || self.sets("link.capacity")
    }
}

/// What a flag of the network sets. Any other name is a key of the scenario.
pub(crate) fn overrides_of(name: &str, value: &str) -> Vec<(String, String)> {
    match name {
        "capacity" | "buffer" | "queue" => vec![(format!("link.{name}"), value.into())],
        "rtt" => {
            vec![("group.rtt".into(), value.into()), ("traffic.own_rtt".into(), "false".into())]
        }
        "engine" => vec![("engine.name".into(), value.into())],
        "sync" => vec![("engine.sync".into(), value.into())],
        "growth" => vec![("traffic.growth".into(), value.into())],
        key => vec![(key.into(), value.into())],
    }
}

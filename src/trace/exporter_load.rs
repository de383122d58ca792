//! The load of an exporter and of its interfaces, as `inspect` lists them.

use std::fmt::Write;
use std::net::IpAddr;

use serde::Serialize;

use crate::base::units::human;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct ExporterLoad {
    /// `None` where a file does not say.
    pub address: Option<IpAddr>,
    pub records: u64,
    /// In bit/s, as are those of the interfaces.
    pub load: f64,
    /// The busiest first.
    pub interfaces: Vec<InterfaceLoad>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct InterfaceLoad {
    pub interface: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub input: f64,
    pub output: f64,
}

impl ExporterLoad {
    /// A line for the exporter, and one for each of its busiest interfaces.
    pub fn describe(&self) -> String {
        let name = self.address.map_or("(no address)".into(), |address| address.to_string());
        let (load, records) = (human::rate(self.load), human::counted(self.records, "record"));
        let mut text = format!("{name}: {load}, {records}");
        for load in self.interfaces.iter().take(MAX_SHOWN) {
            let name = load.name.clone().unwrap_or(load.interface.to_string());
            let [input, output] = [load.input, load.output].map(human::rate);
            let _ = write!(text, "\n    interface {name}: {input} in, {output} out");
        }
        if self.interfaces.len() > MAX_SHOWN {
            let _ = write!(text, "\n    and {} more", self.interfaces.len() - MAX_SHOWN);
        }
        text
    }
}

pub(super) const MAX_SHOWN: usize = 12;

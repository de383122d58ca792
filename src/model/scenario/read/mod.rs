//! From a document to a checked scenario. The types read the keys; this checks what they mean
//! together, and fills in the defaults that depend on other keys or on the trace.

mod changes;
mod groups;
pub(super) mod links;
pub(super) mod sources;
pub(super) mod tcp;
mod times;

use std::borrow::Cow;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::classifier::Classifier;
use super::conform::Conformer;
use super::place::Place;
use super::schema::SCHEMA;
use super::{Document, Group, Routing, Scenario, VERSION, generated, mesonet, size};
use crate::base::PROGRAM_VERSION;
use crate::base::error::Result;
use crate::base::scale::{Role, Scale, Scaling};
use crate::model::flow::TraceSummary;
use crate::model::outcome::Warning;
use crate::model::topology::RoutingTable;
use crate::protocol::transport::TcpSettings;

impl Document {
    /// Only its seed, its traffic and how it was scaled, which need no network.
    pub fn head(&self) -> Result<Scenario> {
        self.typed(
            &self.conformed(Scaling::NONE, &|key| ["seed", "scaled", "traffic"].contains(&key))?,
        )
    }

    /// Whether any link's buffer is left to the default.
    pub fn assumes_buffer(&self) -> Result<bool> {
        Ok(self.expanded()?.given_buffers().contains(&false))
    }

    /// Which of the keys whose defaults can follow a trace are given.
    pub fn left_to_trace(&self) -> Result<String> {
        let times = ["duration", "warmup", "interval"].map(|key| self.root.get(key).is_some());
        Ok(format!("{:?}", [times.to_vec(), self.expanded()?.given_buffers()].concat()))
    }

    /// The groups whose round trip neither it nor their links give.
    pub fn guessed_rtts<'a>(&self, scenario: &'a Scenario) -> Result<Vec<&'a Group>> {
        let document = self.expanded()?;
        let is_guess = |(index, group): &(usize, &Group)| {
            document.root["group"][index].get("rtt").is_none()
                && group.rtt.0 > group.path.round_trip.0 * (1.0 + 1e-9)
        };
        Ok(scenario.groups.iter().enumerate().filter(is_guess).map(|(_, group)| group).collect())
    }

    pub fn carried_warnings(&self) -> Result<Vec<Warning>> {
        self.with_table("scaled", |scaled| {
            scaled.at("warning").members().map(|own| own.read()).collect()
        })
    }

    /// Finds the faults that do not depend on the trace, before time goes into reading that.
    /// The scenario that it returns lacks the defaults that do.
    pub fn check(&self) -> Result<Scenario> {
        self.expanded()?.network(None)
    }

    /// Defaults come from the trace, where there is one.
    pub fn resolve(&self, trace: Option<&TraceSummary>) -> Result<Scenario> {
        let document = self.expanded()?;
        let mut scenario = document.network(trace)?;
        times::complete(&Place::top(&document, &document.root), trace, &mut scenario)?;
        Ok(scenario)
    }

    fn expanded(&self) -> Result<Cow<'_, Self>> {
        let defaults = match ["mesonet", "topology"].map(|key| self.root.get(key).is_some()) {
            [true, _] => self.with_table("mesonet", mesonet::expand)?,
            [_, true] => self.with_table("topology", generated::expand)?,
            _ => return Ok(Cow::Borrowed(self)),
        };
        self.with_defaults(defaults).map(Cow::Owned)
    }

    /// Reads one key of the top level, whatever the others hold.
    pub(super) fn with_table<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Place<'_>) -> Result<T>,
    ) -> Result<T> {
        read(&Place::top(self, &self.conformed(Scaling::NONE, &|own| own == key)?).at(key))
    }

    pub(super) fn read_key<T: DeserializeOwned>(&self, key: &str) -> Result<T> {
        self.with_table(key, |place| place.read())
    }

    fn conformed(&self, scaling: Scaling, is_wanted: &dyn Fn(&str) -> bool) -> Result<Value> {
        let top = Place::top(self, &self.root);
        if self.root["version"].as_f64() > Some(VERSION as f64) {
            let fault =
                format!("is newer than shrink {PROGRAM_VERSION}, which reads up to {VERSION}");
            return Err(top.at("version").refuse(fault, "upgrade shrink"));
        }
        Conformer(scaling).table(&top, &SCHEMA, is_wanted)
    }

    fn typed(&self, conformed: &Value) -> Result<Scenario> {
        let mut scenario: Scenario = Place::top(self, conformed).read()?;
        self.edits.iter().for_each(|edit| edit.apply(&mut scenario));
        scenario.traffic.flows.iter_mut().for_each(|path| *path = self.folder().join(&path));
        Ok(scenario)
    }

    /// Everything but the defaults of the times, which are left 0.
    fn network(&self, trace: Option<&TraceSummary>) -> Result<Scenario> {
        let mut scenario = self.routed.get().cloned().map_or_else(|| self.route(), Ok)?;
        self.routed.get_or_init(|| scenario.clone());
        let scaling = scenario.scaling();
        let conformed =
            self.conformed(scaling, &|key| ["link", "wire", "router", "topology"].contains(&key))?;
        let top = Place::top(self, &conformed);
        let rtt = trace.and_then(|trace| trace.median_rtt).filter(|_| scenario.traffic.own_rtt);
        links::size_queues(&top, rtt.map(|rtt| scaling.apply(Role::Delay, rtt)), &mut scenario)?;
        generated::complete(&top.at("topology"), &mut scenario).map(|()| scenario)
    }

    fn route(&self) -> Result<Scenario> {
        let scaling = self.head()?.scaling();
        size::check(&Place::top(self, &self.root))?;
        let conformed = self.conformed(scaling, &|key| key != "sweep" && key != "mesonet")?;
        let (top, mut scenario) = (Place::top(self, &conformed), self.typed(&conformed)?);
        if !top.at("traffic").has("own_side") {
            scenario.traffic.own_side = self.is_single_link();
        }
        if !top.at("traffic").has("own_mss") {
            // Whoever states a segment size means it to be used.
            let mut tables = top.at("group").members().chain([top.clone()]);
            scenario.traffic.own_mss = !tables.any(|table| table.at("tcp").has("mss"));
        }
        scenario.tcp = tcp::read(&top.at("tcp"), &TcpSettings::default().scaled(scaling), scaling)?;
        let topology = links::connect(&top, &mut scenario)?;
        sources::complete(&top.at("sources"), &topology, &mut scenario)?;
        let routes = RoutingTable::new(&topology, []);
        let of_groups = groups::complete(&top, &routes, &mut scenario)?;
        let of_sites = sources::ends(&top.at("sources"), &topology, &scenario)?;
        let routing = Routing::new(&routes, &scenario, of_groups, of_sites);
        scenario.routing = Arc::new(routing.ok_or_else(|| size::too_many_hops(&top))?);
        scenario.classifier = Arc::new(Classifier::new(&scenario.groups));
        scenario.nodes = topology.names().len();
        Ok(scenario)
    }
}

/// Refuses a list of tables that has none.
fn require_members(list: &Place<'_>, keys: &str) -> Result<()> {
    let remedy = format!("add a [[{list}]] table, with the keys {keys}");
    list.refuse_if(list.value.get(0).is_none(), "is missing", &remedy)
}

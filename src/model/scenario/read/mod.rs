//! From a document to a checked scenario.

mod groups;
pub(super) mod links;
mod queue;
mod routers;
pub(super) mod sources;
pub(super) mod tcp;
mod times;

use std::borrow::Cow;
use std::path::PathBuf;

use groups::{Context, web};
use links::changes;

use super::classifier::Classifier;
use super::keys::Keys;
use super::{
    Document, Engines, Group, Routing, Scaled, Scenario, Traffic, VERSION, generated, mesonet, size,
};
use crate::base::PROGRAM_VERSION;
use crate::base::error::Result;
use crate::base::scale::{Alpha, Role, Scale, Scaling};
use crate::base::units::FlowRate;
use crate::model::flow::TraceSummary;
use crate::model::growth::GROWTHS;
use crate::model::outcome::Warning;
use crate::model::sample_design::{Draw, Sampling};
use crate::model::topology::{RoutingTable, Topology};
use crate::protocol::transport::{Stack, TcpSettings};

const MAX_SEED: u64 = i64::MAX as u64;

impl Document {
    /// The traces that it names.
    pub fn flows(&self) -> Result<Vec<PathBuf>> {
        Ok(self.traffic(&self.top()?)?.flows)
    }

    pub fn seed(&self) -> Result<u64> {
        Ok(self.top()?.whole("seed", 0..=MAX_SEED)?.unwrap_or(1))
    }

    pub fn spreads_starts(&self) -> Result<bool> {
        Ok(self.traffic(&self.top()?)?.spreads_starts)
    }

    pub fn growth(&self) -> Result<f64> {
        Ok(self.traffic(&self.top()?)?.growth)
    }

    /// Whether any link's buffer is left to the default.
    pub fn assumes_buffer(&self) -> Result<bool> {
        Ok(self.expanded()?.top()?.tables("link")?.iter().any(|link| !link.has("buffer")))
    }

    /// Which of the keys whose defaults can follow a trace are left out.
    pub fn left_to_trace(&self) -> Result<String> {
        let (top, mut flags) = (self.top()?, Vec::new());
        flags.extend(["duration", "warmup", "interval"].map(|key| top.has(key)));
        flags.extend(self.expanded()?.top()?.tables("link")?.iter().map(|link| link.has("buffer")));
        Ok(format!("{flags:?}"))
    }

    /// The groups whose round trip neither it nor their links give.
    pub fn guessed_rtts<'a>(&self, scenario: &'a Scenario) -> Result<Vec<&'a Group>> {
        let document = self.expanded()?;
        let top = document.top()?;
        let is_guess = |(group, keys): &(&Group, Keys<'_>)| {
            !keys.has("rtt") && group.rtt.0 > group.path.round_trip.0 * (1.0 + 1e-9)
        };
        Ok(scenario
            .groups
            .iter()
            .zip(top.tables("group")?)
            .filter(is_guess)
            .map(|(group, _)| group)
            .collect())
    }

    /// Finds the faults that do not depend on the trace, before time goes into reading that.
    /// The scenario that it returns lacks the defaults that do.
    pub fn check(&self) -> Result<Scenario> {
        let document = self.expanded()?;
        document.network(&document.top()?, None)
    }

    /// Defaults come from the trace, where there is one.
    pub fn resolve(&self, trace: Option<&TraceSummary>) -> Result<Scenario> {
        let document = self.expanded()?;
        let top = document.top()?;
        let mut scenario = document.network(&top, trace)?;
        times::complete(&top, trace, &mut scenario)?;
        Ok(scenario)
    }

    fn expanded(&self) -> Result<Cow<'_, Self>> {
        let top = self.top()?;
        Ok(if top.has("mesonet") {
            Cow::Owned(self.with_defaults(&mesonet::expand(&top)?))
        } else if top.has("topology") {
            Cow::Owned(self.with_defaults(&generated::expand(&top)?))
        } else {
            Cow::Borrowed(self)
        })
    }

    pub(super) fn top(&self) -> Result<Keys<'_>> {
        let top = Keys::top(self);
        if top.whole("version", 1..=MAX_SEED)?.is_some_and(|version| version > VERSION) {
            let fault =
                format!("is newer than shrink {PROGRAM_VERSION}, which reads up to {VERSION}");
            return Err(top.refuse("version", fault, "upgrade shrink"));
        }
        top.allow(&[
            "version",
            "duration",
            "warmup",
            "interval",
            "seed",
            "reroute_after",
            "scaled",
            "tcp",
            "link",
            "group",
            "traffic",
            "farm",
            "engine",
            "router",
            "wire",
            "sources",
            "mesonet",
            "topology",
            "sweep",
        ])
    }

    fn traffic(&self, top: &Keys<'_>) -> Result<Traffic> {
        let keys = top.table("traffic")?.allow(&[
            "flows",
            "growth",
            "own_rtt",
            "own_side",
            "own_mss",
            "own_window",
            "own_rate",
            "own_exchanges",
            "spread_starts",
            "host_rate",
        ])?;
        // Whoever states a segment size means it to be used. Groups that are yet to be made state none.
        let mut states_mss = top.table("tcp")?.has("mss");
        for group in top.tables("group").unwrap_or_default() {
            states_mss |= group.table("tcp")?.has("mss");
        }
        Ok(Traffic {
            flows: keys.texts("flows")?.into_iter().map(|path| self.folder().join(path)).collect(),
            growth: keys.number("growth", GROWTHS)?.unwrap_or(1.0),
            own_rtt: keys.flag("own_rtt")?.unwrap_or(true),
            own_side: keys.flag("own_side")?.unwrap_or(self.is_single_link()),
            own_mss: keys.flag("own_mss")?.unwrap_or(!states_mss),
            own_window: keys.flag("own_window")?.unwrap_or(true),
            own_rate: keys.flag("own_rate")?.unwrap_or(true),
            own_exchanges: keys.flag("own_exchanges")?.unwrap_or(true),
            spreads_starts: keys.flag("spread_starts")?.unwrap_or(true),
            host_rate: (keys
                .has("host_rate")
                .then(|| keys.positive("host_rate", FlowRate(0.0), |rate| rate.0 >= 1.0)))
            .transpose()?,
        })
    }

    /// Everything but the defaults of the times, which are left 0.
    fn network(&self, top: &Keys<'_>, trace: Option<&TraceSummary>) -> Result<Scenario> {
        size::check(top)?;
        let (scaled, traffic) = (read_scaled(top)?, self.traffic(top)?);
        let scaling = scaled.map_or(Scaling::NONE, Scaled::scaling);
        let tcp = tcp::read(top, &TcpSettings::defaults_of(Stack::Linux).scaled(scaling), scaling)?;
        let is_wired = top.has("wire") && !top.has("link");
        let link_keys =
            if is_wired { Vec::new() } else { top.required_tables("link", &links::KEYS)? };
        let mut topology = Topology::default();
        let mut links = link_keys
            .iter()
            .map(|keys| links::read(keys, scaling, &mut topology))
            .collect::<Result<Vec<_>>>()?;
        changes::refuse_too_many(top, &links)?;
        routers::read(top, &mut links, &mut topology, scaling, tcp.packet_size())?;
        // In a scaled scenario the populations have grown already.
        let growth = if scaled.is_some() { 1.0 } else { traffic.growth };
        let (farms, sources) = (web::farms(top)?, sources::read(top, &topology, scaling, growth)?);
        let sites = sources.as_ref().map_or(&[][..], |sources| &sources.sites);
        let routes = RoutingTable::new(&topology, []);
        let groups = groups::read(
            top,
            &Context {
                routes: &routes,
                tcp: &tcp,
                farms: &farms,
                sites,
                scaling,
                growth,
                is_scaled: scaled.is_some(),
            },
        )?;
        sources.iter().try_for_each(|sources| sources::check(top, sources, &groups, &links))?;
        let routing = Routing::new(&routes, &links, &groups)
            .ok_or_else(|| size::too_many_hops(top))?
            .with_sites(&topology, &groups, sites)
            .map_err(|[from, to]| {
                top.refuse(
                    "sources",
                    format!("has sites at {from} and {to}, with no path between them"),
                    "add a [[link]] that joins them",
                )
            })?;

        let measured_rtt = trace.and_then(|trace| trace.median_rtt).filter(|_| traffic.own_rtt);
        let measured_rtt = measured_rtt.map(|rtt| scaling.apply(Role::Delay, rtt));
        let round_trips = links::mean_round_trips(&groups, &routing, links.len());
        for ((link, keys), rtt) in links.iter_mut().zip(&link_keys).zip(round_trips) {
            link.buffer = links::read_buffer(
                keys,
                link.capacity,
                measured_rtt.unwrap_or(rtt),
                tcp.packet_size(),
            )?;
            (link.queue, link.ecn) = queue::read(keys, link, tcp.packet_size(), scaling)?;
        }
        let time = |key| Ok(top.parsed(key)?.unwrap_or_default());
        let generated = generated::read(top)?;
        let scenario = Scenario {
            duration: time("duration")?,
            warmup: time("warmup")?,
            interval: time("interval")?,
            seed: self.seed()?,
            reroute_after: top.parsed("reroute_after")?.unwrap_or_default(),
            tcp,
            links,
            classifier: Classifier::new(&groups),
            groups,
            farms,
            sources,
            engines: Engines::read(top)?,
            routing,
            traffic,
            nodes: generated
                .as_ref()
                .map_or(topology.names().len(), |generated| generated.shape.nodes() as usize),
            generated,
            scaled,
        };
        generated::check(top, &scenario).map(|()| scenario)
    }
}

fn read_scaled(top: &Keys<'_>) -> Result<Option<Scaled>> {
    let keys = top.table("scaled")?.allow(&[
        "alpha",
        "law",
        "sampling",
        "slices",
        "sample_seed",
        "replica",
        "warning",
    ])?;
    if !top.has("scaled") {
        return Ok(None);
    }
    let alpha = keys.required("alpha", keys.number("alpha", f64::MIN_POSITIVE..=1.0)?, "0.1")?;
    let draw = Draw {
        alpha: Alpha::new(alpha)?,
        seed: keys.whole("sample_seed", 0..=MAX_SEED)?.unwrap_or(1),
        replica: keys.whole("replica", 0..=i32::MAX as u64)?.unwrap_or(0) as u32,
        sampling: keys.parsed("sampling")?.unwrap_or(Sampling::Independent),
        slices: keys.whole("slices", 0..=i32::MAX as u64)?.unwrap_or(0) as u32,
    };
    Ok(Some(Scaled { law: keys.required("law", keys.parsed("law")?, "\"thin\"")?, draw }))
}

impl Document {
    pub fn carried_warnings(&self) -> Result<Vec<Warning>> {
        let read = |keys: Keys<'_>| {
            let keys = keys.allow(&["code", "message"])?;
            let [code, message] =
                ["code", "message"].map(|key| keys.required(key, keys.text(key)?, "\"text\""));
            Ok(Warning { code: code?.into(), message: message?.into() })
        };
        self.top()?.table("scaled")?.tables("warning")?.into_iter().map(read).collect()
    }
}

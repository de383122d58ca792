//! Which engine runs a scenario, and the settings of each.

use serde_json::{Value, json};

use super::keys::Keys;
use crate::base::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Engine {
    Packet,
    Flow,
    Transfer,
    Fluid,
    Testbed,
}

/// How the flow engine shares a link, after Casanova and Marchal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SharingModel {
    MaxMin,
    InvLat,
    InvLatBounded,
    InvRtt,
    InvRttBounded,
}

/// How the threads of the packet engine keep in step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SyncMode {
    Auto,
    Sequential,
    Conservative,
    Optimistic,
}

impl SyncMode {
    pub const NAMED: [(&str, Self); 4] = [
        ("auto", Self::Auto),
        ("sequential", Self::Sequential),
        ("conservative", Self::Conservative),
        ("optimistic", Self::Optimistic),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Engines {
    pub chosen: Engine,
    pub sync: SyncMode,
    pub model: SharingModel,
    /// Whether the flow engine has handshakes, slow start and headers, or just one delay before the bytes.
    pub has_tcp_startup: bool,
    /// The divisor of the loss term in the fluid engine's equation for a window.
    pub divisor: f64,
}

const MODELS: [(&str, SharingModel); 5] = [
    ("max-min", SharingModel::MaxMin),
    ("inv-lat", SharingModel::InvLat),
    ("inv-lat-bounded", SharingModel::InvLatBounded),
    ("inv-rtt", SharingModel::InvRtt),
    ("inv-rtt-bounded", SharingModel::InvRttBounded),
];
const STARTUPS: [(&str, bool); 2] = [("one-way", false), ("tcp", true)];

impl Engine {
    pub const NAMED: [(&str, Self); 5] = [
        ("packet", Self::Packet),
        ("flow", Self::Flow),
        ("transfer", Self::Transfer),
        ("fluid", Self::Fluid),
        ("testbed", Self::Testbed),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    pub fn has_packets(self) -> bool {
        matches!(self, Self::Packet | Self::Testbed)
    }
}

impl SharingModel {
    pub fn name(self) -> &'static str {
        MODELS[self as usize].0
    }

    pub fn is_bounded(self) -> bool {
        matches!(self, Self::InvLatBounded | Self::InvRttBounded)
    }

    /// Whether its round trip has transmission and queueing besides propagation.
    pub fn has_queueing(self) -> bool {
        matches!(self, Self::InvRtt | Self::InvRttBounded)
    }
}

impl Engines {
    const USUAL: Self = Self {
        chosen: Engine::Packet,
        sync: SyncMode::Auto,
        model: SharingModel::InvRttBounded,
        has_tcp_startup: true,
        divisor: 1.5,
    };

    pub(super) fn read(top: &Keys<'_>) -> Result<Self> {
        let keys = top.table("engine")?.allow(&["name", "sync", "flow", "fluid"])?;
        let (flow, fluid) = (
            keys.table("flow")?.allow(&["model", "startup"])?,
            keys.table("fluid")?.allow(&["divisor"])?,
        );
        Ok(Self {
            chosen: keys.one_of("name", &Engine::NAMED)?.unwrap_or(Self::USUAL.chosen),
            sync: keys.one_of("sync", &SyncMode::NAMED)?.unwrap_or(Self::USUAL.sync),
            model: flow.one_of("model", &MODELS)?.unwrap_or(Self::USUAL.model),
            has_tcp_startup: flow
                .one_of("startup", &STARTUPS)?
                .unwrap_or(Self::USUAL.has_tcp_startup),
            divisor: fluid.number("divisor", 0.1..=100.0)?.unwrap_or(Self::USUAL.divisor),
        })
    }

    /// Whether a transfer has TCP's handshake and slow start.
    pub fn has_tcp(self) -> bool {
        self.chosen.has_packets() || self.chosen == Engine::Flow && self.has_tcp_startup
    }

    /// Null if all is as usual.
    pub(super) fn to_json(self) -> Value {
        let Self { chosen, sync, model, has_tcp_startup, divisor } = self;
        let flow =
            json!({"model": model.name(), "startup": STARTUPS[usize::from(has_tcp_startup)].0});
        json!(
            (self != Self::USUAL).then(
                || json!({"name": chosen.name(), "sync": sync.name(), "flow": flow, "fluid": {"divisor": divisor}})
            )
        )
    }

    /// For a fingerprint: a sample serves any engine.
    pub(super) fn any() -> Self {
        Self::USUAL
    }
}

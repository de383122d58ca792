//! Which engine runs a scenario, and the settings of each.

use crate::base::settings::{apply, table, words};

#[apply(table)]
#[derive(Copy)]
pub(crate) struct Engines {
    /// The engine that runs the scenario.
    #[default(Engine::Packet)]
    #[serde(rename = "name")]
    pub chosen: Engine,
    /// How the threads of the packet engine keep in step.
    #[default(SyncMode::Auto)]
    pub sync: SyncMode,
    pub flow: FlowEngine,
    pub fluid: FluidEngine,
}

#[apply(table)]
#[derive(Copy)]
pub(crate) struct FlowEngine {
    /// How flows share a link, after Casanova and Marchal.
    #[default(SharingModel::InvRttBounded)]
    pub model: SharingModel,
    /// Handshakes, slow start and headers, or just one delay before the bytes.
    #[default(FlowStartup::Tcp)]
    startup: FlowStartup,
}

#[apply(table)]
#[derive(Copy)]
pub(crate) struct FluidEngine {
    /// Of the loss term in the equation for a window.
    #[default(1.5)]
    #[schemars(range(min = 0.1, max = 100))]
    pub divisor: f64,
}

#[apply(words)]
pub(crate) enum Engine {
    Packet,
    Flow,
    Transfer,
    Fluid,
    Testbed,
}

#[apply(words)]
pub(crate) enum SharingModel {
    MaxMin,
    InvLat,
    InvLatBounded,
    InvRtt,
    InvRttBounded,
}

#[apply(words)]
enum FlowStartup {
    OneWay,
    Tcp,
}

#[apply(words)]
pub(crate) enum SyncMode {
    Auto,
    Sequential,
    Conservative,
    Optimistic,
}

impl Engine {
    pub fn has_packets(self) -> bool {
        matches!(self, Self::Packet | Self::Testbed)
    }
}

impl SharingModel {
    pub fn is_bounded(self) -> bool {
        matches!(self, Self::InvLatBounded | Self::InvRttBounded)
    }

    /// Whether its round trip has transmission and queueing besides propagation.
    pub fn has_queueing(self) -> bool {
        matches!(self, Self::InvRtt | Self::InvRttBounded)
    }
}

impl Engines {
    pub fn has_tcp_startup(self) -> bool {
        self.flow.startup == FlowStartup::Tcp
    }

    /// Whether a transfer has TCP's handshake and slow start.
    pub fn has_tcp(self) -> bool {
        self.chosen.has_packets() || self.chosen == Engine::Flow && self.has_tcp_startup()
    }
}

//! The keys of `[mesonet]`. X1 to X20 are the paper's names for them.

use crate::base::settings::{apply, unscaled_table, words};
use crate::base::units::{Delay, Share, TraceTime, WholeBytes};
use crate::model::scenario::sources::{MAX_SIZE_FACTOR, MAX_SOURCES, Startup};
use crate::protocol::transport::{Algorithm, Mix, TcpSettings};

pub(super) const HEADER: u16 = 40;

#[apply(unscaled_table)]
pub(crate) struct MesoNet {
    /// X1.
    #[default(BackboneName::Abilene)]
    pub topology: BackboneName,
    /// X2.
    #[default(1.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub delay_factor: f64,
    /// X3, in packets per millisecond.
    #[default(800.0)]
    #[schemars(range(min = 1, max = 1e7))]
    pub speed: f64,
    /// Between the tiers.
    pub speed_ratios: SpeedRatios,
    /// X4: rtt, sqrt, average, or a size.
    #[default("rtt")]
    pub buffer: String,
    /// X4.
    #[default(1.0)]
    #[schemars(range(min = 1e-6, max = 1e6))]
    pub buffer_factor: f64,
    /// X5.
    #[default(100.0)]
    #[schemars(range(min = 1, max = MAX_SOURCES))]
    pub base_sources: f64,
    /// X5.
    #[default(3.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub sources_factor: f64,
    /// Of the hosts.
    pub placement: Placement,
    /// X8.
    #[default(0.7)]
    #[schemars(with = "Share")]
    pub fast_interfaces: f64,
    /// In packets per millisecond.
    #[default(8.0)]
    #[schemars(range(min = 1e-6, max = 1e7))]
    pub interface_speed: f64,
    /// In packets per millisecond.
    #[default(80.0)]
    #[schemars(range(min = 1e-6, max = 1e7))]
    pub fast_interface_speed: f64,
    /// X9.
    #[default(Delay(5.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub think: Delay,
    /// X10.
    #[schemars(with = "Share")]
    pub impatient_share: f64,
    /// Between two looks at a flow.
    #[default(Delay(10.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub patience: Delay,
    /// In packets per millisecond.
    #[default(0.01)]
    #[schemars(range(min = 1e-6, max = 1e7))]
    pub least_rate: f64,
    /// X11, in packets.
    #[default(100.0)]
    #[schemars(range(min = 1, max = 1e8))]
    pub object_size: f64,
    /// Of their Pareto tail.
    #[default(1.5)]
    #[schemars(range(min = 1.01, max = 100))]
    pub object_shape: f64,
    /// X12.
    pub larger_shares: LargerShares,
    /// On the size.
    pub larger_factors: LargerFactors,
    /// X13.
    pub jumbo: Option<Jumbo>,
    /// X14.
    pub long_lived: Vec<LongLived>,
    /// X15.
    #[serde(with = "Mix")]
    algorithm: Vec<(Algorithm, f64)>,
    /// X15: of the sources; the rest have NewReno.
    #[default(1.0)]
    #[schemars(with = "Share")]
    pub algorithm_share: f64,
    /// X16.
    #[default(2)]
    #[schemars(range(min = 1, max = TcpSettings::MAX_WINDOW))]
    pub initial_window: u32,
    /// X17.
    #[default(1 << 30)]
    #[schemars(range(min = 2, max = u32::MAX))]
    pub initial_threshold: u32,
    /// X18.
    #[default(TraceTime(0.2))]
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub interval: TraceTime,
    /// X19.
    #[default(300)]
    #[schemars(range(min = 1, max = 100_000))]
    pub intervals: u32,
    /// X20.
    pub startup: Startup,
    /// Headers included.
    #[default(1500)]
    #[serde(with = "WholeBytes")]
    #[schemars(extend("minimum" = HEADER + 1, "maximum" = 9000))]
    pub packet_size: u16,
}

#[apply(words)]
pub(crate) enum BackboneName {
    Abilene,
    Isp,
}

#[apply(unscaled_table)]
pub(crate) struct SpeedRatios {
    #[default(2.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub backbone: f64,
    #[default(4.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub pop: f64,
    #[default(10.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub access: f64,
    #[default(2.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub fast: f64,
    #[default(10.0)]
    #[schemars(range(min = 1e-3, max = 1e3))]
    pub direct: f64,
}

#[apply(unscaled_table)]
pub(crate) struct Placement {
    /// X6. Default: 0.1 normal and 0.6 fast.
    pub sources: ByClass,
    /// X7. Default: 0.6 normal and 0.2 fast.
    pub receivers: ByClass,
}

#[apply(unscaled_table)]
pub(crate) struct ByClass {
    /// Under N routers.
    #[schemars(with = "Share")]
    pub normal: Option<f64>,
    /// Under F routers. The rest is under D routers.
    #[schemars(with = "Share")]
    pub fast: Option<f64>,
}

#[apply(unscaled_table)]
pub(crate) struct LargerShares {
    #[default(0.04)]
    #[schemars(with = "Share")]
    pub documents: f64,
    #[default(0.004)]
    #[schemars(with = "Share")]
    pub updates: f64,
    #[default(0.0004)]
    #[schemars(with = "Share")]
    pub movies: f64,
}

#[apply(unscaled_table)]
pub(crate) struct LargerFactors {
    #[default(10.0)]
    #[schemars(range(min = 1, max = MAX_SIZE_FACTOR))]
    pub documents: f64,
    #[default(1e3)]
    #[schemars(range(min = 1, max = MAX_SIZE_FACTOR))]
    pub updates: f64,
    #[default(1e4)]
    #[schemars(range(min = 1, max = MAX_SIZE_FACTOR))]
    pub movies: f64,
}

#[apply(unscaled_table)]
pub(crate) struct Jumbo {
    /// As a share of the run.
    #[schemars(with = "Share")]
    pub start: f64,
    /// As a share of the run.
    #[default(1.0)]
    #[schemars(with = "Share")]
    pub stop: f64,
    /// On the size of DD flows.
    #[schemars(example = 100, range(min = 1, max = MAX_SIZE_FACTOR))]
    pub factor: f64,
}

#[apply(unscaled_table)]
pub(crate) struct LongLived {
    /// An access router.
    #[schemars(example = &"A1a")]
    pub from: String,
    /// Another.
    #[schemars(example = &"B1a")]
    pub to: String,
    /// As a share of the run.
    #[schemars(with = "Share")]
    pub start: f64,
    #[serde(with = "Mix")]
    algorithm: Vec<(Algorithm, f64)>,
}

//! The metrics: their names and units, how each scales, and how replicas combine.

use crate::scale::Role;

/// How the values of several replicas become one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pooling {
    Mean,
    WeightedBy(Metric),
    Quantile(Distribution, f64),
}

macro_rules! metrics {
    ($($variant:ident: $name:literal, $unit:literal, $role:ident, $pooling:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Metric { $($variant),* }

        impl Metric {
            pub const EVERY: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn unit(self) -> &'static str {
                match self { $(Self::$variant => $unit),* }
            }

            pub fn role(self) -> Role {
                match self { $(Self::$variant => Role::$role),* }
            }

            pub fn pooling(self) -> Pooling {
                use Distribution::{Fct, QueueLength};
                use Pooling::{Mean, Quantile, WeightedBy};
                match self { $(Self::$variant => $pooling),* }
            }
        }
    };
}

metrics! {
    Utilization: "utilization", "fraction", Invariant, Mean;
    Throughput: "throughput", "bit/s", Total, Mean;
    DropRate: "drop_rate", "fraction", Invariant, WeightedBy(Self::PacketsArrived);
    QueueMean: "queue_mean", "packets", Occupancy, Mean;
    QueueDelayMean: "queue_delay_mean", "s", Delay, WeightedBy(Self::PacketsSent);
    QueueP50: "queue_p50", "packets", Occupancy, Quantile(QueueLength, 0.5);
    QueueP90: "queue_p90", "packets", Occupancy, Quantile(QueueLength, 0.9);
    QueueP99: "queue_p99", "packets", Occupancy, Quantile(QueueLength, 0.99);
    PacketsArrived: "packets_arrived", "packets", Total, Mean;
    PacketsSent: "packets_sent", "packets", Total, Mean;
    ActiveFlowsMean: "active_flows_mean", "flows", Occupancy, Mean;
    FlowsCompleted: "flows_completed", "flows", Total, Mean;
    FlowsUnfinished: "flows_unfinished", "flows", Total, Mean;
    FctMean: "fct_mean", "s", Delay, WeightedBy(Self::FlowsCompleted);
    FctP50: "fct_p50", "s", Delay, Quantile(Fct, 0.5);
    FctP90: "fct_p90", "s", Delay, Quantile(Fct, 0.9);
    FctP99: "fct_p99", "s", Delay, Quantile(Fct, 0.99);
    Goodput: "goodput", "bit/s", Total, Mean;
    FlowThroughputMean: "flow_throughput_mean", "bit/s", FlowRate, Mean;
}

impl Metric {
    pub fn is_fraction(self) -> bool {
        self.unit() == "fraction"
    }
}

/// A quantity whose whole distribution is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Distribution {
    /// Weighted by flows.
    Fct,
    /// Weighted by the share of the time, as is `QueueLength`.
    ActiveFlows,
    QueueLength,
}

impl Distribution {
    pub const EVERY: [Self; 3] = [Self::Fct, Self::ActiveFlows, Self::QueueLength];

    pub fn name(self) -> &'static str {
        match self {
            Self::Fct => "fct",
            Self::ActiveFlows => "active_flows",
            Self::QueueLength => "queue_length",
        }
    }

    /// The roles of its values and of its weights.
    pub fn roles(self) -> (Role, Role) {
        match self {
            Self::Fct => (Role::Delay, Role::Total),
            Self::ActiveFlows | Self::QueueLength => (Role::Occupancy, Role::Invariant),
        }
    }
}

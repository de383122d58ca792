//! The metrics: their names and units, how each scales, and how replicas combine.

use crate::base::scale::Role;
use crate::base::settings::{apply, snake_case_words};
use crate::base::stats::Histogram;

/// How the values of several replicas become one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pooling {
    Mean,
    WeightedBy(Metric),
    Quantile(Distribution, f64),
}

macro_rules! metrics {
    ($($variant:ident: $name:literal, $unit:literal, $role:ident, $pooling:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
                use Distribution::{DatagramDelay, Fct, QueueLength, ResponseTime, Slowdown};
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
    MarkRate: "mark_rate", "fraction", Invariant, WeightedBy(Self::PacketsArrived);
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
    FlowsAbandoned: "flows_abandoned", "flows", Total, Mean;
    FctMean: "fct_mean", "s", Delay, WeightedBy(Self::FlowsCompleted);
    FctP50: "fct_p50", "s", Delay, Quantile(Fct, 0.5);
    FctP90: "fct_p90", "s", Delay, Quantile(Fct, 0.9);
    FctP99: "fct_p99", "s", Delay, Quantile(Fct, 0.99);
    SlowdownMean: "slowdown_mean", "ratio", Invariant, WeightedBy(Self::FlowsCompleted);
    SlowdownP99: "slowdown_p99", "ratio", Invariant, Quantile(Slowdown, 0.99);
    ExchangesCompleted: "exchanges_completed", "exchanges", Total, Mean;
    ExchangesUnfinished: "exchanges_unfinished", "exchanges", Total, Mean;
    ResponseTimeMean: "response_time_mean", "s", Delay, WeightedBy(Self::ExchangesCompleted);
    ResponseTimeP50: "response_time_p50", "s", Delay, Quantile(ResponseTime, 0.5);
    ResponseTimeP90: "response_time_p90", "s", Delay, Quantile(ResponseTime, 0.9);
    ResponseTimeP99: "response_time_p99", "s", Delay, Quantile(ResponseTime, 0.99);
    DatagramsSent: "datagrams_sent", "packets", Total, Mean;
    DatagramsArrived: "datagrams_arrived", "packets", Total, Mean;
    DatagramLossRate: "datagram_loss_rate", "fraction", Invariant, WeightedBy(Self::DatagramsSent);
    DatagramDelayMean: "datagram_delay_mean", "s", Delay, WeightedBy(Self::DatagramsArrived);
    DatagramDelayP99: "datagram_delay_p99", "s", Delay, Quantile(DatagramDelay, 0.99);
    Goodput: "goodput", "bit/s", Total, Mean;
    FlowThroughputMean: "flow_throughput_mean", "bit/s", FlowRate, Mean;
    WindowMean: "window_mean", "packets", Invariant, Mean;
    RoundTripMean: "round_trip_mean", "s", Delay, Mean;
    RequestRate: "request_rate", "1/s", Total, Mean;
    ByteHops: "byte_hops", "bytes", Total, Mean;
    CongestionDelayMean: "congestion_delay_mean", "s", Delay, WeightedBy(Self::FlowsCompleted);
}

impl Metric {
    pub fn named(name: &str) -> Option<Self> {
        Self::EVERY.iter().copied().find(|metric| metric.name() == name)
    }

    /// Those of links come first in the list.
    pub fn is_of_links(self) -> bool {
        (self as usize) < Self::ActiveFlowsMean as usize
    }

    pub fn is_of_datagrams(self) -> bool {
        self.name().starts_with("datagram")
    }

    pub fn falls_with_congestion(self) -> bool {
        use Metric::*;
        matches!(
            self,
            FlowThroughputMean
                | Goodput
                | FlowsCompleted
                | ExchangesCompleted
                | DatagramsArrived
                | RequestRate
        )
    }

    /// For a completion time, a slowdown or a response time: which of those it is.
    pub fn times(self) -> Option<Distribution> {
        match (self, self.pooling()) {
            (Self::FctMean, _) => Some(Distribution::Fct),
            (Self::SlowdownMean | Self::SlowdownP99, _) => Some(Distribution::Slowdown),
            (Self::ResponseTimeMean, _) => Some(Distribution::ResponseTime),
            (_, Pooling::Quantile(of @ (Distribution::Fct | Distribution::ResponseTime), _)) => {
                Some(of)
            }
            _ => None,
        }
    }

    /// The percentile that it is, or else the mean.
    pub fn read_off(self, histogram: &Histogram) -> Option<f64> {
        match self.pooling() {
            Pooling::Quantile(_, share) => histogram.quantile(share),
            _ => histogram.mean(),
        }
    }

    /// Whether it grows with the length of the run.
    pub fn is_count(self) -> bool {
        self.role() == Role::Total && !self.unit().ends_with("/s")
    }

    /// Whether it is an amount of traffic, which goes with the load and hardly with congestion.
    pub fn is_of_load(self) -> bool {
        let is_left = matches!(
            self,
            Self::FlowsUnfinished | Self::FlowsAbandoned | Self::ExchangesUnfinished
        );
        self == Self::Utilization || (self.role() == Role::Total && !is_left)
    }

    pub fn is_of_queue(self) -> bool {
        use Metric::*;
        matches!(self, QueueDelayMean | QueueMean | QueueP50 | QueueP90 | QueueP99)
    }

    pub fn is_loss(self) -> bool {
        matches!(self, Self::DropRate | Self::MarkRate | Self::DatagramLossRate)
    }

    pub fn most(self) -> f64 {
        if self.unit() == "fraction" { 1.0 } else { f64::INFINITY }
    }

    /// The interval that reaches so far below and above a value, as far as the metric can.
    pub fn around(self, value: f64, [below, above]: [f64; 2]) -> (f64, f64) {
        ((value - below).max(0.0), (value + above).min(self.most().max(value)))
    }
}

/// A quantity whose whole distribution is kept.
#[apply(snake_case_words)]
pub(crate) enum Distribution {
    /// Weighted by flows, by exchanges or by packets.
    Fct,
    Slowdown,
    ResponseTime,
    DatagramDelay,
    /// Weighted by the share of the time, as is `QueueLength`.
    ActiveFlows,
    QueueLength,
}

impl Distribution {
    /// The roles of its values and of its weights.
    pub fn roles(self) -> (Role, Role) {
        match self {
            Self::Fct | Self::ResponseTime | Self::DatagramDelay => (Role::Delay, Role::Total),
            Self::Slowdown => (Role::Invariant, Role::Total),
            Self::ActiveFlows | Self::QueueLength => (Role::Occupancy, Role::Invariant),
        }
    }
}

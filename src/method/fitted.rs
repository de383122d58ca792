//! Every constant of the error bars that was fitted to runs. `docs/error-bars.md` says how they are used.
//!
//! Each part names the study that judges it. Fit on other seeds than the study reports.

/// The error of a figure under a sound method, from `tools/prediction_study.py --seed 7`.
pub(crate) mod base_error {
    /// Of a time: the share of its value, and the share of what congestion adds to it.
    pub const OF_MEAN: [f64; 2] = [0.02, 0.15];
    pub const OF_MEDIAN: [f64; 2] = [0.01, 0.15];
    pub const OF_TAIL: [f64; 2] = [0.04, 0.25];
    /// Of the flows beyond a percentile, the share that may cross it if congestion makes all of the time.
    pub const OF_RANKS: f64 = 0.4;

    /// These are shares of the value.
    pub const OF_QUEUE_DELAY: f64 = 0.25;
    pub const OF_QUEUE_LENGTH: f64 = 0.35;
    pub const OF_LOSS_RATE: f64 = 0.35;
    pub const OF_UNFINISHED: f64 = 0.25;
    pub const OF_OTHER_DELAYS: f64 = 0.1;
    pub const OF_FLOW_RATE: f64 = 0.05;
    pub const OF_LOAD: f64 = 0.02;

    /// For congestion that a run happened not to meet: a wait in seconds, and a rate of loss.
    pub const MIN_WAIT: f64 = 1e-4;
    pub const MIN_LOSS_RATE: f64 = 2e-4;
}

/// In base errors, the bias of each method, from the same study and `tools/real_study.py --seed 11`.
/// A pair says how much less congested a full replay may be, and how much more.
pub(crate) mod bias {
    /// The rate of a foreground flow may be off by this over the packets that a lossy buffer keeps. From `tools/foreground_study.py`.
    pub const FOREGROUND_PACKETS: f64 = 50.0;
    /// Where foreground flows have that share of the goodput or more, congestion may be understated by so many times more.
    pub const HEAVY_FOREGROUND_SHARE: f64 = 0.2;
    pub const OF_HEAVY_FOREGROUND: f64 = 2.5;
    pub const OF_SLOW_LAW: [f64; 2] = [2.0, 15.0];
    pub const OF_INDEPENDENT: [f64; 2] = [5.0, 1.0];
    pub const OF_BALANCED_SLICES: [f64; 2] = [1.3, 1.0];
    pub const OF_BALANCED_WHOLE: [f64; 2] = [1.9, 1.5];
    /// In one piece, the first grows with this power of a buffer's shortage, and the second with the
    /// logarithm of the factor by which a link was widened.
    pub const SHORTAGE_POWER: f64 = 0.7;
    pub const PER_WIDENING: f64 = 5.0;
    /// The least factor where something in the scenario does not scale.
    pub const OF_UNSCALED: f64 = 3.0;
    /// BBR heeds no loss, so past this drop rate a sample overstates its times, by this much more than usual.
    pub const BBR_LOSS_RATE: f64 = 0.01;
    pub const OF_BBR: f64 = 0.8;

    /// Of slices: if an overload was cut up; for the share of flows or load that they miss; and for its square.
    pub const OF_SPLIT_OVERLOAD: f64 = 1.5;
    pub const PER_MISSING: f64 = 10.0;
    pub const PER_PILED_SQUARED: f64 = 150.0;
    /// Past this `piled_up`, the slices of an overload do not show where it leads.
    pub const MAX_PILED_UP: f64 = 0.1;
    /// The runs of the fit had this many seconds and more. A shorter part of one has more bias.
    pub const MIN_SECONDS: f64 = 60.0;

    /// Between the errors of two variants that saw the same sample, from `tools/planning_study.py`.
    pub const CORRELATION: f64 = 0.65;
}

/// What another seed changes, from `tools/real_study.py --seed 11`.
pub(crate) mod luck {
    /// In base errors: how far two runs may differ, if their congestion lies in one second.
    pub const IN_ONE_SECOND: f64 = 3.6;
    /// Luck moves what congestion adds to a figure far more than the rest of it.
    pub const OF_WHOLE: f64 = 0.25;
    /// It moves a queue, and the flows at a step of their distribution, less than sampling does.
    pub const OF_QUEUE: f64 = 0.7;
    pub const OF_RANKS: f64 = 0.7;
    /// Where packets are lost, some luck stays however long the run is. This is its share of a figure.
    pub const MIN_WITH_LOSS: f64 = 0.015;
    /// It moves a load by this share of the usual without loss, and by all of it at this drop rate.
    pub const MIN_OF_LOAD: f64 = 0.1;
    pub const HEAVY_LOSS: f64 = 0.005;
    /// A worst window holds much of the congestion, so its luck is hardly greater than the run's.
    pub const MAX_OF_A_PART: f64 = 1.5;
}

/// How far the other readings of an uncertain input go, from `tools/export_study.py --seed 7`.
pub(crate) mod input {
    /// In standard errors of the load. It is more than 2, since the seconds that matter are only estimated.
    pub const LOAD_DEVIATIONS: f64 = 2.4;
    /// Samples do not show how flows cluster. That counts as this much more load.
    pub const UNSEEN_CLUSTERS: f64 = 0.04;
    /// Where all exports were lost, the load may have been this much above its mean over that gap.
    pub const UNSEEN_SURGE: f64 = 0.3;
    /// In base errors, if all the payload is in records that read two ways: what no reading of them shows.
    pub const OF_RATES_IN_DOUBT: f64 = 2.0;
    /// Starts in one instant, or senders that pace, are no rare extreme, and a trace shows only the plainer
    /// ones. So the bar reaches this many times as far as their run does.
    pub const PAST_THE_READING: f64 = 1.4;
}

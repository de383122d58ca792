//! A reason to doubt a result.

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

/// Something that did not stop a stage, but that whoever uses its result should know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A name for the kind of warning, which stays the same between releases.
    pub code: String,
    /// The cause, and what to try.
    pub message: String,
}

/// Stored results have a warning's code as text, which is its name in kebab case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[cfg_attr(test, derive(strum::EnumIter))]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum WarningCode {
    BoundedSizes,
    BrokenFlows,
    CaptureCut,
    ChangeAfterEnd,
    ChangeInWarmup,
    ClosedSilences,
    CutOff,
    DominantFlow,
    Evicted,
    FewFlows,
    FewForPercentile,
    FewSlices,
    FixedTimers,
    FlowsAfterEnd,
    GuessedCapacity,
    GuessedDelay,
    GuessedRtt,
    HeavyLoss,
    IdleFactor,
    IdleStretch,
    LastingOverload,
    Late,
    LongRoundTrips,
    LostExports,
    MaybeASample,
    MaybeSampled,
    MendedSamplingRate,
    MostlyWarmup,
    NoMarking,
    NoRoute,
    NotExported,
    NotModelled,
    OneSeed,
    OneThread,
    OtherPorts,
    OtherSeed,
    OtherTraffic,
    OverBudget,
    Overcommitted,
    PacketSampled,
    PartialPlatform,
    PeerLost,
    ReadingFlags,
    RepeatedFiles,
    RoughCongestion,
    RoundedPopulation,
    RttBelowPath,
    SampledTwice,
    ScaledOverride,
    ScalingBias,
    SelectedFlows,
    SeveralLinks,
    ShortWarmup,
    SimplifiedFlows,
    SkippedInput,
    SmallBuffer,
    SteadyFlows,
    StretchedFlows,
    Tunnels,
    UnbalancedSample,
    UnclaimedFlows,
    UndatedRecords,
    UnevenCurve,
    UnfinishedFlows,
    UnknownClients,
    Unlinked,
    UnmatchedSample,
    UnreadColumns,
    UnscaledFarm,
    UnscaledQueue,
    UnsteadyPath,
    UnvariedInput,
    WholeRunTarget,
    WideInterval,
}

impl Warning {
    pub(crate) fn new(code: WarningCode, message: impl Into<String>) -> Self {
        Self { code: <&str>::from(code).into(), message: message.into() }
    }

    pub(crate) fn is(&self, code: WarningCode) -> bool {
        self.code == <&str>::from(code)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use strum::IntoEnumIterator;

    use super::*;

    /// The compiler objects to a code that nothing gives.
    #[test]
    fn each_released_code_remains_and_each_code_is_explained() {
        let codes = Vec::from_iter(WarningCode::iter().map(<&str>::from));
        for released in include_str!("../../../tests/released/warnings.txt").lines() {
            assert!(codes.contains(&released), "{released} is gone");
        }
        let pages = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap();
        let docs = String::from_iter(
            pages.filter_map(|page| fs::read_to_string(page.unwrap().path()).ok()),
        );
        for code in codes {
            assert!(docs.contains(&format!("`{code}`")), "no page explains {code}");
        }
    }
}

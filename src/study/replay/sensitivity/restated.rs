//! The readings that need no replay: what the times would be if the flows that ended counted for more
//! or fewer, or if some had taken another time. A portion of a run misses long flows, and these do not.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::readings::OtherTimes;
use crate::base::error::Result;
use crate::base::scale::Role;
use crate::base::stats::Histogram;
use crate::model::filter::FilterField;
use crate::model::outcome::{
    Completions, Distribution, ErrorSource, FlowResult, Metric, MetricSet, SIZE_CLASSES, Scope,
};
use crate::model::scenario::Group;
use crate::store::FlowResults;
use crate::study::input::Input;

/// In a tilted mix, each factor of two in size from 1 kB to 4 MB has so many times more or fewer flows than
/// the last: for a table that has lost the mixes of its fit, and for a group that the fit did not know.
const TILTED_OCTAVES: RangeInclusive<i32> = 10..=22;
const LEVEL_OCTAVE: i32 = 16;
const TILT: f32 = 1.2;
const TILT_OF_A_GROUP: f32 = 3.0;

/// What a reading makes of a flow: a factor on its weight, and its completion time.
type Reading<'a> = Box<dyn Fn(&FlowResult, f64) -> (f64, f64) + 'a>;

#[derive(Clone, Default)]
struct Times {
    completions: Completions,
    responses: Histogram,
}

/// A reading's source, the figures as they stand, and what it makes of them.
type Restated = (ErrorSource, Vec<MetricSet>, Vec<MetricSet>);

pub(super) fn all(input: &Input, other: &OtherTimes, flows: &FlowResults) -> Result<Vec<Restated>> {
    let (scaling, warmup) = (input.scenario.scaling(), input.scenario.warmup.0);
    let mut readings: Vec<(ErrorSource, Reading<'_>)> = Vec::new();
    let (of_all, of_groups) = (other_mixes(input), mixes_of_groups(input));
    let only_for_groups = of_all.len()..of_all.len() + of_groups.len();
    for mix in of_all.into_iter().chain(of_groups) {
        let factor = move |flow: &FlowResult| {
            let payload = flow.bytes.unwrap_or(0).saturating_add(flow.reverse_bytes.unwrap_or(0));
            f64::from(mix.get(payload.max(1).ilog2() as usize).copied().unwrap_or(1.0))
        };
        readings
            .push((ErrorSource::PacketSampling, Box::new(move |flow, fct| (factor(flow), fct))));
    }
    for (times, choose) in
        [(&other.quick, f64::min as fn(f64, f64) -> f64), (&other.paced, f64::max)]
    {
        let time =
            move |flow: &FlowResult| Some(scaling.apply(Role::Delay, *times.get(&flow.id?)?));
        if !times.is_empty() {
            readings.push((
                ErrorSource::SenderRate,
                Box::new(move |flow, fct| (1.0, time(flow).map_or(fct, |time| choose(time, fct)))),
            ));
        }
    }
    if readings.is_empty() {
        return Ok(Vec::new());
    }
    // By group and class of size; as it stands, and then in each reading.
    let mut cells = BTreeMap::<_, Vec<Times>>::new();
    flows.each(|flow| {
        let Some((fct, class)) = flow.fct.zip(flow.size_class()).filter(|_| flow.start >= warmup)
        else {
            return Ok(());
        };
        let cell = cells
            .entry((flow.group.clone(), class))
            .or_insert_with(|| vec![Times::default(); 1 + readings.len()]);
        let read =
            [(1.0, fct)].into_iter().chain(readings.iter().map(|(_, reading)| reading(&flow, fct)));
        for (times, (factor, time)) in cell.iter_mut().zip(read) {
            // A sender's own pace is part of the time on an empty network too.
            let (stretch, weight) = (time / fct.max(1e-12), factor * flow.weight);
            times.completions.add(time, flow.ideal_fct.map(|ideal| ideal * stretch), weight);
            flow.response_times
                .iter()
                .for_each(|response| times.responses.add(response * stretch, weight));
        }
        Ok(())
    })?;
    let subjects = |reading: usize| {
        let mut sums = BTreeMap::<_, (Scope, Times)>::new();
        for ((group, class), cell) in &cells {
            for (scope, name) in
                [(Scope::All, "all"), (Scope::Group, &**group), (Scope::Size, SIZE_CLASSES[*class])]
            {
                let (_, sum) =
                    sums.entry((scope.name(), name)).or_insert((scope, Times::default()));
                sum.completions.absorb(&cell[reading].completions);
                sum.responses.absorb(&cell[reading].responses);
            }
        }
        sums.retain(|_, (scope, _)| {
            *scope == Scope::Group || !only_for_groups.contains(&reading.wrapping_sub(1))
        });
        Vec::from_iter(
            sums.into_iter().map(|((_, name), (scope, times))| times.subject(scope, name)),
        )
    };
    Ok(readings
        .iter()
        .zip(1..)
        .map(|(&(source, _), reading)| (source, subjects(0), subjects(reading)))
        .collect())
}

fn other_mixes(input: &Input) -> Vec<Vec<f32>> {
    let Some(header) =
        input.header.as_ref().filter(|header| header.trace.errors.packet_sampling > 0.0)
    else {
        return Vec::new();
    };
    if !header.other_mixes.is_empty() {
        return header.other_mixes.clone();
    }
    tilted(TILT).into()
}

/// Sizes are fitted by port and protocol. A group that goes by anything else may have quite others.
fn mixes_of_groups(input: &Input) -> Vec<Vec<f32>> {
    let groups = &input.scenario.groups;
    let others = || {
        FilterField::EVERY
            .iter()
            .copied()
            .filter(|of| !matches!(of, FilterField::Port | FilterField::Protocol))
    };
    let is_by_port = |group: &Group| {
        (group.is_default || !group.claims.is_empty())
            && others().all(|of| group.claims.texts(of).next().is_none())
    };
    let is_sampled = input.trace().is_some_and(|trace| trace.errors.packet_sampling > 0.0);
    if is_sampled && groups.len() > 1 && !groups.iter().all(is_by_port) {
        tilted(TILT_OF_A_GROUP).into()
    } else {
        Vec::new()
    }
}

/// Either way. Each keeps the flows of [`LEVEL_OCTAVE`] as they are.
fn tilted(tilt: f32) -> [Vec<f32>; 2] {
    [tilt, 1.0 / tilt].map(|tilt| {
        Vec::from_iter((0..64).map(|octave: i32| {
            tilt.powi(octave.clamp(*TILTED_OCTAVES.start(), *TILTED_OCTAVES.end()) - LEVEL_OCTAVE)
        }))
    })
}

impl Times {
    fn subject(self, scope: Scope, name: &str) -> MetricSet {
        let mut subject = MetricSet::new(scope, name);
        subject.set(Metric::FlowsCompleted, self.completions.count());
        self.completions.describe(&mut subject);
        subject.set(Metric::ExchangesCompleted, self.responses.weight());
        subject.set(Metric::ResponseTimeMean, self.responses.mean());
        subject.set_distribution(Distribution::ResponseTime, self.responses);
        subject
    }
}

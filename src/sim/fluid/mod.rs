//! The fluid engine: the delay differential equations of Misra, Gong and Towsley (SHRiNK, equations 2 to 6)
//! for classes of long-lived flows, with the flows of a trace as a load that heeds nothing.

mod class;
mod queue;

use class::Class;
use queue::{Queue, Totals};

use super::Observer;
use super::flow_meter::FlowMeters;
use super::paths::Paths;
use super::timeline::Timeline;
use crate::base::error::{Error, Result};
use crate::base::stats::ratio;
use crate::base::units::human;
use crate::model::outcome::{Metric, MetricSet, Outcome, Work};
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::offered_load::OfferedLoad;
use crate::sim::workload::Workload;

const STEPS_PER_ROUND_TRIP: f64 = 25.0;
/// Steps times classes and queues: about an hour.
const MAX_WORK: f64 = 1e11;

/// Integrals over time, by hop; and by group, of the flows that are on and of their payload.
#[derive(Clone)]
struct Readings {
    seconds: f64,
    hops: Vec<Totals>,
    groups: Vec<[f64; 2]>,
}

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    let (scenario, timeline) = (workload.scenario, Timeline::new(workload));
    let (mut paths, step) = (Paths::new(scenario), step_of(scenario)?);
    let mut classes: Vec<Class> = FluidNetwork::populations(scenario)
        .map(|(path_id, count, _, batch)| Class::new(&paths, path_id, count, batch, step))
        .collect();
    let hops = scenario.links.directions().iter();
    let mut queues = Vec::from_iter(hops.map(|link| Queue::new(link, scenario.tcp.packet_size())));
    let blank = Readings {
        seconds: 0.0,
        hops: vec![Totals::default(); queues.len()],
        groups: vec![[0.0; 2]; scenario.groups.len()],
    };
    let (mut measured, mut intervals, mut work) = (blank.clone(), Vec::new(), Work::default());
    let (mut offered, mut upcoming) = (OfferedLoad::new(queues.len(), 0.0, step), workload.next()?);
    let size = f64::from(scenario.tcp.packet_size());
    for interval in 0..timeline.intervals {
        let mut readings = blank.clone();
        let seconds = timeline.clock.seconds(timeline.length_of(interval));
        for _ in 0..(seconds / step).round().max(1.0) as u64 {
            let now = work.events as f64 * step;
            while paths.next_change() <= now {
                paths.change();
            }
            while let Some(flow) = upcoming.take_if(|flow| flow.start < now + step) {
                offered.add(&flow, paths.network.route_of(&flow), &paths.network);
                work.flows += 1;
                upcoming = workload.next()?;
            }
            offered.read_until(now + 1.5 * step, |_, loads| {
                for (queue, bytes) in queues.iter_mut().zip(loads) {
                    queue.offer(bytes / size / step);
                }
            });
            let is_measured = now + step / 2.0 >= scenario.warmup.0;
            for class in &mut classes {
                let [flows, payload] = class.advance(now, &paths, &mut queues, is_measured);
                for sums in [&mut readings].into_iter().chain(is_measured.then_some(&mut measured))
                {
                    let own = &mut sums.groups[class.group];
                    *own = [own[0] + flows * step, own[1] + payload * step];
                }
            }
            for (hop, queue) in queues.iter_mut().enumerate() {
                let totals = queue.advance(paths.states[hop].capacity.0, step);
                [&mut readings]
                    .into_iter()
                    .chain(is_measured.then_some(&mut measured))
                    .for_each(|sums| sums.hops[hop].add(&totals));
            }
            readings.seconds += step;
            measured.seconds += if is_measured { step } else { 0.0 };
            work.events += 1;
        }
        intervals.push(readings);
        observer.progressed(timeline.share_done(interval))?;
    }
    while upcoming.is_some() {
        work.flows += 1;
        upcoming = workload.next()?;
    }
    let payloads = intervals.iter().flat_map(|readings| &readings.groups).map(|sums| sums[1]);
    work.delivered_bytes = payloads.sum::<f64>() as u64;
    let mut subjects = links(scenario, &measured, &intervals);
    subjects.extend(groups(scenario, timeline, &classes, (&measured, &intervals), work.flows > 0));
    work.flows += scenario.long_lived_flows();
    Ok((timeline.outcome(subjects), work))
}

/// In seconds. A whole number of them make an interval of the series.
fn step_of(scenario: &Scenario) -> Result<f64> {
    let rtts = scenario.groups.iter().map(|group| group.rtt.0);
    let shortest = rtts.fold(scenario.duration.0 - scenario.warmup.0, f64::min);
    let step = scenario.interval.0
        / (scenario.interval.0 * STEPS_PER_ROUND_TRIP / shortest * (1.0 - 1e-9)).ceil();
    let steps = scenario.duration.0 / step;
    let equations = FluidNetwork::populations(scenario).count() + scenario.links.directions().len();
    if !(0.0..MAX_WORK).contains(&(steps * equations as f64)) {
        let rtt = human::time(shortest);
        let fault = format!("with a round trip of {rtt}, the fluid engine would take hours");
        return Err(Error::new(fault).remedy("shorten `duration`, or use --engine flow"));
    }
    Ok(step)
}

fn links(scenario: &Scenario, measured: &Readings, intervals: &[Readings]) -> Vec<MetricSet> {
    let subject = |hop: DirectedLinkId| {
        let figures = |readings: &Readings| readings.hops[hop.index()].figures(readings.seconds);
        let mut subject = MetricSet::of_link(scenario.hop_name(hop), &figures(measured));
        subject.series = figures(measured).map(|(metric, _)| (metric, Vec::new())).into();
        for readings in intervals {
            for ((_, values), (_, value)) in subject.series.iter_mut().zip(figures(readings)) {
                values.push(value);
            }
        }
        subject.series.retain(|(metric, _)| *metric != Metric::Throughput);
        subject
    };
    scenario.hops().map(subject).collect()
}

/// Nothing is known of the flows of a trace, so beside one only the long-lived flows' rate is.
fn groups(
    scenario: &Scenario,
    timeline: Timeline,
    classes: &[Class],
    (measured, intervals): (&Readings, &[Readings]),
    has_trace: bool,
) -> Vec<MetricSet> {
    let mut meters = FlowMeters::new(scenario, timeline);
    (0..timeline.intervals).for_each(|interval| meters.end_interval(interval));
    let mut subjects = meters.finish(scenario);
    for (index, subject) in subjects.iter_mut().enumerate() {
        let is_own = |group: usize| group == index || index == scenario.groups.len();
        let figures = |readings: &Readings| {
            let sum = |kind: usize| {
                let own = readings.groups.iter().enumerate().filter(|(group, _)| is_own(*group));
                own.map(|(_, sums)| sums[kind]).sum::<f64>()
            };
            [
                (Metric::ActiveFlowsMean, ratio(sum(0), readings.seconds)),
                (Metric::Goodput, ratio(8.0 * sum(1), readings.seconds)),
            ]
        };
        let rates = classes.iter().filter(|class| is_own(class.group)).filter_map(Class::mean_rate);
        let (sum, flows) = rates
            .fold((0.0, 0.0), |(sum, flows), (rate, count)| (sum + rate * count, flows + count));
        let known = figures(measured)
            .into_iter()
            .filter(|_| !has_trace)
            .chain([(Metric::FlowThroughputMean, ratio(sum, flows))]);
        subject.leave_out(|_| true);
        subject.distributions.clear();
        for (metric, value) in known {
            let own = subject.estimates.iter_mut().filter(|estimate| estimate.metric == metric);
            own.for_each(|estimate| estimate.value = value);
        }
        let series = |kind: usize| {
            let values = intervals.iter().map(|readings| figures(readings)[kind].1);
            (figures(measured)[kind].0, values.collect())
        };
        subject.series = (0..2).filter(|_| !has_trace).map(series).collect();
    }
    subjects
}

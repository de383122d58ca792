//! Books what each flow delivers, and reports the flow when it ends.

mod joining;

use std::sync::Arc;

use smallvec::SmallVec;

use super::Observer;
use super::flow_meter::FlowMeters;
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::outcome::FlowResult;
use crate::sim::workload::{Load, PlacedFlow, Workload};
use joining::Joining;

/// The payload that one direction of a flow has delivered.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ledger {
    pub group: u32,
    /// When a long-lived flow stops; `NEVER` for any other.
    pub stop: Instant,
    /// Booked so far, and the part of that after the warm-up and before `stop`.
    pub delivered_bytes: u64,
    pub measured_bytes: u64,
}

impl Ledger {
    pub fn new(group: u32, stop: Instant) -> Self {
        Self { group, stop, ..Self::default() }
    }

    pub fn book(&mut self, bytes: u64, time: Instant, meters: &mut FlowMeters) {
        self.delivered_bytes += bytes;
        let is_measured = meters.delivered(self.group, time, bytes);
        self.measured_bytes += if is_measured && time < self.stop { bytes } else { 0 };
    }

    /// Books what a running total has gained in the period that ends at `period_end`.
    #[inline]
    pub fn book_up_to(&mut self, total: u64, period_end: Instant, meters: &mut FlowMeters) {
        if total > self.delivered_bytes {
            self.book(total - self.delivered_bytes, Instant(period_end.0 - 1), meters);
        }
    }
}

/// When each exchange began and, if it is over, its response time.
pub(crate) type ExchangeLog = SmallVec<[(Instant, Option<f64>); 1]>;

/// What a flow did, in both directions.
pub(crate) struct Ending {
    pub ledger: Ledger,
    pub exchanges: ExchangeLog,
    /// Its retransmitted segments and its timeouts, if the engine has any.
    pub repairs: Option<[u64; 2]>,
    pub loss_rate: Option<f64>,
    pub delay_mean: Option<f64>,
}

impl Ending {
    pub fn of(there: Ledger, back: Option<Ledger>) -> Self {
        let delivered_bytes = there.delivered_bytes + back.map_or(0, |back| back.delivered_bytes);
        Self {
            ledger: Ledger { delivered_bytes, ..there },
            exchanges: SmallVec::new(),
            repairs: None,
            loss_rate: None,
            delay_mean: None,
        }
    }
}

pub(crate) struct Reporter<'a> {
    pub observer: &'a mut dyn Observer,
    group_names: Vec<Arc<str>>,
    /// By a flow's `tcp`.
    algorithms: Vec<&'static str>,
    replica: u32,
    joining: Joining,
}

impl<'a> Reporter<'a> {
    pub fn new(workload: &Workload<'_>, observer: &'a mut dyn Observer) -> Self {
        let algorithms = workload.tcp_choices().map(|(_, algorithm)| algorithm.name()).collect();
        let names = workload.scenario.groups.iter().map(|group| group.name.as_str().into());
        Self {
            observer,
            group_names: names.collect(),
            algorithms,
            replica: workload.scenario.replica(),
            joining: Joining::default(),
        }
    }

    /// `finish` is `None` if the run ended first.
    #[inline]
    pub fn report(
        &mut self,
        meters: &mut FlowMeters,
        flow: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        if let Some(now) = finish {
            meters.ended(flow.group, now, flow.weight);
        }
        self.record(meters, flow, start, finish, ending)
    }

    /// For a flow whose end the meters have heard of already.
    #[inline]
    pub fn record(
        &mut self,
        meters: &mut FlowMeters,
        flow: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        if flow.original.pieces == 0 {
            return self.record_whole(meters, flow, start, finish, ending);
        }
        let Some(whole) = self.joining.add(flow, start, finish, ending) else { return Ok(()) };
        self.record_whole(meters, &whole.flow, whole.start, whole.finish, whole.ending)
    }

    #[inline]
    fn record_whole(
        &mut self,
        meters: &mut FlowMeters,
        flow: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        let &PlacedFlow { id, group, weight, protocol, ref original, .. } = flow;
        let Ending { ledger, mut exchanges, repairs, loss_rate, delay_mean } = ending;
        let mut fct = None;
        match (flow.load, finish) {
            (Load::Transfer { .. }, Some(now)) => fct = Some(meters.completed(flow, start, now)),
            (Load::Transfer { .. }, None) => meters.left_unfinished(group, start, weight),
            (Load::Datagrams { .. }, _) => {}
            (Load::LongLived { .. }, _) => {
                meters.long_lived(group, start, ledger.stop, ledger.measured_bytes, weight)
            }
        }
        // A lone exchange begins with its flow, and most flows have no more.
        let is_plain =
            exchanges.len() <= 1 && flow.own.exchanges.is_empty() && original.pieces == 0;
        let (timeline, clock) = (meters.timeline, meters.timeline.clock);
        if timeline.is_slice && !is_plain {
            exchanges.retain(|&mut (began, time)| {
                timeline.measures(began, time.map(|time| began + clock.span(time)))
            });
        }
        let is_measured = timeline.measures(start, finish) || !(is_plain || exchanges.is_empty());
        let [bytes, reverse_bytes] = match flow.load {
            Load::LongLived { .. } => [None; 2],
            // Another slice stands for it.
            _ if timeline.is_slice && !is_measured => return Ok(()),
            _ => flow.original.bytes.map(Some),
        };
        let began = |is_over: bool| {
            let own =
                exchanges.iter().filter(move |(_, time)| !is_plain && time.is_some() == is_over);
            own.map(|&(began, _)| {
                original.start + original.age + clock.seconds(began.max(start) - start)
            })
        };
        let repaired = |kind: usize| {
            repairs.map(|counts| (counts[kind] as f64 * f64::from(original.parts)) as u64)
        };
        self.observer.flow_ended(FlowResult {
            id,
            start: flow.original.start,
            bytes,
            reverse_bytes,
            group: self.group_names[group as usize].clone(),
            protocol,
            algorithm: flow.is_controlled().then(|| self.algorithms[flow.tcp as usize]),
            fct,
            ideal_fct: flow.original.ideal_fct,
            response_times: exchanges.iter().filter_map(|&(_, time)| time).collect(),
            exchange_starts: began(true).chain(began(false)).collect(),
            retransmissions: repaired(0),
            timeouts: repaired(1),
            loss_rate,
            delay_mean,
            delivered_bytes: delivered_of_original(flow, ledger.delivered_bytes),
            weight,
            replica: self.replica,
        })
    }
}

/// With what the flow's other parts delivered, and what it had delivered before the slice.
fn delivered_of_original(flow: &PlacedFlow, delivered: u64) -> u64 {
    match flow.load {
        Load::Transfer { bytes, .. } | Load::Datagrams { bytes, .. } => {
            let undelivered = (bytes[0] + bytes[1]).saturating_sub(delivered) as f64;
            let missing = (undelivered + f64::from(flow.original.unsent_bytes))
                * f64::from(flow.original.parts);
            flow.original.bytes.iter().sum::<u64>().saturating_sub(missing as u64)
        }
        Load::LongLived { .. } => delivered,
    }
}

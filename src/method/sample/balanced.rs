//! Draws a balanced sample, of the whole run or of its slices, and matches the links to it.

use std::collections::VecDeque;
use std::ops::Range;

use super::matching::{FluidCheck, Period};
use super::stratified::{Grain, StratifiedSampler, cut};
use crate::base::error::Result;
use crate::base::random::{Purpose, Seed};
use crate::base::scale::Alpha;
use crate::base::sorting::SortByNumber;
use crate::base::units::FlowRate;
use crate::method::load_profile::{LoadProfile, Progress};
use crate::model::flow::{Flow, Flows, TraceSummary};
use crate::model::sample_design::{Draw, SampleDesign, Slicing};
use crate::model::scenario::{Engine, Scenario};
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::workload::{PlacedFlow, Workload};

/// In segments. BBR heeds no loss, but keeps a few segments in flight whatever its rate.
const MIN_WINDOW_OF_BBR: f64 = 8.0;

/// Cuts and deals, with the whole trace as one link.
pub(crate) fn without_network(flows: Flows, draw: Draw, trace: &TraceSummary) -> Flows {
    let (mut sampler, traffic) =
        (StratifiedSampler::new(draw, 0, Grain::COARSE), trace.payload_bytes as f64 / trace.length);
    let mut deal = move |flow: Flow| {
        let group = Seed(0).hash(Purpose::Dealing, flow.group.as_deref().unwrap_or("").as_bytes());
        let direction = flow.opens_from_far_side != (flow.reverse_bytes > flow.bytes);
        sampler
            .deal(&flow, group ^ u64::from(direction), traffic, || f64::INFINITY)
            .map(|parts| cut(&flow, parts))
    };
    Box::new(flows.filter_map(move |flow| flow.map(&mut deal).transpose()))
}

/// A slice, or the whole run.
struct Window {
    index: usize,
    /// From the beginning of its warm-up.
    times: Range<f64>,
    from: f64,
    weight: f64,
    sampler: StratifiedSampler,
    /// Replicas share one network, so it is matched to the first of them. `None` if this is the first.
    first_sampler: Option<StratifiedSampler>,
    period: Option<Period>,
}

pub(crate) struct Balanced<'a> {
    workload: Workload<'a>,
    profile: &'a LoadProfile,
    /// Decides how big flows are cut.
    cutting: &'a LoadProfile,
    grain: Grain,
    alpha: Alpha,
    slicing: Option<&'a Slicing>,
    /// `None` where nothing is thinned.
    check: Option<FluidCheck<'a>>,
    /// By path, the mean bytes per second on its busiest hop.
    traffic: Vec<f64>,
    /// Those that have not ended, in order of their beginning.
    windows: VecDeque<Window>,
}

impl<'a> Balanced<'a> {
    pub fn new(
        scenario: &'a Scenario,
        trace: &TraceSummary,
        [profile, cutting]: [&'a LoadProfile; 2],
        slicing: Option<&'a Slicing>,
        draw: Draw,
    ) -> Self {
        let is_linux =
            |profile: &LoadProfile| profile.network.routes.iter().all(|route| route.is_linux);
        let is_fine =
            scenario.engines.chosen != Engine::Testbed && is_linux(profile) && is_linux(cutting);
        let grain = if is_fine { Grain::FINE } else { Grain::COARSE };
        let window = |index: usize, times: Range<f64>, from: f64, weight: f64| Window {
            index,
            times,
            from,
            weight,
            sampler: StratifiedSampler::new(draw, index, grain),
            first_sampler: (draw.replica > 0)
                .then(|| StratifiedSampler::new(Draw { replica: 0, ..draw }, index, grain)),
            period: None,
        };
        let mut windows: Vec<Window> = match slicing {
            None => vec![window(0, 0.0..f64::INFINITY, scenario.warmup.0, 1.0)],
            Some(slicing) => (slicing.slices.iter().enumerate())
                .map(|(index, slice)| {
                    let stretch = slicing.stretch_of(slice);
                    window(index, slice.begin..stretch.to, stretch.from, 1.0 / slice.chance)
                })
                .collect(),
        };
        windows.sort_by_number(|item| item.times.start);
        let means: Vec<f64> = scenario
            .hops()
            .map(|hop| cutting.sent(0..cutting.time_bins.len(), hop.index()) / scenario.duration.0)
            .collect();
        let busiest = |hops: &Vec<usize>| hops.iter().map(|&hop| means[hop]).fold(0.0, f64::max);
        Self {
            workload: Workload::of_trace_alone(scenario),
            profile,
            cutting,
            grain,
            alpha: draw.alpha,
            slicing,
            check: (draw.alpha < Alpha::WHOLE).then(|| {
                FluidCheck::new(scenario, trace, profile, draw.alpha.get(), windows.len(), grain)
            }),
            traffic: profile.network.hops.iter().map(busiest).collect(),
            windows: windows.into(),
        }
    }

    /// The rows of the whole trace that it must be offered.
    pub fn rows(&self) -> Vec<Range<u64>> {
        self.profile
            .rows_in(&self.windows.iter().map(|window| window.times.clone()).collect::<Vec<_>>())
    }

    /// Adds to `kept` what the sample holds of a flow: a row for each slice that it runs in.
    pub fn offer(&mut self, mut flow: Flow, kept: &mut VecDeque<Flow>) -> Result<()> {
        while let Some(ended) = self
            .windows
            .iter()
            .take_while(|window| window.times.start <= flow.start)
            .position(|window| window.times.end <= flow.start)
        {
            self.close(ended);
        }
        let Some(placed) = self.workload.admit(&flow)? else {
            // The replay counts its share of what is left out.
            let whole_run = self.windows.front_mut().filter(|_| self.slicing.is_none());
            let parts =
                whole_run.and_then(|run| run.sampler.deal(&flow, u64::MAX, f64::INFINITY, || 0.0));
            kept.extend(parts.map(|_| flow));
            return Ok(());
        };
        for place in 0..self.windows.len() {
            let begin = self.windows[place].times.start;
            if flow.start < begin {
                let Some(Progress { left, rate }) = self.profile.progress(&placed, begin) else {
                    break;
                };
                flow.part.left = left as f32;
                flow.own.running_rate = rate.filter(|_| flow.is_controlled()).map(FlowRate);
            }
            kept.extend(self.deal(place, &flow, &placed)?);
        }
        Ok(())
    }

    fn deal(&mut self, place: usize, flow: &Flow, placed: &PlacedFlow) -> Result<Option<Flow>> {
        let window = &mut self.windows[place];
        let path_id = FluidNetwork::of(placed, usize::from(flow.reverse_bytes > flow.bytes));
        let max_parts = || {
            if !flow.is_controlled() {
                return f64::INFINITY;
            }
            let heeds_loss = self.profile.network.route_of(placed).heeds_loss
                || self.cutting.network.route_of(placed).heeds_loss;
            let min_window = if heeds_loss { self.grain.min_window } else { MIN_WINDOW_OF_BBR };
            self.cutting.fair_window(placed, path_id, flow.start.max(window.times.start))
                / min_window
        };
        // Which flows are carried in depends on the network, and must not shift the others' turns.
        let stratum = path_id as u64 | u64::from(flow.start < window.times.start) << 32;
        let is_foreground = self.workload.scenario.groups[placed.group as usize].is_foreground;
        let deal = |sampler: &mut StratifiedSampler| {
            if is_foreground {
                return Some(flow.clone());
            }
            sampler
                .deal(flow, stratum, self.traffic[path_id], max_parts)
                .map(|parts| cut(flow, parts))
        };
        let (mut own, first) = (deal(&mut window.sampler), window.first_sampler.as_mut().map(deal));
        if let Some(check) = &self.check {
            let period = window
                .period
                .get_or_insert_with(|| check.begin(window.times.start, window.from, window.weight));
            check.add_to_whole(period, placed);
            if let Some(part) = first.as_ref().unwrap_or(&own) {
                // It loads the thinned links with only alpha of its packets.
                let light = is_foreground.then(|| cut(part, (1.0 / self.alpha.get()) as f32));
                self.workload
                    .admit(light.as_ref().unwrap_or(part))?
                    .inspect(|part| check.add_to_sample(period, part));
            }
        }
        own.iter_mut().for_each(|row| row.part.slice = self.slicing.map(|_| window.index as u32));
        Ok(own)
    }

    fn close(&mut self, place: usize) {
        if let Some((Window { index, period: Some(period), times, .. }, check)) =
            self.windows.remove(place).zip(self.check.as_mut())
        {
            check.end(index, period, times.end.min(self.workload.scenario.duration.0));
        }
    }

    pub fn finish(mut self) -> SampleDesign {
        (0..self.windows.len()).for_each(|_| self.close(0));
        let (matches, own) = self.check.map(|check| check.finish()).unwrap_or_default();
        let mut slicing = self.slicing.cloned();
        for (slice, own) in slicing.iter_mut().flat_map(|slicing| &mut slicing.slices).zip(own) {
            slice.factors = own;
        }
        SampleDesign { network: self.workload.scenario.fingerprint(), matches, slicing }
    }
}

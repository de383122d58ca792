//! Finds the flows that something other than the link held back, and caps each at the rate it had.
//!
//! A cap on a flow that the link held back would hide the gain from any upgrade, so it takes
//! evidence: from the flow's own packets, or from what the other flows did at the time. Where a record
//! can still be read the other way, its flow is marked, and the error bars span both readings.

use foldhash::HashMap;

use super::busy_period::{BusyPeriod, Evidence, MIN_TELLING_BYTES};
use super::entry::Entry;
use super::idle::{Durations, IdleTimeouts};
use super::read_stats::ReadStats;
use super::sharing_fit::SharingFit;
use super::sides::Rule;
use super::sort::Sorter;
use super::time::{MILLISECOND, SECOND, nanoseconds, seconds};
use crate::base::error::Result;
use crate::base::units::{Delay, FlowRate, human, significant};
use crate::model::burst::Burst;
use crate::model::flow::{Flow, FlowTotals};
use crate::model::outcome::WarningCode;

/// The link had room while it carried less than this share of its peak.
const ROOMY_LOAD: f64 = 0.5;
/// Flows that share a full link differ in rate, by round trip and by luck, but seldom by more than this.
const LOSSLESS_DISPARITY: f64 = 4.0;
const DISPARITY: f64 = 16.0;
/// The link may have been full while it carried this share of its peak.
const FULL_LOAD: f64 = 0.8;
/// A shorter record is slow start, whatever its sender could do.
const MIN_DOUBTFUL_TIME: i64 = SECOND / 5;
/// With fewer, the peak is that of some flow, and says nothing of the link.
const MIN_BUSY_PERIODS_FOR_A_LOAD: u64 = 50;
const NOTABLE_SHARE: f64 = 0.05;
const MAX_BINS: usize = 1 << 17;
/// A busy period vouches for its rate in no more bins than this.
const MAX_BINS_VOUCHED: usize = 64;

/// Gathers the load on the link, before it is known which way each flow crossed it.
#[derive(Default)]
pub(super) struct LoadWatch {
    /// The flows that are large or long.
    notable: Sorter<Entry>,
    /// The bytes of all others, both ways, by the time of their start in units of 2^`shift` seconds.
    small_bytes: HashMap<i64, f64>,
    shift: u32,
    has_candidates: bool,
    durations: Durations,
}

impl LoadWatch {
    /// Takes away a busy period that cannot matter.
    pub fn add(&mut self, entry: &mut Entry) -> Result<()> {
        if entry.is_of_record() && entry.flow.estimated == 0 {
            self.durations.add(&entry.flow);
        }
        let is_candidate = is_candidate(entry);
        self.has_candidates |= is_candidate;
        if is_candidate || entry.flow.payload() >= MIN_TELLING_BYTES {
            let mut brief = Entry { flow: entry.flow.clone(), ..*entry };
            brief.flow.own.exchanges = Default::default();
            self.notable.push(brief)?;
        } else {
            *self.small_bytes.entry((entry.start / SECOND) >> self.shift).or_default() +=
                entry.flow.payload() as f64;
        }
        if self.small_bytes.len() > MAX_BINS {
            self.shift += 1;
            for (time, bytes) in std::mem::take(&mut self.small_bytes) {
                *self.small_bytes.entry(time >> 1).or_default() += bytes;
            }
        }
        if !is_candidate && entry.busy_period.take().is_some() && entry.flow.is_controlled() {
            let bursts = &mut entry.flow.own.bursts;
            *bursts =
                bursts.list().iter().map(|&burst| Burst { is_elastic: true, ..burst }).collect();
        }
        Ok(())
    }

    /// `extent` is the trace's. Also returns what will become of the flows that might get a cap.
    pub fn finish(self, extent: Option<(i64, i64)>, rule: &Rule) -> Result<(Caps, Verdicts)> {
        let span = extent.map_or(0, |(first, last)| last.saturating_sub(first));
        let timeouts = self.durations.timeouts(seconds(span));
        let Some((first, _)) = extent.filter(|_| self.has_candidates) else {
            return Ok((Caps { timeouts, ..Caps::default() }, Verdicts::default()));
        };
        let origin = first - first.rem_euclid(SECOND);
        let width = SECOND.max(span / MAX_BINS as i64).max(SECOND.saturating_mul(1 << self.shift));
        let bins = vec![0.0; (span / width) as usize + 3];
        let side = SideLoad {
            load: bins.clone(),
            fastest: bins.clone(),
            shares: bins.clone(),
            crowd: bins,
            ..SideLoad::default()
        };
        let mut caps = Caps { origin, width, sides: [side.clone(), side], timeouts };
        let (mut candidates, mut verdicts) = (Sorter::default(), Verdicts::default());
        for entry in self.notable.finish()? {
            let mut entry = entry?;
            rule.apply(&mut entry.flow, entry.tags);
            if let Some((timeout, is_certain)) = caps.timeout_of(&entry) {
                let Entry { flow, busy_period, .. } = &mut entry;
                flow.duration = flow.duration.map(|duration| Delay(duration.0 - timeout));
                if let Some(busy_period) = busy_period {
                    busy_period.length -= nanoseconds(timeout);
                }
                caps.add(&entry);
                if !is_certain {
                    verdicts.in_doubt.add(&entry.flow);
                }
                continue;
            }
            caps.add(&entry);
            if is_candidate(&entry) {
                candidates.push(entry)?;
            }
        }
        let bin_of = |time: i64| caps.bin((time << self.shift).saturating_mul(SECOND));
        let small = Vec::from_iter(self.small_bytes.iter().map(|(&time, &n)| (bin_of(time), n)));
        caps.sides.iter_mut().for_each(|side| side.sum_up(&small, seconds(width)));
        let candidates = caps.fit_sharing(candidates)?;
        for entry in candidates.finish()? {
            let mut entry: Entry = entry?;
            let was_capped = entry.flow.max_rate.is_some();
            caps.apply(&mut entry);
            verdicts.capped += u64::from(entry.flow.max_rate.is_some() && !was_capped);
            if entry.flow.is_rate_in_doubt {
                verdicts.in_doubt.add(&entry.flow);
                if entry.busy_period.is_some_and(|period| period.evidence == Evidence::Steady) {
                    verdicts.steady.add(&entry.flow);
                }
            }
        }
        Ok((caps, verdicts))
    }
}

/// For a cap, or for a doubt.
fn is_candidate(entry: &Entry) -> bool {
    let (mut is_any, is_of_record) = (false, entry.is_of_record());
    entry.each_busy_period(|busy_period| {
        is_any |=
            busy_period.may_be_capped(&entry.flow) || is_of_record && may_be_slow(&busy_period)
    });
    is_any
}

fn may_be_slow(busy_period: &BusyPeriod) -> bool {
    busy_period.is_telling() && busy_period.length >= MIN_DOUBTFUL_TIME
}

#[derive(Default)]
pub(super) struct Verdicts {
    pub capped: u64,
    /// Flows that read two ways, and those of them that a capture shows to be steady.
    pub in_doubt: FlowTotals,
    steady: FlowTotals,
}

impl Verdicts {
    pub fn warn(&self, payload_bytes: u64, stats: &mut ReadStats) {
        let share = self.steady.payload_bytes as f64 / payload_bytes as f64;
        if share > NOTABLE_SHARE {
            let (flows, share) = (human::counted(self.steady.flows, "flow"), human::percent(share));
            stats.warn(WarningCode::SteadyFlows, format!("{share} of the payload, in {flows}, kept a steady rate without loss or a visible queue, and is replayed as held back by the link; the error bars also allow that its senders paced it"));
        }
    }
}

/// What the link carried over time, from each side.
#[derive(Default)]
pub(super) struct Caps {
    origin: i64,
    width: i64,
    sides: [SideLoad; 2],
    pub timeouts: IdleTimeouts,
}

/// Rates are in bit/s. Once summed up, each bin holds the total of those before it.
#[derive(Clone, Default)]
struct SideLoad {
    /// Until then, the change from the bin before.
    load: Vec<f64>,
    /// The rate of the fastest busy period.
    fastest: Vec<f64>,
    peak: f64,
    /// With the small flows.
    whole_peak: f64,
    /// One over the number of long flows; until summed up, the change in that number.
    shares: Vec<f64>,
    max_paced_rate: Option<f64>,
    /// Likewise, of all records that may be slow; and whether they were slower as more of them ran.
    crowd: Vec<f64>,
    is_shared: bool,
    slow_busy_periods: u64,
}

impl Caps {
    /// In bit/s of payload, the mean and the peak of the busier direction, if many flows made them.
    pub fn load(&self) -> Option<[f64; 2]> {
        let side = self.sides.iter().max_by(|a, b| a.whole_peak.total_cmp(&b.whole_peak))?;
        let bins = side.load.len().checked_sub(3)?;
        let rates = [side.load.last()? / bins.max(1) as f64, side.whole_peak];
        (side.slow_busy_periods >= MIN_BUSY_PERIODS_FOR_A_LOAD)
            .then(|| rates.map(|rate| significant(rate, 3)))
    }

    fn timeout_of(&self, entry: &Entry) -> Option<(f64, bool)> {
        self.timeouts.of(&entry.flow).filter(|_| entry.is_of_record() && entry.flow.estimated <= 1)
    }

    /// Caps a flow or, if it has bursts, marks those that get no cap.
    pub fn apply(&self, entry: &mut Entry) {
        let Some(busy_period) = entry.busy_period.filter(|_| self.width > 0) else { return };
        if let Some((_, is_certain)) = self.timeout_of(entry) {
            entry.flow.is_rate_in_doubt = !is_certain;
            return;
        }
        let is_of_record = entry.is_of_record();
        let Entry { start, flow, .. } = entry;
        if flow.own.bursts.is_empty() {
            flow.max_rate = flow.max_rate.or(self.of(&busy_period, flow));
            flow.is_rate_in_doubt = match flow.max_rate {
                // Its samples have shown whether it may have been idle.
                Some(_) if flow.estimated > 1 => flow.is_rate_in_doubt,
                Some(_) => is_of_record && !self.timeouts.closes_promptly,
                None if is_of_record => self.may_be_paced(&busy_period, flow),
                None => busy_period.evidence == Evidence::Steady,
            };
        } else {
            let fitted = flow.own.bursts.fitted([flow.bytes, flow.reverse_bytes]);
            let bursts = fitted.list().iter();
            let periods = Vec::from_iter(bursts.clone().map(|b| BusyPeriod::of_burst(*start, b)));
            let is_capped = |period: &BusyPeriod| self.of(period, flow).is_some();
            let is_long = |period: &BusyPeriod| period.may_be_capped(flow);
            let time = |is_wanted: &dyn Fn(&BusyPeriod) -> bool| -> f64 {
                periods.iter().filter(|p| is_wanted(p)).map(|period| seconds(period.length)).sum()
            };
            // A sender that paces itself most of the time does so when it is busiest too.
            let is_pacer = 2.0 * time(&is_capped) > time(&is_long);
            let is_elastic = |p: &BusyPeriod| if is_pacer { !is_long(p) } else { !is_capped(p) };
            let marked =
                bursts.zip(&periods).map(|(b, p)| Burst { is_elastic: is_elastic(p), ..*b });
            let is_in_doubt = periods.iter().any(|p| is_elastic(p) && self.may_be_paced(p, flow));
            (flow.own.bursts, flow.is_rate_in_doubt) = (marked.collect(), is_in_doubt);
        }
    }

    /// For a record without a cap: unless it shared a full link, its sender may have been the limit.
    fn may_be_paced(&self, busy_period: &BusyPeriod, flow: &Flow) -> bool {
        let side = &self.sides[side_of(busy_period, flow)];
        let (first, last) = self.bins(busy_period);
        may_be_slow(busy_period)
            && !(side.is_shared && mean(&side.load, first, last) >= FULL_LOAD * side.whole_peak)
    }

    fn of(&self, busy_period: &BusyPeriod, flow: &Flow) -> Option<FlowRate> {
        if !busy_period.may_be_capped(flow) {
            return None;
        }
        let side = &self.sides[side_of(busy_period, flow)];
        let FlowRate(rate) = busy_period.rate(flow);
        let (first, last) = self.bins(busy_period);
        // The bins at its ends are only partly its own.
        let had_room = last > first + 1
            && mean(&side.load, first + 1, last - 1).max(rate) < ROOMY_LOAD * side.peak;
        let is_like_paced_ones =
            busy_period.evidence == Evidence::None && side.max_paced_rate >= Some(rate);
        (busy_period.evidence == Evidence::Unhindered
            || had_room
            || is_like_paced_ones
            || self.was_outrun(busy_period, flow))
        .then_some(FlowRate(rate))
    }

    fn was_outrun(&self, busy_period: &BusyPeriod, flow: &Flow) -> bool {
        let ((first, last), FlowRate(rate)) = (self.bins(busy_period), busy_period.rate(flow));
        let disparity =
            if busy_period.evidence == Evidence::None { DISPARITY } else { LOSSLESS_DISPARITY };
        busy_period.length >= self.width
            && mean(&self.sides[side_of(busy_period, flow)].fastest, first, last) > disparity * rate
    }

    /// Passes over the `candidates` twice, and gives them back.
    fn fit_sharing(&mut self, candidates: Sorter<Entry>) -> Result<Sorter<Entry>> {
        let counted = self.each_busy_period(candidates, |caps, busy_period, flow, is_rival| {
            let side = &mut caps.sides[side_of(busy_period, flow)];
            let rivals = f64::from(u8::from(is_rival));
            spread(&mut side.shares, caps.origin, caps.width, busy_period, rivals);
            spread(&mut side.crowd, caps.origin, caps.width, busy_period, 1.0);
            side.slow_busy_periods += 1;
        })?;
        for series in self.sides.iter_mut().flat_map(|side| [&mut side.shares, &mut side.crowd]) {
            let (mut flows, mut total) = (0.0, 0.0);
            for value in series {
                flows += std::mem::replace(value, total);
                total += 1.0 / f64::max(flows, 1.0);
            }
        }
        let (mut of_rivals, mut of_all) = ([SharingFit::default(); 2], [SharingFit::default(); 2]);
        let fitted = self.each_busy_period(counted, |caps, busy_period, flow, is_rival| {
            let (side, (first, last)) = (side_of(busy_period, flow), caps.bins(busy_period));
            let (first, last) =
                if last > first + 1 { (first + 1, last - 1) } else { (first, last) };
            let (SideLoad { shares, crowd, .. }, FlowRate(rate)) =
                (&caps.sides[side], busy_period.rate(flow));
            of_all[side].add(mean(crowd, first, last), rate);
            if is_rival {
                of_rivals[side].add(mean(shares, first, last), rate);
            }
        })?;
        for (index, side) in self.sides.iter_mut().enumerate() {
            (side.max_paced_rate, side.is_shared) =
                (of_rivals[index].max_paced_rate(), of_all[index].is_shared());
        }
        Ok(fitted)
    }

    /// Those that may be slow, each with whether it is long and may have shared the link.
    fn each_busy_period(
        &mut self,
        entries: Sorter<Entry>,
        mut take: impl FnMut(&mut Self, &BusyPeriod, &Flow, bool),
    ) -> Result<Sorter<Entry>> {
        let mut again = Sorter::default();
        for entry in entries.finish()? {
            let entry: Entry = entry?;
            entry.each_busy_period(|busy_period| {
                let is_rival = busy_period.evidence != Evidence::Unhindered
                    && busy_period.may_be_capped(&entry.flow)
                    && !self.was_outrun(&busy_period, &entry.flow);
                if is_rival || may_be_slow(&busy_period) {
                    take(self, &busy_period, &entry.flow, is_rival);
                }
            });
            again.push(entry)?;
        }
        Ok(again)
    }

    fn bins(&self, busy_period: &BusyPeriod) -> (usize, usize) {
        let end = busy_period.start.saturating_add(busy_period.length);
        (self.bin(busy_period.start), self.bin(end))
    }

    fn bin(&self, time: i64) -> usize {
        ((time.saturating_sub(self.origin) / self.width).max(0) as usize)
            .min(self.sides[0].load.len() - 2)
    }

    /// A flow's bursts or its busy period count when they ran, and the rest of it evenly over its duration.
    fn add(&mut self, entry: &Entry) {
        let Entry { start, flow, busy_period, .. } = entry;
        let busy_period = busy_period.filter(|_| flow.own.bursts.is_empty()).unwrap_or_default();
        flow.each_burst(|burst| {
            for (is_reverse, bytes) in [false, true].into_iter().zip(burst.bytes) {
                let is_busy_side = busy_period.is_reverse == is_reverse;
                let busy = if is_busy_side { busy_period.bytes.min(bytes) } else { 0 };
                let load =
                    &mut self.sides[usize::from(is_reverse != flow.opens_from_far_side)].load;
                let whole = BusyPeriod::of_burst(*start, burst);
                for (during, bytes) in [(busy_period, busy), (whole, bytes - busy)] {
                    let rate = 8.0 * bytes as f64 / seconds(during.length.max(MILLISECOND));
                    spread(load, self.origin, self.width, &during, rate);
                }
            }
        });
        entry.each_busy_period(|busy_period| {
            let ((first, last), FlowRate(rate)) = (self.bins(&busy_period), busy_period.rate(flow));
            let vouched = if busy_period.is_telling() { MAX_BINS_VOUCHED } else { 0 };
            let bins = &mut self.sides[side_of(&busy_period, flow)].fastest[first..=last];
            bins.iter_mut().take(vouched).for_each(|fastest| *fastest = fastest.max(rate));
        });
    }
}

fn side_of(busy_period: &BusyPeriod, flow: &Flow) -> usize {
    usize::from(busy_period.is_reverse != flow.opens_from_far_side)
}

fn mean(totals: &[f64], first: usize, last: usize) -> f64 {
    (totals[last + 1] - totals[first]) / (last + 1 - first) as f64
}

/// Adds `level` to each bin, for the part of it that falls within `during`.
fn spread(changes: &mut [f64], origin: i64, width: i64, during: &BusyPeriod, level: f64) {
    let end = during.start.saturating_add(during.length.max(MILLISECOND));
    for (time, change) in [(during.start, level), (end, -level)] {
        let time = time.saturating_sub(origin);
        let bin = ((time / width).max(0) as usize).min(changes.len() - 2);
        let before = time.rem_euclid(width) as f64 / width as f64;
        changes[bin] += change * (1.0 - before);
        changes[bin + 1] += change * before;
    }
}

impl SideLoad {
    /// Small flows may have gone either way, so they add to the load but not to the peak.
    fn sum_up(&mut self, small_bytes: &[(usize, f64)], bin_seconds: f64) {
        let mut level = 0.0;
        for load in &mut self.load {
            level += *load;
            (*load, self.peak) = (level, self.peak.max(level));
        }
        let mut small = vec![0.0; self.load.len()];
        small_bytes.iter().for_each(|&(bin, bytes)| small[bin] += bytes);
        for (load, bytes) in self.load.iter_mut().zip(small) {
            *load += 8.0 * bytes / bin_seconds;
        }
        self.whole_peak = self.load.iter().copied().fold(0.0, f64::max);
        for series in [&mut self.load, &mut self.fastest] {
            let mut total = 0.0;
            series.iter_mut().for_each(|value| total += std::mem::replace(value, total));
        }
    }
}

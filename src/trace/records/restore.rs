//! Makes up for the records that are missing: those that never reached the collector, and those of
//! flows that the exporter did not select.
//!
//! What is missing is taken to be like what came. Flows are copied into the times at which records
//! were lost, and a flow of many records grows instead, since it lost some of its own.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::gaps::Loss;
use super::points::{Point, Points, spanning};
use crate::base::random::{Purpose, RandomStream, Seed, uniform};
use crate::base::units::human;
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::TraceOptions;
use crate::trace::entry::Entry;
use crate::trace::options::LostExports;
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::time::{SECOND, nanoseconds};

/// Less is within what the numbers of late or odd messages leave in doubt.
const MIN_LOST_SHARE: f64 = 0.005;
/// Past this, more of the result would be guess than measurement.
const MAX_LOST_SHARE: f64 = 0.5;
const MAX_COPIES: f64 = 1000.0;
/// A flow with this share of all bytes is too large to be copied or not by chance.
const MAX_COPIED_SHARE: f64 = 0.01;
const MIN_RECORDS_TO_GROW: u64 = 3;
/// A copy with no gap to go to lies within this of its original.
const MAX_SHIFT: i64 = 5 * SECOND;

pub(super) const LOSS_REMEDY: &str = "give --lost-exports restore to make up for them, or --lost-exports ignore to read only what came";

/// A row such as AWS's `SKIPDATA` does not say how much was lost, so nothing can be restored.
pub(super) fn doubt_lost_rows(options: &TraceOptions, stats: &mut ReadStats) {
    let is_settled = options.lost_exports == Some(LostExports::Ignore);
    if let Some(&rows) = stats.skipped.get(&Skip::LostRow).filter(|_| !is_settled) {
        let rows = human::counted(rows, "row");
        let cause =
            format!("records were lost, by the word of {rows}, and there is no telling how many");
        let remedy = "give --lost-exports ignore to read only what came";
        stats.doubt(WarningCode::LostExports, Doubt::new(cause, remedy));
    }
}

/// What the records of one connection were.
pub(super) struct Provenance {
    pub exporter: u16,
    pub domain: u32,
    /// Of the direction that has more.
    pub records: u64,
    pub is_cumulative: bool,
    pub flow_rate: u32,
}

pub(super) struct Restorer {
    /// By exporter and domain. The counts of their gaps are running totals.
    losses: BTreeMap<(u16, u32), Loss>,
    total_bytes: f64,
    extent: (i64, i64),
    /// The fraction of a copy that is due, by exporter and by size.
    owed: HashMap<(u16, u32), f64>,
    random: RandomStream,
}

impl Restorer {
    pub fn new(
        mut losses: BTreeMap<(u16, u32), Loss>,
        points: &Points,
        options: &TraceOptions,
        stats: &mut ReadStats,
    ) -> Self {
        losses.retain(|_, loss| loss.share() >= MIN_LOST_SHARE);
        let counted = || points.list.iter().filter(|point| point.is_counted());
        let bytes = |point: &Point| point.counted_share() * point.total_bytes();
        let total_bytes: f64 = counted().map(bytes).sum();
        let (mut missing, mut doubtful) = (0.0, 0.0);
        for point in counted() {
            if let Some(loss) = losses.get(&(point.observer.exporter, point.observer.domain)) {
                let lost = bytes(point) * loss.missing / loss.received.max(1.0);
                missing += lost;
                doubtful +=
                    if loss.is_certain && loss.share() <= MAX_LOST_SHARE { 0.0 } else { lost };
            }
        }
        let share = human::percent(missing / (missing + total_bytes).max(1.0));
        let cause = format!(
            "by their sequence numbers, {share} of the exports never reached the collector"
        );
        let is_restored = match options.lost_exports {
            None if doubtful > MAX_COPIED_SHARE * total_bytes => {
                let cause = format!("{cause}, unless the exporter numbers them in its own way");
                stats.doubt(WarningCode::LostExports, Doubt::new(cause, LOSS_REMEDY));
                false
            }
            _ if missing == 0.0 => false,
            Some(LostExports::Ignore) => {
                let warning = format!("{cause}, so the load is that much too low");
                stats.warn(WarningCode::LostExports, warning);
                false
            }
            None | Some(LostExports::Restore) => {
                let warning = format!("{cause}; their load is made up from flows like the others");
                stats.warn(WarningCode::LostExports, warning);
                true
            }
        };
        losses.retain(|_, _| is_restored);
        for loss in losses.values_mut() {
            let mut total = 0.0;
            for (.., missing) in &mut loss.gaps {
                total += *missing;
                *missing = total;
            }
        }
        Self {
            losses,
            total_bytes,
            extent: counted().filter_map(|point| point.extent).reduce(spanning).unwrap_or_default(),
            owed: HashMap::default(),
            random: Seed(0).stream(Purpose::Loss, 0),
        }
    }

    /// Grows a flow, or gives the starts of its copies.
    pub fn make_up(
        &mut self,
        entry: &mut Entry,
        from: &Provenance,
        stats: &mut ReadStats,
    ) -> Vec<i64> {
        // A later total makes good an earlier one that was lost.
        let is_whole = from.is_cumulative && from.records > 1;
        let loss = self.losses.get(&(from.exporter, from.domain)).filter(|_| !is_whole);
        let lost = loss.map_or(0.0, |loss| loss.missing / loss.received.max(1.0));
        let extra = ((1.0 + lost) * f64::from(from.flow_rate) - 1.0).min(MAX_COPIES);
        if extra == 0.0 {
            return Vec::new();
        }
        let (flow, restored) = (&mut entry.flow, &mut stats.exports.restored_bytes);
        let payload = flow.payload();
        let has_lost_pieces = from.records >= MIN_RECORDS_TO_GROW && from.flow_rate == 1;
        if has_lost_pieces || (payload as f64 > MAX_COPIED_SHARE * self.total_bytes && extra < 1.0)
        {
            let grow = |count: &mut u64| *count = (*count as f64 * (1.0 + extra)).min(1e15) as u64;
            [&mut flow.bytes, &mut flow.reverse_bytes].into_iter().for_each(grow);
            flow.packets.iter_mut().chain(&mut flow.reverse_packets).for_each(grow);
            flow.estimated = 1;
            entry.busy_period.iter_mut().for_each(|busy_period| grow(&mut busy_period.bytes));
            *restored = restored.saturating_add(flow.payload().saturating_sub(payload));
            return Vec::new();
        }
        let owed = self.owed.entry((from.exporter, payload.leading_zeros())).or_insert(0.5);
        let copies = (*owed + extra) as u64;
        *owed += extra - copies as f64;
        *restored = restored.saturating_add(copies.saturating_mul(payload));
        let length = nanoseconds(flow.duration.unwrap_or_default().0);
        let gaps = loss.map_or(&[][..], |loss| &loss.gaps);
        let (first, last) = self.extent;
        let start = |_| {
            let drawn = uniform(&mut self.random) * gaps.last().map_or(0.0, |gap| gap.2);
            let end = entry.start.saturating_add(length);
            let nearby = (end.saturating_sub(MAX_SHIFT), end.saturating_add(MAX_SHIFT));
            let gap = gaps.get(gaps.partition_point(|gap| gap.2 < drawn));
            let (from, to) = gap.map_or(nearby, |gap| (gap.0, gap.1));
            let offset = uniform(&mut self.random) * to.saturating_sub(from) as f64;
            let end = from.saturating_add(offset as i64);
            let start = end.saturating_sub(length);
            if start >= first && end <= last { start } else { entry.start }
        };
        (0..copies).map(start).collect()
    }
}

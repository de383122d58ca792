//! Flow exports to connections: NetFlow, IPFIX, sFlow, and what collectors store of them.
//!
//! Readers report records with their meters. Once all are in, `counters` settles what each meter's
//! numbers mean, `points`, `overlap` and `links` which meters count, and `join` makes connections.

mod counters;
pub(super) mod datagrams;
mod fields;
mod framing;
mod gaps;
mod headers;
mod join;
pub(super) mod links;
mod meters;
mod nat;
mod netflow5;
pub(super) mod nfcapd;
mod nfcapd_records;
mod overlap;
mod packet_sample;
mod points;
mod rates;
pub(super) mod record;
mod resent;
mod restore;
mod sampled;
mod sets;
mod sflow;
mod template;
#[cfg(test)]
mod tests;
mod timing;
mod twins;
mod unstated;
mod values;
mod view;

use std::net::IpAddr;

use counters::Meaning;
use datagrams::Messages;
pub(super) use datagrams::carries_export;
use gaps::Loss;
use join::{Connection, Joined};
use meters::Meters;
use overlap::Witnesses;
use points::{Point, Points};
use record::{Dating, Layer, Medium, Record, Reported};
use resent::Resent;
use restore::Restorer;
use sampled::Estimator;
use unstated::SamplingSigns;
use view::Settled;

use super::TraceOptions;
use super::collect::Collector;
use super::options::LostExports;
use super::read_stats::ReadStats;
use super::skip::Skip;
use super::sort::Sorter;
use crate::base::error::Result;
use crate::base::units::human;
use crate::model::outcome::WarningCode;

/// The records of all export files, on their way to being joined.
pub(super) struct Exports<'a> {
    options: &'a TraceOptions,
    meters: Meters,
    messages: Messages,
    /// All records of some connections, and all of some sizes.
    witnesses: Witnesses,
    sizes: Witnesses,
    records: Sorter<Record>,
}

impl<'a> Exports<'a> {
    pub fn new(options: &'a TraceOptions) -> Self {
        Self {
            options,
            meters: Meters::default(),
            messages: Messages::default(),
            witnesses: Witnesses::default(),
            sizes: Witnesses::default(),
            records: Sorter::default(),
        }
    }

    /// For a table that has names in place of numbers.
    pub fn interface_number(&mut self, name: &str) -> Result<u32> {
        self.meters.interface_number(name)
    }

    /// For a record that a collector has decoded and stored.
    pub fn add_stored(
        &mut self,
        exporter: Option<IpAddr>,
        mut reported: Reported,
        stats: &mut ReadStats,
    ) -> Result<()> {
        reported.meter.observer.exporter = self.meters.exporter_number(exporter)?;
        count(&reported, stats);
        self.add(&reported, stats)
    }

    #[inline(always)]
    fn add(&mut self, reported: &Reported, stats: &mut ReadStats) -> Result<()> {
        let Reported { meter, record, .. } = reported;
        let is_whole_without_payload = meter.counters.layer == Layer::Payload
            && !meter.counters.is_firewall_event
            && record.packets != [0, 0];
        if record.bytes == [0, 0] && !is_whole_without_payload {
            stats.skip(Skip::EmptyRecord);
        } else if record.ends.addresses.iter().all(|&address| self.options.is_inside(address)) {
            stats.skip(Skip::Local);
        } else if let Some(meter) = self.meters.add(meter, record, self.options)? {
            let record = Record { meter, ..record.canonical() };
            self.witnesses.add(&record, overlap::hash_of_connection);
            if nat::is_telling(&record) {
                self.sizes.add(&record, nat::hash_of_size);
            }
            self.records.push(record)?;
        }
        Ok(())
    }

    pub fn finish(self, collector: &mut Collector, stats: &mut ReadStats) -> Result<()> {
        let Self { options, meters, messages, mut witnesses, mut sizes, records } = self;
        let unchosen = meters.list.iter().filter(|(_, sums)| !sums.is_chosen);
        stats.skip_many(Skip::OtherExporter, unchosen.map(|(_, sums)| sums.records).sum());
        messages.report(options, stats);
        restore::doubt_lost_rows(options, stats);
        let meanings =
            counters::meanings(&meters, messages.rates(), &mut witnesses.records, options, stats)?;
        let (mut points, losses) =
            (Points::new(&meters, &meanings, options, stats), messages.gaps.losses());
        witnesses.evaluate(&meanings, &mut points, |Point { observer, .. }| {
            let loss = losses.get(&(observer.exporter, observer.domain));
            let is_restored = options.lost_exports != Some(LostExports::Ignore);
            1.0 - loss.filter(|loss| loss.is_certain && is_restored).map_or(0.0, Loss::share)
        });
        stats.exports.exporters = links::loads(&meters, &points);
        links::choose(&meters, &mut points, &witnesses.records, options, stats)?;
        sizes.records.retain(|record| {
            points.of(record.meter).is_counted() && points.of(record.meter).rate == 1
        });
        points.translators = nat::translators(&sizes.records);
        drop((witnesses, sizes));
        if points.list.iter().any(|point| point.is_counted() && point.is_doubled && point.rate > 1)
        {
            stats.warn(WarningCode::SampledTwice, "flows have two records at once, as when a router samples on ingress and on egress and does not say which; each counts half");
        }
        if stats.exports.undated_records > 0 {
            let count = human::counted(stats.exports.undated_records, "record");
            let warning =
                format!("{count} had no usable start time, and went by when they were exported");
            stats.warn(WarningCode::UndatedRecords, warning);
        }
        let mut stages = Stages {
            options,
            meters: &meters,
            serial: 0,
            signs: SamplingSigns::default(),
            restorer: Restorer::new(losses, &points, options, stats),
            resent: Resent::default(),
            estimator: Estimator::default(),
            collector,
        };
        stages.join(records, &meanings, &points, stats)?;
        stages.finish(stats)
    }
}

/// Adds a record to the raw figures, which are as exported.
#[inline(always)]
fn count(Reported { meter, record, framing_bytes }: &Reported, stats: &mut ReadStats) {
    let (mut bytes, mut packets) = (record.bytes, record.packets);
    bytes[0] = bytes[0].saturating_add_signed((*framing_bytes).into());
    if meter.counters.has_post_counters && meter.observer.medium == Medium::Datagrams {
        (bytes[1], packets[1]) = (0, 0);
    }
    stats.exports.has_guessed_dates |= record.dating == Dating::Relative;
    stats.exports.add(bytes, packets, (record.dating != Dating::Undated).then_some(record.start));
}

/// What records pass through as they become connections, and after.
struct Stages<'a> {
    options: &'a TraceOptions,
    meters: &'a Meters,
    serial: u64,
    signs: SamplingSigns,
    restorer: Restorer,
    resent: Resent,
    estimator: Estimator,
    collector: &'a mut Collector,
}

impl Stages<'_> {
    fn join(
        &mut self,
        records: Sorter<Record>,
        meanings: &[Meaning],
        points: &Points,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let mut joined = Joined::default();
        for record in records.finish()? {
            let record = record?;
            let point = points.of(record.meter);
            let is_translated =
                record.ends.addresses.iter().any(|end| points.translators.contains(end));
            if let Some(reason) = point.left_out.or(is_translated.then_some(Skip::SeenTwice)) {
                stats.skip(reason);
                continue;
            }
            let settled = Settled::new(record, &meanings[record.meter as usize], point);
            if !joined.continues_with(&settled, self.options.idle_timeout) {
                self.add(&mut joined, stats)?;
            }
            joined.add(&settled, stats);
        }
        self.add(&mut joined, stats)
    }

    fn add(&mut self, joined: &mut Joined<'_>, stats: &mut ReadStats) -> Result<()> {
        self.serial += 1;
        let Some(connection) = joined.finish(self.serial, self.meters, self.options, stats) else {
            return Ok(());
        };
        let Connection { mut entry, ends, sampling, provenance, counted } = connection;
        counted.inspect(|&sides| self.signs.add(provenance.exporter, &ends, sides));
        let has_sacks = counted.and_then(|sides| headers::has_sacks(&ends, sides));
        let starts = self.restorer.make_up(&mut entry, &provenance, stats);
        let mut copies = Vec::from_iter(starts.into_iter().map(|start| entry.moved_to(start)));
        copies.iter_mut().for_each(|copy| copy.flow.estimated = 1);
        for entry in copies.into_iter().chain([entry]) {
            let entry = match has_sacks {
                Some(has_sacks) => self.resent.add(entry, has_sacks)?,
                None => Some(entry),
            };
            entry.map_or(Ok(()), |entry| self.estimator.add(entry, sampling, self.collector))?;
        }
        Ok(())
    }

    fn finish(self, stats: &mut ReadStats) -> Result<()> {
        if self.options.sampling_rate.is_none() {
            self.signs.report(stats);
        }
        self.resent.finish(self.collector, stats)?;
        self.estimator.finish(self.options.prior.as_deref(), self.collector, stats)
    }
}

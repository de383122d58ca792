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
mod links;
mod meters;
mod nat;
mod netflow5;
pub(super) mod nfcapd;
mod nfcapd_records;
mod overlap;
mod packet_sample;
mod points;
mod rates;
mod reassembly;
pub(super) mod record;
mod resent;
mod restore;
mod sampled;
mod sets;
mod sflow;
mod template;
#[cfg(test)]
mod tests;
mod times;
mod timing;
mod twins;
mod unstated;
mod values;
mod view;

use std::net::IpAddr;

use counters::Meaning;
use datagrams::Messages;
pub(super) use datagrams::carries_export;
use join::{Connection, Joined};
pub(crate) use links::ExporterLoad;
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
use super::read_stats::{Skip, Tally};
use super::sort::Sorter;
use crate::base::error::Result;
use crate::base::units::human;

pub(super) static FORMATS: &[&super::Format] = &[&datagrams::FORMAT, &nfcapd::FORMAT];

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
        tally: &mut Tally,
    ) -> Result<()> {
        reported.meter.observer.exporter = self.meters.exporter_number(exporter)?;
        count(&reported, tally);
        self.add(&reported, tally)
    }

    #[inline(always)]
    fn add(&mut self, Reported { meter, record, .. }: &Reported, tally: &mut Tally) -> Result<()> {
        let is_whole_without_payload = meter.counters.layer == Layer::Payload
            && !meter.counters.is_firewall_event
            && record.packets != [0, 0];
        if record.bytes == [0, 0] && !is_whole_without_payload {
            tally.skip(Skip::EmptyRecord);
        } else if record.ends.addresses.iter().all(|&address| self.options.is_inside(address)) {
            tally.skip(Skip::Local);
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

    pub fn finish(self, collector: &mut Collector, tally: &mut Tally) -> Result<()> {
        let Self { options, meters, messages, mut witnesses, mut sizes, records } = self;
        let unchosen = meters.list.iter().filter(|(_, sums)| !sums.is_chosen);
        tally.skip_many(Skip::OtherExporter, unchosen.map(|(_, sums)| sums.records).sum());
        messages.report(options, tally);
        restore::doubt_lost_rows(options, tally);
        let meanings =
            counters::meanings(&meters, messages.rates(), &mut witnesses.records, options, tally)?;
        let (mut points, losses) =
            (Points::new(&meters, &meanings, options, tally), messages.gaps.losses());
        witnesses.judge(&meanings, &mut points, |Point { observer, .. }| {
            let loss = losses.get(&(observer.exporter, observer.domain));
            let is_restored = options.lost_exports != Some(LostExports::Ignore);
            1.0 - loss
                .filter(|loss| loss.is_certain && is_restored)
                .map_or(0.0, |loss| loss.share())
        });
        tally.exports.exporters = links::loads(&meters, &points);
        links::choose(&meters, &mut points, &witnesses.records, options, tally)?;
        sizes.records.retain(|record| {
            points.of(record.meter).is_counted() && points.of(record.meter).rate == 1
        });
        points.translators = nat::translators(&sizes.records);
        drop((witnesses, sizes));
        if points.list.iter().any(|point| point.is_counted() && point.is_doubled && point.rate > 1)
        {
            tally.warn("sampled-twice", "flows have two records at once, as when a router samples on ingress and on egress and does not say which; each counts half");
        }
        if tally.exports.undated_records > 0 {
            let count = human::counted(tally.exports.undated_records, "record");
            tally.warn(
                "undated-records",
                format!("{count} had no usable start time, and went by when they were exported"),
            );
        }
        let mut stages = Stages {
            signs: SamplingSigns::default(),
            restorer: Restorer::new(losses, &points, options, tally),
            resent: Resent::default(),
            estimator: Estimator::default(),
            collector,
        };
        each_connection(
            records,
            &meters,
            &meanings,
            &points,
            options,
            tally,
            |connection, tally| stages.add(connection, tally),
        )?;
        stages.finish(options, tally)
    }
}

/// Adds a record to the raw figures, which are as exported.
#[inline(always)]
fn count(Reported { meter, record, framing_bytes }: &Reported, tally: &mut Tally) {
    let (mut bytes, mut packets) = (record.bytes, record.packets);
    bytes[0] = bytes[0].saturating_add_signed((*framing_bytes).into());
    if meter.counters.has_post_counters && meter.observer.medium == Medium::Datagrams {
        (bytes[1], packets[1]) = (0, 0);
    }
    tally.exports.has_guessed_dates |= record.dating == Dating::Relative;
    tally.exports.add(bytes, packets, (record.dating != Dating::Undated).then_some(record.start));
}

fn each_connection(
    records: Sorter<Record>,
    meters: &Meters,
    meanings: &[Meaning],
    points: &Points,
    options: &TraceOptions,
    tally: &mut Tally,
    mut take: impl FnMut(Connection, &mut Tally) -> Result<()>,
) -> Result<()> {
    let (mut joined, mut serial) = (Joined::default(), 0);
    let mut finish = |joined: &mut Joined<'_>, tally: &mut Tally| {
        serial += 1;
        joined.finish(serial, meters, options, tally).map_or(Ok(()), |done| take(done, tally))
    };
    for record in records.finish()? {
        let record = record?;
        let point = points.of(record.meter);
        let is_translated =
            record.ends.addresses.iter().any(|end| points.translators.contains(end));
        if let Some(reason) = point.left_out.or(is_translated.then_some(Skip::SeenTwice)) {
            tally.skip(reason);
            continue;
        }
        let settled = Settled::new(record, &meanings[record.meter as usize], point);
        if !joined.continues_with(&settled, options.idle_timeout) {
            finish(&mut joined, tally)?;
        }
        joined.add(&settled, tally);
    }
    finish(&mut joined, tally)
}

/// What a connection passes through once it is joined.
struct Stages<'a> {
    signs: SamplingSigns,
    restorer: Restorer,
    resent: Resent,
    estimator: Estimator,
    collector: &'a mut Collector,
}

impl Stages<'_> {
    fn add(&mut self, connection: Connection, tally: &mut Tally) -> Result<()> {
        let Connection { mut entry, ends, sampling, provenance, counted } = connection;
        counted.inspect(|&sides| self.signs.add(provenance.exporter, &ends, sides));
        let has_sacks = counted.and_then(|sides| headers::has_sacks(&ends, sides));
        let starts = self.restorer.make_up(&mut entry, &provenance, tally);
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

    fn finish(self, options: &TraceOptions, tally: &mut Tally) -> Result<()> {
        if options.sampling_rate.is_none() {
            self.signs.report(tally);
        }
        self.resent.finish(self.collector, tally)?;
        self.estimator.finish(options.prior.as_deref(), self.collector, tally)
    }
}

//! Reads another program's Parquet table where it lies, if its rows are sorted and need no change. That spares
//! sorting them through a temporary file, and storing them anew.

use std::fs::File;
use std::path::Path;

use super::collect::Collector;
use super::read_stats::FLOW_TABLE;
use super::reading::doubt_round_trips;
use super::table::kind::TableKind;
use super::table::rows::Table;
use super::time::{Start, nanoseconds, seconds};
use super::{ReadStats, Trace, TraceOptions};
use crate::base::cancel::CancelToken;
use crate::base::error::{Error, file_name};
use crate::base::units::Clock;
use crate::store::StoredFlows;
use crate::store::columns::TableReader;
use crate::store::flow_headings::Naming;
use crate::store::flow_row::Column;
use crate::store::flow_table::{self, Header};

/// `None` for any other table, and for one with a fault, which the general reader then describes.
pub(super) fn read(path: &Path, options: &TraceOptions, cancel: &CancelToken) -> Option<Trace> {
    let mut plain = options.clone();
    plain.columns.clear();
    let naming = Naming { renamed: &options.columns, partitions: &[] };
    let mut table =
        Table::Columnar(Box::new(TableReader::parquet(File::open(path).ok()?, path).ok()?));
    let is_of_flows =
        matches!(TableKind::of(&mut table, naming, options), Ok(Ok(TableKind::Flows)));
    let Table::Columnar(table) = table else { return None };
    let table = flow_table::Reader::new(*table, naming).ok()?;
    let (headings, name) = (table.headings(), file_name(path));
    // A duration may give its flow a cap, and the others speak of an earlier stage.
    let needs_more = |column: &Column| match column {
        Column::Duration => !headings.has(Column::MaxRate),
        _ => column.is_of_samples() || [Column::Flow, Column::TraceOrigin].contains(column),
    };
    let is_plain = !Column::EVERY.iter().any(|column| headings.has(*column) && needs_more(column));
    if !(is_of_flows && is_plain && plain.are_default() && table.header().is_none()) {
        return None;
    }
    let mut stats =
        ReadStats { files: 1, formats: [FLOW_TABLE.into()].into(), ..ReadStats::default() };
    stats.warnings.extend(headings.check(naming, &name).ok()?);

    let (mut collector, mut is_dated) = (Collector::new(options), None);
    (collector.studies_times, collector.cancel) = (true, cancel.clone());
    let stored = StoredFlows::open(path).ok()?;
    let surveyed = stored.clone().foreign(headings.clone(), |start| start).scan_whole(|flow| {
        let start = Start::of_row(flow.start, None);
        match matches!(start, Start::Unix(_)) {
            own if *is_dated.get_or_insert(own) == own => collector.count(start, flow),
            _ => Err(Error::new("only some starts are dates")),
        }
    });
    surveyed.ok()?;
    let (trace, _) = collector.finish(true, &mut stats).ok()?;
    if headings.has(Column::Rtt) && matches!(headings.unit(Column::Rtt), Ok(None)) {
        doubt_round_trips(&trace, &mut stats);
    }
    if trace.length > Clock::MAX_DURATION {
        return None;
    }
    let origin = trace.origin_unix_ns.unwrap_or(0);
    let stored = stored
        .foreign(headings.clone(), move |start| seconds(nanoseconds(start).saturating_sub(origin)));
    let (warnings, doubts) = (stats.take_warnings(), std::mem::take(&mut stats.doubts));
    let header = Header { inputs: vec![name], trace, warnings, doubts, ..Header::default() };
    Some(Trace { header, stats, flows: stored.all(), stored: Some(stored) })
}

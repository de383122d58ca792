//! A flow table as CSV, for people and spreadsheets. It has the rows and the trace's origin, but no
//! other metadata.

use std::path::Path;

use arrow_array::Array;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::ArrowError;
use chrono::{DateTime, SecondsFormat};

use super::layout;
use crate::base::error::{Error, Result};
use crate::model::flow::Flow;
use crate::store::atomic::Output;
use crate::store::flow_row::Column;
use crate::store::table::{BATCH_BYTES, BATCH_ROWS};

/// A spreadsheet runs a cell that begins with one of these, unless an apostrophe comes first.
const FORMULA_STARTS: [char; 7] = ['=', '+', '-', '@', '\t', '\r', '\''];

pub(super) fn write(
    path: &Path,
    origin_unix_ns: Option<i64>,
    mut flows: impl Iterator<Item = Result<Flow>>,
) -> Result<()> {
    let failed = |cause: &dyn std::error::Error| Error::writing(path, cause);
    let mut writer = csv::Writer::from_writer(Output::create(path)?);
    // A row's place in the file is its number.
    let is_written = |name: &str| name != Column::Flow.name();
    let names = layout(&[]).into_iter().map(|(name, _)| name).filter(|name| is_written(name));
    let names = names.chain([Column::TraceOrigin.name()]);
    writer.write_record(names).map_err(|cause| failed(&cause))?;
    let origin = origin_unix_ns.map_or(String::new(), |origin| {
        DateTime::from_timestamp_nanos(origin).to_rfc3339_opts(SecondsFormat::AutoSi, true)
    });
    let (options, mut cell) = (FormatOptions::new(), String::new());
    loop {
        let (mut batch, mut held) = (Vec::new(), 0);
        while batch.len() < BATCH_ROWS
            && held <= BATCH_BYTES
            && let Some(flow) = flows.next().transpose()?
        {
            held += flow.own.heap_bytes();
            batch.push(flow);
        }
        if batch.is_empty() {
            return writer.into_inner().map_err(|cause| failed(&cause))?.commit();
        }
        let columns = layout(&batch);
        let written = columns.iter().filter(|(name, _)| is_written(name));
        let formatters: Result<Vec<_>, _> =
            written.map(|(_, array)| formatter_of(array, &options)).collect();
        let formatters = formatters.map_err(|cause| failed(&cause))?;
        for row in 0..batch.len() {
            for formatter in &formatters {
                cell.clear();
                if let Some(formatter) = formatter {
                    formatter.value(row).write(&mut cell).map_err(|cause| failed(&cause))?;
                }
                if cell.starts_with(FORMULA_STARTS) {
                    cell.insert(0, '\'');
                }
                writer.write_field(&cell).map_err(|cause| failed(&cause))?;
            }
            writer.write_record([&origin]).map_err(|cause| failed(&cause))?;
        }
    }
}

/// `None` for an empty column, as most are.
fn formatter_of<'a>(
    array: &'a dyn Array,
    options: &FormatOptions<'a>,
) -> Result<Option<ArrayFormatter<'a>>, ArrowError> {
    (array.null_count() < array.len()).then(|| ArrayFormatter::try_new(array, options)).transpose()
}

/// A cell without the apostrophe that kept it from being a formula.
pub(crate) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS)).unwrap_or(cell)
}

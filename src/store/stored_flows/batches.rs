//! Decodes the rows and the columns that are wanted, a batch at a time.

use std::ops::Range;
use std::path::Path;

use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowSelection, RowSelectionPolicy};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;

use super::{Foreign, StoredFlows, open};
use crate::base::error::Result;
use crate::store::columns::{Batch, Numbers, damaged};
use crate::store::flow_cells::Values;
use crate::store::flow_row::Column;
use crate::store::parquet_file;
use crate::store::table::BATCH_ROWS;

pub(super) struct Batches {
    table: StoredFlows,
    ranges: Vec<Range<u64>>,
    skipped: Vec<Column>,
    next_group: usize,
    /// The first of the next row group.
    next_row: u64,
    current: Option<ParquetRecordBatchReader>,
    /// The numbers of the rows that it has yet to give.
    unread: std::iter::Flatten<std::vec::IntoIter<Range<u64>>>,
}

impl Batches {
    pub fn new(table: StoredFlows, ranges: Vec<Range<u64>>, skipped: Vec<Column>) -> Self {
        let unread = Vec::new().into_iter().flatten();
        Self { table, ranges, skipped, next_group: 0, next_row: 0, current: None, unread }
    }

    pub fn path(&self) -> &Path {
        &self.table.path
    }

    /// The values of each column, and the number of rows.
    pub fn next(&mut self) -> Result<Option<(Vec<Values>, usize)>> {
        loop {
            if let Some(batch) = self.current.as_mut().and_then(Iterator::next) {
                let path = &self.table.path;
                let batch = Batch { batch: batch.map_err(|cause| damaged(path, cause))?, path };
                let values = Column::EVERY.iter().map(|&column| self.values(&batch, column));
                let mut columns = values.collect::<Result<Vec<_>>>()?;
                if self.table.is_foreign() && !self.skipped.contains(&Column::Flow) {
                    let ids = self.unread.by_ref().take(batch.rows()).map(|row| row as i64 as f64);
                    columns[Column::Flow as usize] = Values::Numbers(Numbers::of(ids.collect()));
                }
                return Ok(Some((columns, batch.rows())));
            }
            if self.next_group == self.table.metadata.metadata().num_row_groups() {
                return Ok(None);
            }
            self.current = self.open_next_group()?;
        }
    }

    fn values(&self, batch: &Batch<'_>, column: Column) -> Result<Values> {
        if let Some(values) = self.known(self.next_group - 1, column) {
            return Ok(values);
        }
        let Some(Foreign { headings, start_of }) = self.table.foreign.as_deref() else {
            return Values::of(batch, column, column.name(), None);
        };
        Ok(match Values::of(batch, column, self.heading(column), headings.unit(column)?)? {
            Values::Numbers(starts) if column == Column::Start => {
                Values::Numbers(starts.map(|start| start_of(column.unix_seconds(start))))
            }
            values => values,
        })
    }

    fn heading(&self, column: Column) -> &str {
        self.table
            .foreign
            .as_ref()
            .and_then(|foreign| foreign.headings.heading(column))
            .unwrap_or(column.name())
    }

    /// `None` if none of its rows is wanted.
    fn open_next_group(&mut self) -> Result<Option<ParquetRecordBatchReader>> {
        let (StoredFlows { path, metadata, .. }, index) = (&self.table, self.next_group);
        let (group, first) = (metadata.metadata().row_group(index), self.next_row);
        let end = first.saturating_add(group.num_rows() as u64);
        (self.next_group, self.next_row) = (index + 1, end);
        let ahead = &self.ranges[self.ranges.partition_point(|range| range.end <= first)..];
        let within = ahead.iter().take_while(|range| range.start < end);
        let wanted = Vec::from_iter(within.map(|range| range.start.max(first)..range.end.min(end)));
        let places =
            wanted.iter().map(|range| (range.start - first) as usize..(range.end - first) as usize);
        let selection = RowSelection::from_consecutive_ranges(places, (end - first) as usize);
        if !selection.selects_any() {
            return Ok(None);
        }
        let decoded = Column::EVERY.iter().filter(|&&column| self.known(index, column).is_none());
        let roots =
            decoded.filter_map(|&column| metadata.schema().index_of(self.heading(column)).ok());
        let reader = parquet_file::builder(open(path)?, metadata.clone(), Default::default())
            .with_row_groups(vec![index])
            .with_projection(ProjectionMask::roots(metadata.parquet_schema(), roots))
            .with_row_selection(selection)
            .with_row_selection_policy(RowSelectionPolicy::Selectors)
            .with_batch_size(4 * BATCH_ROWS);
        let reader = reader.build().map_err(|cause| damaged(path, cause))?;
        self.unread = wanted.into_iter().flatten();
        Ok(Some(reader))
    }

    /// A column's values in a row group, if it need not be decoded to know them.
    fn known(&self, group: usize, column: Column) -> Option<Values> {
        let chunks = self.table.metadata.metadata().row_group(group).columns();
        let chunk = || chunks.iter().find(|chunk| chunk.column_descr().name() == column.name());
        match &self.table.foreign {
            _ if column == Column::Start => None,
            _ if self.skipped.contains(&column) => Some(Values::Absent),
            // Another program's statistics are not trusted.
            Some(foreign) => {
                (!foreign.headings.has(column) || column == Column::Flow).then_some(Values::Absent)
            }
            None => chunk().map_or(Some(Values::Absent), constant),
        }
    }
}

fn constant(chunk: &ColumnChunkMetaData) -> Option<Values> {
    let statistics = chunk.statistics()?;
    match statistics.null_count_opt()? {
        nulls if nulls == chunk.num_values() as u64 => return Some(Values::Absent),
        0 if statistics.min_is_exact() && statistics.max_is_exact() => {}
        _ => return None,
    }
    let number = |min: f64, max: f64| (min == max).then_some(Values::Number(max));
    match statistics {
        Statistics::Int32(of) => number((*of.min_opt()?).into(), (*of.max_opt()?).into()),
        Statistics::Int64(of) => number(*of.min_opt()? as f64, *of.max_opt()? as f64),
        Statistics::Double(of) => number(*of.min_opt()?, *of.max_opt()?),
        Statistics::ByteArray(of) if of.min_opt() == of.max_opt() => {
            Some(Values::Text(of.min_opt()?.as_utf8().ok()?.into()))
        }
        _ => None,
    }
}

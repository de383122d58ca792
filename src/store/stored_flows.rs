//! A flow table that shrink wrote to a file, for the methods that read it more than once. They must
//! take far less time than a replay, so they decode only the rows and the columns that they need.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection,
    RowSelectionPolicy,
};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;

use super::columns::{Batch, damaged};
use super::flow_cells::{Row, Values};
use super::flow_row::{Cells, Column, GroupNames, LATEST_START, to_flow};
use super::table::BATCH_ROWS;
use crate::base::error::{Error, Result, file_name};
use crate::base::units::{Delay, FlowRate};
use crate::model::flow::{Flow, Flows};

/// Only `match` tables ask for these.
const ENDS: [Column; 6] = [
    Column::Src,
    Column::Dst,
    Column::SrcPort,
    Column::DstPort,
    Column::Exporter,
    Column::Interface,
];

#[derive(Clone)]
pub(crate) struct StoredFlows {
    path: PathBuf,
    metadata: ArrowReaderMetadata,
}

impl StoredFlows {
    pub fn open(path: &Path) -> Result<Self> {
        let metadata = ArrowReaderMetadata::load(&open(path)?, Default::default());
        Ok(Self { path: path.into(), metadata: metadata.map_err(|cause| damaged(path, cause))? })
    }

    pub fn all(&self) -> Flows {
        self.rows(std::iter::once(0..u64::MAX).collect())
    }

    /// `ranges` rise, and do not overlap.
    pub fn rows(&self, ranges: Vec<Range<u64>>) -> Flows {
        let mut cursor = self.cursor(ranges, Vec::new());
        Box::new(std::iter::from_fn(move || cursor.next().map(Option::<&Flow>::cloned).transpose()))
    }

    /// Shows every flow in turn, without its `id`, and with its addresses and ports only `with_ends`.
    pub fn scan(&self, with_ends: bool, visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        self.scan_without(ENDS.into_iter().filter(|_| !with_ends).chain([Column::Flow]), visit)
    }

    /// Likewise with its `id`, and without its ends.
    pub fn scan_with_ids(&self, visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        self.scan_without(ENDS.into_iter(), visit)
    }

    fn scan_without(
        &self,
        columns: impl Iterator<Item = Column>,
        mut visit: impl FnMut(&Flow) -> Result<()>,
    ) -> Result<()> {
        let observed =
            [Column::ObservedFct, Column::ObservedResponseTime, Column::ObservedRetransmissions];
        let skipped = columns.chain(observed).collect();
        let mut cursor = self.cursor(std::iter::once(0..u64::MAX).collect(), skipped);
        while let Some(flow) = cursor.next()? {
            visit(flow)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn checked(&self, cells: &Row<'_>, groups: &mut GroupNames, latest: &mut f64) -> Result<Flow> {
        let id = cells.number(Column::Flow).ok().flatten().unwrap_or(0.0) as u64;
        let flow = to_flow(cells, id, groups).map_err(|error| error.in_file(&self.path))?;
        if std::mem::replace(latest, flow.start) > flow.start {
            return Err(Error::new(format!("the flow at {} s is out of order", flow.start))
                .at(file_name(&self.path))
                .remedy("sort the rows by `start`"));
        }
        Ok(flow)
    }

    fn cursor(&self, ranges: Vec<Range<u64>>, skipped: Vec<Column>) -> Cursor {
        let batches = Batches {
            table: self.clone(),
            ranges,
            skipped,
            next_group: 0,
            next_row: 0,
            current: None,
        };
        let (groups, flow) = (GroupNames::default(), Flow::new(0.0, 0));
        Cursor { batches, columns: Vec::new(), varying: Vec::new(), rows: 0..0, groups, flow }
    }
}

/// Keeps one flow, and changes it from row to row in just the columns that vary.
struct Cursor {
    batches: Batches,
    columns: Vec<Values>,
    varying: Vec<Column>,
    rows: Range<usize>,
    groups: GroupNames,
    flow: Flow,
}

impl Cursor {
    #[inline(always)]
    fn next(&mut self) -> Result<Option<&Flow>> {
        while self.rows.is_empty() {
            let Some((columns, count)) = self.batches.next()? else { return Ok(None) };
            let varies = |&column: &Column| {
                matches!(columns[column as usize], Values::Numbers(_) | Values::Texts(_))
            };
            self.varying = Column::EVERY.iter().copied().filter(varies).collect();
            (self.columns, self.rows) = (columns, 0..count);
        }
        let Self { batches, columns, varying, rows, groups, flow } = self;
        let (row, mut latest) = (rows.start, flow.start);
        rows.start += 1;
        let update =
            |&column: &Column| update(flow, column, &columns[column as usize], row, groups);
        if row == 0 || !varying.iter().all(update) || flow.start < latest {
            *flow = batches.table.checked(&Row { columns, row }, groups, &mut latest)?;
        }
        Ok(Some(flow))
    }
}

fn open(path: &Path) -> Result<File> {
    File::open(path).map_err(|cause| Error::reading(path, &cause))
}

/// Turns one row's flow into the next one's, in one column. False if the row must be read in full.
#[inline(always)]
fn update(
    flow: &mut Flow,
    column: Column,
    values: &Values,
    row: usize,
    groups: &mut GroupNames,
) -> bool {
    let numbers = match values {
        Values::Numbers(numbers) => numbers,
        Values::Texts(names) if column == Column::Group => {
            flow.group =
                names.get(row).filter(|name| !name.is_empty()).map(|name| groups.shared(name));
            return true;
        }
        _ => return false,
    };
    const MAX_BYTES: f64 = Flow::MAX_BYTES as f64;
    let cell = numbers.get(row);
    match (column, cell) {
        (Column::Flow, Some(id @ 0.0..)) => flow.id = id as i64 as u64,
        (Column::Start, Some(start @ 0.0..=LATEST_START)) => flow.start = start,
        (Column::Bytes, Some(bytes @ 0.0..=MAX_BYTES)) => flow.bytes = bytes as i64 as u64,
        (Column::ReverseBytes, Some(bytes @ 0.0..=MAX_BYTES)) => {
            flow.reverse_bytes = bytes as i64 as u64
        }
        (Column::Rtt, None | Some(0.0..=LATEST_START)) => flow.rtt = cell.map(Delay),
        (Column::Duration, None | Some(0.0..=LATEST_START)) => flow.duration = cell.map(Delay),
        (Column::MaxRate, None | Some(1.0..=f64::MAX)) => flow.max_rate = cell.map(FlowRate),
        (Column::Packets, None | Some(0.0..=MAX_BYTES)) => {
            flow.packets = cell.map(|count| count as u64)
        }
        (Column::ReversePackets, None | Some(0.0..=MAX_BYTES)) => {
            flow.reverse_packets = cell.map(|count| count as u64)
        }
        (Column::Estimated, None | Some(0.0..=1e9)) => flow.estimated = cell.unwrap_or(0.0) as u32,
        (Column::RateInDoubt, None | Some(0.0 | 1.0)) => flow.is_rate_in_doubt = cell == Some(1.0),
        (Column::Side, Some(side @ (0.0 | 1.0))) => flow.opens_from_far_side = side == 1.0,
        _ => return false,
    }
    true
}

struct Batches {
    table: StoredFlows,
    ranges: Vec<Range<u64>>,
    skipped: Vec<Column>,
    next_group: usize,
    next_row: u64,
    current: Option<ParquetRecordBatchReader>,
}

impl Batches {
    /// The values of each column, and the number of rows.
    fn next(&mut self) -> Result<Option<(Vec<Values>, usize)>> {
        loop {
            if let Some(batch) = self.current.as_mut().and_then(Iterator::next) {
                let path = &self.table.path;
                let batch = Batch { batch: batch.map_err(|cause| damaged(path, cause))?, path };
                let values = |&column: &Column| {
                    self.known(self.next_group - 1, column)
                        .map_or_else(|| Values::of(&batch, column, column.name(), None), Ok)
                };
                let columns = Column::EVERY.iter().map(values).collect::<Result<_>>()?;
                return Ok(Some((columns, batch.rows())));
            }
            if self.next_group == self.table.metadata.metadata().num_row_groups() {
                return Ok(None);
            }
            self.current = self.open_next_group()?;
        }
    }

    /// `None` if none of its rows is wanted.
    fn open_next_group(&mut self) -> Result<Option<ParquetRecordBatchReader>> {
        let (StoredFlows { path, metadata }, index) = (&self.table, self.next_group);
        let (group, first) = (metadata.metadata().row_group(index), self.next_row);
        let end = first.saturating_add(group.num_rows() as u64);
        (self.next_group, self.next_row) = (index + 1, end);
        let ahead = &self.ranges[self.ranges.partition_point(|range| range.end <= first)..];
        let wanted = (ahead.iter().take_while(|range| range.start < end)).map(|range| {
            range.start.saturating_sub(first) as usize..(range.end.min(end) - first) as usize
        });
        let selection = RowSelection::from_consecutive_ranges(wanted, (end - first) as usize);
        if !selection.selects_any() {
            return Ok(None);
        }
        let decoded = Column::EVERY.iter().filter(|&&column| self.known(index, column).is_none());
        let projection =
            ProjectionMask::columns(metadata.parquet_schema(), decoded.map(|column| column.name()));
        let reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(open(path)?, metadata.clone())
                .with_row_groups(vec![index])
                .with_projection(projection)
                .with_row_selection(selection)
                .with_row_selection_policy(RowSelectionPolicy::Selectors)
                .with_batch_size(4 * BATCH_ROWS);
        reader.build().map(Some).map_err(|cause| damaged(path, cause))
    }

    /// A column's values in a row group, if it need not be decoded to know them.
    fn known(&self, group: usize, column: Column) -> Option<Values> {
        let chunks = self.table.metadata.metadata().row_group(group).columns();
        match chunks.iter().find(|chunk| chunk.column_descr().name() == column.name()) {
            _ if column == Column::Start => None,
            Some(chunk) if !self.skipped.contains(&column) => constant(chunk),
            _ => Some(Values::Absent),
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

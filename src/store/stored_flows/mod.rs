//! A flow table in a Parquet file, sorted by start, for the methods that read it more than once. They must
//! take far less time than a replay, so they decode only the rows and the columns that they need.

mod batches;
mod cursor;

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parquet::arrow::arrow_reader::ArrowReaderMetadata;

use super::columns::damaged;
use super::flow_headings::Headings;
use super::flow_row::Column;
use super::parquet_file::with_views;
use crate::base::error::{Error, Result};
use crate::model::flow::{Flow, Flows};
use batches::Batches;
use cursor::Cursor;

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
    foreign: Option<Arc<Foreign>>,
}

/// How to read a table that another program wrote. Its flows are numbered by their rows.
struct Foreign {
    headings: Headings,
    start_of: Box<dyn Fn(f64) -> f64 + Send + Sync>,
}

impl StoredFlows {
    /// One that shrink wrote.
    pub fn open(path: &Path) -> Result<Self> {
        let metadata = ArrowReaderMetadata::load(&open(path)?, Default::default())
            .map_err(|cause| damaged(path, cause))?;
        Ok(Self {
            path: path.into(),
            metadata: with_views(&metadata).unwrap_or(metadata),
            foreign: None,
        })
    }

    /// As another program wrote it. `start_of` turns the seconds in its column into those of the trace.
    pub fn foreign(
        self,
        headings: Headings,
        start_of: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self { foreign: Some(Arc::new(Foreign { headings, start_of: Box::new(start_of) })), ..self }
    }

    pub fn is_foreign(&self) -> bool {
        self.foreign.is_some()
    }

    pub fn all(&self) -> Flows {
        self.rows(std::iter::once(0..u64::MAX).collect())
    }

    /// `ranges` rise, and do not overlap.
    pub fn rows(&self, ranges: Vec<Range<u64>>) -> Flows {
        let mut cursor = self.cursor(ranges, Vec::new());
        Box::new(std::iter::from_fn(move || match cursor.next() {
            Ok(Some(flow)) => Some(Ok(flow.clone())),
            Ok(None) => None,
            Err(error) => Some(Err(error)),
        }))
    }

    /// Shows every flow in turn, without its `id`, and with its addresses and ports only `with_ends`.
    pub fn scan(&self, with_ends: bool, visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        self.scan_without(ENDS.into_iter().filter(|_| !with_ends).chain([Column::Flow]), visit)
    }

    /// Likewise with its `id`, and without its ends.
    pub fn scan_with_ids(&self, visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        self.scan_without(ENDS.into_iter(), visit)
    }

    /// With every column.
    pub fn scan_whole(&self, visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        self.cursor(std::iter::once(0..u64::MAX).collect(), Vec::new()).each(visit)
    }

    fn scan_without(
        &self,
        columns: impl Iterator<Item = Column>,
        visit: impl FnMut(&Flow) -> Result<()>,
    ) -> Result<()> {
        let observed =
            [Column::ObservedFct, Column::ObservedResponseTime, Column::ObservedRetransmissions];
        let skipped = columns.chain(observed).collect();
        self.cursor(std::iter::once(0..u64::MAX).collect(), skipped).each(visit)
    }

    fn cursor(&self, ranges: Vec<Range<u64>>, skipped: Vec<Column>) -> Cursor {
        Cursor::new(Batches::new(self.clone(), ranges, skipped))
    }
}

fn open(path: &Path) -> Result<File> {
    File::open(path).map_err(|cause| Error::reading(path, &cause))
}

//! The table of what became of each flow.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use arrow_array::ArrayRef;
use tempfile::TempDir;

use super::columns::{Batch, TableReader};
use super::flow_row::GroupNames;
use super::format::RESULTS;
use super::spool::{self, SpoolWriter};
use super::table::{TableWriter, codes, counts, float_lists, floats, repeated};
use crate::base::error::{Error, Result};
use crate::model::outcome::FlowResult;
use crate::protocol::transport::Algorithm;

pub(super) const FILE: &str = "flows.parquet";

/// There may be more than fit in memory, so they stream from a file.
pub(crate) struct FlowResults {
    path: PathBuf,
    /// Whether that is a spool, and not the table.
    is_spooled: bool,
    /// Until they are saved.
    _room: Option<TempDir>,
}

pub(crate) struct FlowResultsWriter(Encoder, FlowResults);

enum Encoder {
    Table(TableWriter<FlowResult>),
    Spool(SpoolWriter),
}

impl FlowResultsWriter {
    /// For those that will be saved. `scratch` is on the same disk.
    pub fn new(scratch: &Path, inputs: &[String]) -> Result<Self> {
        let flows = FlowResults::within(scratch, false)?;
        let table = TableWriter::create(&flows.path, layout, RESULTS.metadata(inputs))?;
        Ok(Self(Encoder::Table(table), flows))
    }

    /// For those that will only be read again.
    pub fn spool(scratch: &Path) -> Result<Self> {
        let flows = FlowResults::within(scratch, true)?;
        Ok(Self(Encoder::Spool(SpoolWriter::create(&flows.path)?), flows))
    }

    /// Likewise, in a file that the caller keeps.
    #[cfg(target_os = "linux")]
    pub fn spool_at(path: PathBuf) -> Result<Self> {
        Ok(Self(Encoder::Spool(SpoolWriter::create(&path)?), FlowResults::spooled_at(path)))
    }

    #[inline]
    pub fn push(&mut self, flow: FlowResult) -> Result<()> {
        match &mut self.0 {
            Encoder::Table(table) => table.push(flow),
            Encoder::Spool(spool) => spool.push(flow),
        }
    }

    pub fn finish(self) -> Result<FlowResults> {
        match self.0 {
            Encoder::Table(table) => table.commit(),
            Encoder::Spool(spool) => spool.finish(),
        }
        .map(|()| self.1)
    }
}

impl FlowResults {
    fn within(scratch: &Path, is_spooled: bool) -> Result<Self> {
        let room = tempfile::tempdir_in(scratch).map_err(|cause| Error::writing(scratch, cause))?;
        Ok(Self { path: room.path().join(FILE), is_spooled, _room: Some(room) })
    }

    pub(super) fn in_folder(folder: &Path) -> Self {
        Self { path: folder.join(FILE), is_spooled: false, _room: None }
    }

    pub(super) fn spooled_at(path: PathBuf) -> Self {
        Self { path, is_spooled: true, _room: None }
    }

    pub(super) fn move_to(&mut self, path: PathBuf) -> Result<()> {
        fs::rename(&self.path, &path).map_err(|cause| Error::writing(&path, cause))?;
        *self = Self { path, is_spooled: self.is_spooled, _room: None };
        Ok(())
    }

    pub(super) fn move_into(&mut self, folder: &Path) -> Result<()> {
        assert!(!self.is_spooled, "only a table is saved");
        self.move_to(folder.join(FILE))
    }

    pub fn each(&self, mut take: impl FnMut(FlowResult) -> Result<()>) -> Result<()> {
        if self.is_spooled {
            spool::read(&self.path, &mut take)
        } else {
            read(&self.path, &mut take)
        }
    }
}

fn layout(rows: &[FlowResult]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("flow", counts(rows, |row| row.id)),
        ("start", floats(rows, |row| row.start)),
        ("bytes", counts(rows, |row| row.bytes)),
        ("reverse_bytes", counts(rows, |row| row.reverse_bytes)),
        ("group", repeated(rows, |row| &*row.group)),
        ("protocol", codes(rows, |row| Some(row.protocol.into()))),
        ("algorithm", repeated(rows, |row| row.algorithm)),
        ("fct", floats(rows, |row| row.fct)),
        ("ideal_fct", floats(rows, |row| row.ideal_fct)),
        ("response_times", float_lists(rows, |row| &row.response_times)),
        ("loss_rate", floats(rows, |row| row.loss_rate)),
        ("delay_mean", floats(rows, |row| row.delay_mean)),
        ("delivered_bytes", counts(rows, |row| row.delivered_bytes)),
        ("weight", floats(rows, |row| row.weight)),
        ("replica", codes(rows, |row| Some(row.replica))),
        ("exchange_starts", float_lists(rows, |row| &row.exchange_starts)),
        ("retransmissions", counts(rows, |row| row.retransmissions)),
        ("timeouts", counts(rows, |row| row.timeouts)),
    ]
}

fn read(path: &Path, take: &mut dyn FnMut(FlowResult) -> Result<()>) -> Result<()> {
    let mut groups = GroupNames::default();
    each_batch(path, |batch| {
        let (id, start, weight) =
            (batch.numbers("flow")?, batch.numbers("start")?, batch.numbers("weight")?);
        let (bytes, reverse_bytes) = (batch.numbers("bytes")?, batch.numbers("reverse_bytes")?);
        let (protocol, replica) = (batch.numbers("protocol")?, batch.numbers("replica")?);
        let (fct, ideal_fct) = (batch.numbers("fct")?, batch.numbers("ideal_fct")?);
        let (loss_rate, delay_mean) = (batch.numbers("loss_rate")?, batch.numbers("delay_mean")?);
        let (delivered, timeouts) = (batch.numbers("delivered_bytes")?, batch.numbers("timeouts")?);
        let retransmissions = batch.numbers("retransmissions")?;
        let (group, algorithm) = (batch.texts("group")?, batch.texts("algorithm")?);
        let response_times = batch.number_lists("response_times")?;
        let exchange_starts = batch.number_lists("exchange_starts")?;
        let mut flow = |row| {
            Some(FlowResult {
                id: id.get(row).map(|id| id as u64),
                start: start.get(row)?,
                bytes: bytes.get(row).map(|bytes| bytes as u64),
                reverse_bytes: reverse_bytes.get(row).map(|bytes| bytes as u64),
                group: groups.shared(group.get(row)?),
                protocol: protocol.get(row)? as u8,
                algorithm: algorithm
                    .get(row)
                    .and_then(|name| Algorithm::names().find(|known| *known == name)),
                response_times: response_times.get(row).into(),
                exchange_starts: exchange_starts.get(row).into(),
                retransmissions: retransmissions.get(row).map(|count| count as u64),
                timeouts: timeouts.get(row).map(|count| count as u64),
                loss_rate: loss_rate.get(row),
                delay_mean: delay_mean.get(row),
                fct: fct.get(row),
                ideal_fct: ideal_fct.get(row),
                delivered_bytes: delivered.get(row)? as u64,
                weight: weight.get(row)?,
                replica: replica.get(row)? as u32,
            })
        };
        (0..batch.rows()).try_for_each(|row| take(flow(row).ok_or_else(|| altered(path))?))
    })
}

pub(super) fn each_batch(
    path: &Path,
    mut take: impl FnMut(&Batch<'_>) -> Result<()>,
) -> Result<()> {
    let file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    let mut table = TableReader::parquet(file, path)?;
    RESULTS.is_named_in(&table.metadata, path)?;
    while let Some(batch) = table.next_batch()? {
        take(&batch)?;
    }
    Ok(())
}

pub(super) fn altered(path: &Path) -> Error {
    Error::new("is not as shrink wrote it").in_file(path).remedy("replay it again")
}

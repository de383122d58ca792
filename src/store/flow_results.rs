//! The table of what became of each flow.

use std::fs::File;
use std::path::Path;

use arrow_array::ArrayRef;

use super::columns::{Batch, TableReader};
use super::flow_row::GroupNames;
use super::format::RESULTS;
use super::table::{TableWriter, codes, counts, float_lists, floats, texts};
use crate::base::error::{Error, Result};
use crate::model::outcome::FlowResult;
use crate::protocol::transport::Algorithm;

pub(crate) fn create(path: &Path, inputs: &[String]) -> Result<TableWriter<FlowResult>> {
    TableWriter::create(path, layout, RESULTS.metadata(inputs))
}

fn layout(rows: &[FlowResult]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("flow", counts(rows, |row| row.id)),
        ("start", floats(rows, |row| row.start)),
        ("bytes", counts(rows, |row| row.bytes)),
        ("reverse_bytes", counts(rows, |row| row.reverse_bytes)),
        ("group", texts(rows, |row| Some(&row.group))),
        ("protocol", codes(rows, |row| Some(row.protocol.into()))),
        ("algorithm", texts(rows, |row| row.algorithm)),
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

pub(crate) fn each(path: &Path, mut take: impl FnMut(FlowResult) -> Result<()>) -> Result<()> {
    let mut groups = GroupNames::default();
    each_batch(path, |batch| {
        let names = [
            "flow",
            "start",
            "bytes",
            "reverse_bytes",
            "protocol",
            "fct",
            "ideal_fct",
            "loss_rate",
            "delay_mean",
            "delivered_bytes",
            "weight",
            "replica",
        ];
        let columns = names.iter().map(|name| batch.numbers(name)).collect::<Result<Vec<_>>>()?;
        let (group, algorithm) = (batch.texts("group")?, batch.texts("algorithm")?);
        let response_times = batch.number_lists("response_times")?;
        let exchange_starts = batch.number_lists("exchange_starts")?;
        let (retransmissions, timeouts) =
            (batch.numbers("retransmissions")?, batch.numbers("timeouts")?);
        for row in 0..batch.rows() {
            let [
                id,
                start,
                bytes,
                reverse_bytes,
                protocol,
                fct,
                ideal_fct,
                loss_rate,
                delay_mean,
                delivered_bytes,
                weight,
                replica,
            ] = std::array::from_fn(|column| columns[column].get(row));
            let mut flow = || {
                Some(FlowResult {
                    id: id.map(|id| id as u64),
                    start: start?,
                    bytes: bytes.map(|bytes| bytes as u64),
                    reverse_bytes: reverse_bytes.map(|bytes| bytes as u64),
                    group: groups.shared(group.get(row)?),
                    protocol: protocol? as u8,
                    algorithm: algorithm
                        .get(row)
                        .and_then(|name| Algorithm::names().find(|known| *known == name)),
                    response_times: response_times.get(row).into(),
                    exchange_starts: exchange_starts.get(row).into(),
                    retransmissions: retransmissions.get(row).map(|count| count as u64),
                    timeouts: timeouts.get(row).map(|count| count as u64),
                    loss_rate,
                    delay_mean,
                    fct,
                    ideal_fct,
                    delivered_bytes: delivered_bytes? as u64,
                    weight: weight?,
                    replica: replica? as u32,
                })
            };
            take(flow().ok_or_else(|| altered(path))?)?;
        }
        Ok(())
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

//! Rows of Parquet, Feather and Arrow streams.

use super::{Row, Take};
use crate::base::error::{Result, file_name};
use crate::store::columns::TableReader;
use crate::trace::read_stats::ReadStats;

/// Gives the headings.
pub(super) fn each_row(
    mut table: TableReader,
    row: &mut Row,
    stats: &mut ReadStats,
    take: Take<'_>,
) -> Result<Vec<String>> {
    let file = file_name(&table.path);
    let (roots, headings): (Vec<_>, Vec<_>) = table.leaf_names().into_iter().unzip();
    let wanted = row.wanted(headings.iter().map(String::as_str));
    table.wanted = Some(wanted.iter().map(|&(position, _)| roots[position].clone()).collect());
    let mut number = 0u64;
    while let Some(batch) = table.next_batch()? {
        let batch = batch.flattened()?;
        let columns =
            wanted.iter().map(|&(position, place)| Ok((place, batch.cells(&headings[position])?)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for index in 0..batch.rows() {
            columns
                .iter()
                .for_each(|(place, texts)| row.set(*place, texts.get(index).unwrap_or("")));
            number += 1;
            take(row, stats).map_err(|error| error.at(format!("{file}, row {number}")))?;
        }
    }
    Ok(headings)
}

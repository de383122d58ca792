//! Flow tables in CSV.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::collect::{Collector, Start};
use super::source::Source;
use super::tally::Tally;
use crate::error::{Error, Result, file_name};
use crate::store::flow_csv::unguarded;
use crate::store::flow_row::{Cells, Column, GroupNames, bad_cell, check_columns, to_flow};

pub(super) fn read(source: Source, collector: &mut Collector, tally: &mut Tally) -> Result<()> {
    let file = file_name(source.path());
    let malformed = |cause: csv::Error| {
        Error::new(cause)
            .at(&file)
            .remedy("save it as UTF-8, with as many cells in each row as in the header")
    };
    let mut reader = ReaderBuilder::new().trim(Trim::Headers).from_reader(source);
    let names: Vec<String> =
        reader.headers().map_err(malformed)?.iter().map(str::to_lowercase).collect();
    tally.warnings.extend(check_columns(&names, &file)?);
    let positions: Vec<_> = Column::EVERY
        .iter()
        .map(|column| names.iter().position(|name| name == column.name()))
        .collect();
    let (mut record, mut groups) = (StringRecord::new(), GroupNames::default());
    for id in 0.. {
        if !reader.read_record(&mut record).map_err(malformed)? {
            break;
        }
        let flow = to_flow(&Row { record: &record, positions: &positions }, id, &mut groups)
            .map_err(|error| {
                error.at(format!("{file}:{}", record.position().map_or(0, csv::Position::line)))
            })?;
        collector.push(Start::of_row(flow.start, None), flow)?;
    }
    Ok(())
}

struct Row<'a> {
    record: &'a StringRecord,
    positions: &'a [Option<usize>],
}

impl Cells for Row<'_> {
    fn number(&self, column: Column) -> Result<Option<f64>> {
        let parse = |text: &str| {
            text.parse().map_err(|_| bad_cell(column, text, "a plain number, with no unit"))
        };
        self.text(column).map(parse).transpose()
    }

    fn text(&self, column: Column) -> Option<&str> {
        Some(unguarded(self.record.get(self.positions[column as usize]?)?.trim()))
            .filter(|text| !text.is_empty())
    }
}

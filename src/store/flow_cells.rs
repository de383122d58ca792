//! The columns of some rows of a flow table, as the cells that a flow is made from.

use super::columns::{Batch, Numbers, Texts};
use super::flow_row::{Cells, Column, bad_cell};
use super::flow_units::in_own_unit;
use crate::base::error::Result;

pub(super) enum Values {
    /// The table lacks the column, or these rows leave it empty.
    Absent,
    /// The same in every row.
    Number(f64),
    Text(String),
    Numbers(Numbers),
    Texts(Texts),
}

impl Values {
    /// `unit` is what the heading says that its numbers are multiplied by.
    pub fn of(batch: &Batch<'_>, column: Column, heading: &str, unit: Option<f64>) -> Result<Self> {
        let is_text = match column {
            Column::Protocol | Column::Flow => batch.is_text(heading),
            _ => !column.is_number(),
        };
        match column {
            _ if batch.is_empty(heading) => Ok(Self::Absent),
            // Another program's key may be anything, and is not needed.
            Column::Flow if is_text => Ok(batch.texts(heading).map_or(Self::Absent, Self::Texts)),
            Column::Src | Column::Dst | Column::Exporter => {
                batch.addresses(heading).map(Self::Texts)
            }
            _ if is_text => batch.texts(heading).map(Self::Texts),
            Column::Start | Column::TraceOrigin if batch.is_date_text(heading) => {
                batch.dates(heading).map(Self::Numbers)
            }
            _ => {
                let numbers = batch.numbers(heading)?;
                Ok(Self::Numbers(match unit.filter(|_| !batch.is_time(heading)) {
                    Some(unit) => numbers.map(|value| in_own_unit(column, value, unit)),
                    None => numbers,
                }))
            }
        }
    }
}

pub(super) struct Row<'a> {
    /// In the order of [`Column::EVERY`].
    pub columns: &'a [Values],
    pub row: usize,
}

impl Row<'_> {
    #[inline(never)]
    fn parsed(&self, column: Column) -> Result<Option<f64>> {
        let parse = |text: &str| text.parse().map_err(|_| bad_cell(column, text, "a number"));
        self.text(column).map(parse).transpose()
    }
}

impl Cells for Row<'_> {
    #[inline(always)]
    fn has(&self, column: Column) -> bool {
        !matches!(self.columns[column as usize], Values::Absent)
    }

    #[inline(always)]
    fn number(&self, column: Column) -> Result<Option<f64>> {
        match &self.columns[column as usize] {
            Values::Numbers(numbers) => {
                Ok(numbers.get(self.row).map(|value| column.unix_seconds(value)))
            }
            Values::Number(value) => Ok(Some(column.unix_seconds(*value))),
            Values::Absent => Ok(None),
            Values::Text(_) | Values::Texts(_) => self.parsed(column),
        }
    }

    fn text(&self, column: Column) -> Option<&str> {
        let text = match &self.columns[column as usize] {
            Values::Texts(texts) => texts.get(self.row),
            Values::Text(text) => Some(text.as_str()),
            Values::Absent | Values::Number(_) | Values::Numbers(_) => None,
        };
        text.filter(|text| !text.is_empty())
    }
}

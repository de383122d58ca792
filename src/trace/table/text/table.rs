//! Flow tables in CSV, as people save them.

use std::cell::Cell;

use csv::StringRecord;

use super::dates::{DateOrder, order_shown, parse_clock, parse_date};
use super::header::{Header, SNIFFED_BYTES};
use super::midnight::TimesOfDay;
use super::numbers::{self, Number, other_mark};
use super::records::Records;
use crate::base::error::{Error, Result, file_name};
use crate::store::flow_headings::{Headings, Naming};
use crate::store::flow_row::{Cells, Column, GroupNames, bad_cell, to_flow};
use crate::store::flow_table::csv_output::unguarded;
use crate::store::flow_units::{in_own_unit, with_unit};
use crate::trace::TraceOptions;
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::read_stats::{FLOW_TABLE, ReadStats};
use crate::trace::skip::Skip;
use crate::trace::source::Source;
use crate::trace::table::flows::{TableRow, Tables};
use crate::trace::time::{Start, seconds};

pub(in crate::trace) static FORMAT: Format = Format {
    name: FLOW_TABLE,
    description: "a table in CSV or JSON",
    sign: Sign::Text { keyword: "csv", fits: |_| true },
    reader: Reader::Text,
};

pub(in crate::trace) const EMPTY_CELLS: [&str; 8] =
    ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"];
pub(in crate::trace) const SUMMARY_ROWS: [&str; 8] =
    ["total", "totals", "grand total", "subtotal", "sum", "average", "mean", "count"];

pub(in crate::trace) fn read(
    mut source: Source,
    options: &TraceOptions,
    naming: Naming<'_>,
    stats: &mut ReadStats,
    tables: &mut Tables<'_>,
) -> Result<()> {
    let file = file_name(source.path());
    let (header, headings) = Header::of_flow_table(&mut source, naming)?;
    stats.warnings.extend(headings.check(naming, &file)?);
    tables.begin(&headings);
    stats.skip_many(Skip::NotARow, header.titles);
    source.take(header.bytes);
    let mut dialect = Dialect::new(&header, &headings, options)
        .map_err(|error| error.at(format!("{file}:{}", header.lines)))?;
    dialect.learn_from(source.fill(SNIFFED_BYTES)?);

    let (mut records, mut groups, mut id) =
        (Records::new(source, header.delimiter, &file, header.lines), GroupNames::default(), 0);
    let (mut first_is_dated, mut times_of_day) = (None, TimesOfDay::default());
    let mut origin = (String::new(), None);
    while records.advance()? {
        if !dialect.is_flow(&records.row) {
            stats.skip(Skip::NotARow);
            continue;
        }
        let row = Row { record: &records.row, dialect: &dialect, exact_start: Cell::new(None) };
        records.check_width(header.cells.len())?;
        let flow = to_flow(&row, id, &mut groups).map_err(|error| error.at(records.place()))?;
        let start = row.exact_start.get().map_or(Start::of_row(flow.start, None), Start::Unix);
        let is_dated = matches!(start, Start::Unix(_));
        if *first_is_dated.get_or_insert(is_dated) != is_dated {
            return Err(Error::new("`start` mixes dates or Unix times with plain seconds")
                .at(records.place())
                .remedy("write it one way in all rows"));
        }
        if let Some(time) =
            row.exact_start.get().and_then(|_| parse_clock(row.text(Column::Start)?))
        {
            times_of_day.add(time, || records.place());
        }
        let origin_text = row.text(Column::TraceOrigin).unwrap_or("");
        if origin.0 != origin_text {
            origin = (origin_text.into(), row.origin().map_err(|error| error.at(records.place()))?);
        }
        let number = row.text(Column::Flow).and_then(|text| text.parse().ok());
        tables.push(TableRow { start, origin: origin.1, number, flow })?;
        id += 1;
    }
    times_of_day.check()?;
    if records.is_cut() { stats.cut_off(records.place()) } else { Ok(()) }
}

/// How one file writes its cells. Lists are by column.
struct Dialect<'a> {
    header: &'a Header,
    headings: &'a Headings,
    positions: Vec<Option<usize>>,
    units: Vec<Option<f64>>,
    decimal_marks: Vec<Option<char>>,
    date_order: Option<DateOrder>,
}

impl<'a> Dialect<'a> {
    fn new(header: &'a Header, headings: &'a Headings, options: &TraceOptions) -> Result<Self> {
        let units = Column::EVERY.iter().map(|&column| headings.unit(column));
        Ok(Self {
            header,
            headings,
            positions: Column::EVERY.iter().map(|&column| headings.position(column)).collect(),
            units: units.collect::<Result<_>>()?,
            decimal_marks: vec![options.decimal_mark; Column::EVERY.len()],
            date_order: options.date_order,
        })
    }

    /// Cells that read only one way settle how to read the others: of their own column first.
    fn learn_from(&mut self, head: &[u8]) {
        let head = &head[..head.len().min(SNIFFED_BYTES)];
        // A last line that may go on beyond the sample would mislead.
        let whole_lines = if head.len() < SNIFFED_BYTES {
            head.len()
        } else {
            head.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(0)
        };
        let mut records = Records::new(&head[..whole_lines], self.header.delimiter, "", 0);
        while records.advance().unwrap_or(false) {
            for &column in Column::EVERY.iter().filter(|column| column.is_number()) {
                let Some(text) = self.text(&records.row, column) else { continue };
                let mark = match numbers::read(text) {
                    Some(Number::Plain(_, mark)) => mark,
                    // No count has a fraction, so there the mark sets thousands apart.
                    Some(Number::Ambiguous { mark, as_decimal, .. })
                        if self.is_whole(column) && as_decimal.fract() != 0.0 =>
                    {
                        Some(other_mark(mark))
                    }
                    Some(Number::Ambiguous { .. }) => None,
                    None => {
                        self.date_order = self.date_order.or(order_shown(text));
                        None
                    }
                };
                self.decimal_marks[column as usize] = self.decimal_marks[column as usize].or(mark);
            }
        }
        let of_any_column = self.decimal_marks.iter().flatten().next().copied();
        self.decimal_marks.iter_mut().for_each(|mark| *mark = mark.or(of_any_column));
    }

    fn is_whole(&self, column: Column) -> bool {
        column.is_count() && self.units[column as usize].is_none_or(|unit| unit == 1.0)
    }

    fn text<'r>(&'r self, record: &'r StringRecord, column: Column) -> Option<&'r str> {
        let text = match self.positions[column as usize] {
            Some(position) => record.get(position)?,
            None => self.headings.constant(column)?,
        };
        // Both keep a spreadsheet from reformatting a cell.
        let text = text.strip_prefix("=\"").and_then(|text| text.strip_suffix('"')).unwrap_or(text);
        let text = if column.is_number() { text.trim_start_matches('\'') } else { unguarded(text) };
        let is_empty = text.is_empty()
            || (column != Column::Group
                && EMPTY_CELLS.iter().any(|empty| empty.eq_ignore_ascii_case(text)));
        (!is_empty).then_some(text)
    }

    /// False for a comment, a row of totals, a rule, or the header again.
    fn is_flow(&self, record: &StringRecord) -> bool {
        let start = self.text(record, Column::Start);
        let label = record.iter().find(|cell| !cell.is_empty()).unwrap_or("");
        // A spreadsheet's errors, such as #REF!, begin as comments do.
        let is_narrow = record.len() < self.header.cells.len();
        let is_comment = label
            .strip_prefix('#')
            .is_some_and(|rest| is_narrow || !rest.starts_with(|c: char| c.is_ascii_uppercase()));
        if !(is_comment && is_narrow)
            && start.is_some_and(|start| start.starts_with(|c: char| c.is_ascii_digit()))
        {
            return true;
        }
        let is_summary = record.iter().any(|cell| {
            SUMMARY_ROWS.iter().any(|word| word.eq_ignore_ascii_case(cell.trim_end_matches(':')))
        });
        let is_rule = record.iter().all(|cell| cell.chars().all(|c| "-=+:`".contains(c)));
        !(is_comment
            || is_summary
            || is_rule
            || record.iter().eq(self.header.cells.iter().map(String::as_str)))
    }

    fn number(&self, column: Column, text: &str) -> Result<Option<f64>> {
        let (mark, as_decimal, as_thousands) = match numbers::read(text) {
            Some(Number::Plain(value, _)) => return Ok(Some(value)),
            Some(Number::Ambiguous { mark, as_decimal, as_thousands }) => {
                (mark, as_decimal, as_thousands)
            }
            None => return Ok(None),
        };
        // Semicolons are the sign of a language that writes decimal commas.
        let usual = (mark == '.' && self.header.delimiter != b';').then_some('.');
        let decimal_mark = self.decimal_marks[column as usize].or(usual).ok_or_else(|| {
            Error::new(format!(
                "`{text}` in `{}` is ambiguous: it could be {as_decimal} or {as_thousands}",
                column.name()
            ))
            .remedy("say which with --decimal comma or --decimal point")
        })?;
        Ok(Some(if decimal_mark == mark { as_decimal } else { as_thousands }))
    }
}

struct Row<'a> {
    record: &'a StringRecord,
    dialect: &'a Dialect<'a>,
    /// A date or a time of day, in nanoseconds, which seconds would round.
    exact_start: Cell<Option<i64>>,
}

impl Row<'_> {
    fn origin(&self) -> Result<Option<i64>> {
        let date = |text| {
            let date = parse_date(text, self.dialect.date_order).and_then(Result::ok);
            date.ok_or_else(|| {
                bad_cell(Column::TraceOrigin, text, "a date, as in 2024-05-01T12:00:00Z")
            })
        };
        self.text(Column::TraceOrigin).map(date).transpose()
    }

    fn moment(&self, text: &str) -> Result<Option<f64>> {
        let ambiguous = |_| {
            Error::new(format!("the date `{text}` is ambiguous"))
                .remedy("say which comes first with --date-order dmy or --date-order mdy")
        };
        let date = parse_date(text, self.dialect.date_order).transpose().map_err(ambiguous)?;
        self.exact_start.set(date.or_else(|| parse_clock(text)));
        Ok(self.exact_start.get().map(seconds))
    }
}

impl Cells for Row<'_> {
    #[inline(always)]
    fn has(&self, column: Column) -> bool {
        self.dialect.positions[column as usize].is_some()
            || !self.dialect.headings.constants.is_empty()
    }

    fn number(&self, column: Column) -> Result<Option<f64>> {
        let Some(text) = self.text(column) else { return Ok(None) };
        let value = match (self.dialect.number(column, text)?, self.dialect.units[column as usize])
        {
            (Some(number), Some(unit)) => Some(in_own_unit(column, number, unit)),
            (Some(number), None) => Some(column.unix_seconds(number)),
            (None, _) if column == Column::Start => self.moment(text)?,
            (None, _) if column == Column::Duration => parse_clock(text).map(seconds),
            (None, _) => None,
        };
        let expected = if column == Column::Start {
            "seconds, a Unix time, or a date as in 2024-05-01 12:00:00.5"
        } else {
            "a number"
        };
        let value = value.or_else(|| with_unit(column, text));
        value.map(Some).ok_or_else(|| bad_cell(column, text, expected))
    }

    fn text(&self, column: Column) -> Option<&str> {
        self.dialect.text(self.record, column)
    }
}

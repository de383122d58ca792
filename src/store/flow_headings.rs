//! Which of a table's headings are a flow table's columns, and in what units.

use super::flow_row::Column;
use super::flow_units::{split_unit, unit_factor, unit_in_name};
use crate::base::error::{Error, Result, suggest};
use crate::model::outcome::{Warning, WarningCode};

/// A collector's rows are a thousandth of the traffic until they are multiplied by one of these.
const SAMPLING_HEADINGS: [&str; 3] = ["samplingrate", "samplinginterval", "samplerate"];

/// What is known of a table's columns from outside its file.
#[derive(Clone, Copy, Default)]
pub(crate) struct Naming<'a> {
    /// From `--column`.
    pub renamed: &'a [(Column, String)],
    /// The names and values of Hive partitions, such as a folder `protocol=17`.
    pub partitions: &'a [(String, String)],
}

/// A heading without its case, spaces and punctuation.
pub(crate) fn letters(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Naming<'_> {
    /// `renamed` comes first, and takes a column's own name away from it.
    fn column(&self, heading: &str) -> Option<Column> {
        let heading = letters(heading);
        let is_renamed = |column| self.renamed.iter().any(|(other, _)| *other == column);
        let by_own_name = || {
            let mut columns = Column::EVERY.iter().copied();
            columns.find(|&column| !is_renamed(column) && letters(column.name()) == heading)
        };
        let renamed = self.renamed.iter().find(|(_, name)| letters(name) == heading);
        renamed.map(|&(column, _)| column).or_else(by_own_name)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Headings {
    /// As they stand in the file.
    pub cells: Vec<String>,
    columns: Vec<Option<Column>>,
    /// The columns that only a partition gives.
    pub constants: Vec<(Column, String)>,
}

impl Headings {
    pub fn new(cells: Vec<String>, naming: Naming<'_>) -> Self {
        let named =
            |cell: &String| naming.column(cell).or_else(|| naming.column(split_unit(cell).0));
        let mut columns: Vec<_> = cells.iter().map(named).collect();
        // `duration_ms` stands in only where there is no `duration`.
        for (place, cell) in cells.iter().enumerate() {
            if columns[place].is_none()
                && let Some((stem, unit)) = unit_in_name(cell)
                && let Some(column) = naming.column(stem)
                && unit_factor(column, unit).is_some()
                && !columns.contains(&Some(column))
            {
                columns[place] = Some(column);
            }
        }
        let constants = (naming.partitions.iter())
            .filter_map(|(name, value)| Some((naming.column(name)?, value.clone())))
            .filter(|(column, _)| !columns.contains(&Some(*column)))
            .collect();
        Self { cells, columns, constants }
    }

    pub fn position(&self, column: Column) -> Option<usize> {
        self.columns.iter().position(|&known| known == Some(column))
    }

    pub fn heading(&self, column: Column) -> Option<&str> {
        self.position(column).map(|position| self.cells[position].as_str())
    }

    pub fn constant(&self, column: Column) -> Option<&str> {
        self.constants.iter().find(|(known, _)| *known == column).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, column: Column) -> bool {
        self.position(column).is_some() || self.constant(column).is_some()
    }

    pub fn known_columns(&self) -> usize {
        Column::EVERY.iter().filter(|&&column| self.position(column).is_some()).count()
    }

    pub fn is_flow_table(&self) -> bool {
        self.has(Column::Start) && self.has(Column::Bytes)
    }

    /// What a column's numbers are multiplied by, as in `start (ms)` or `start_ms`.
    pub fn unit(&self, column: Column) -> Result<Option<f64>> {
        let Some(heading) = self.heading(column) else { return Ok(None) };
        match split_unit(heading) {
            (name, Some(unit)) => match unit_factor(column, unit) {
                // With no space, it may be a function, as in `sum(size)`.
                None if name.ends_with(' ') || letters(name) == letters(column.name()) => {
                    Err(Error::new(format!("the unit in `{heading}` is unknown"))
                        .remedy("use one such as s, ms, B, kB or Mbps, or remove it"))
                }
                factor => Ok(factor),
            },
            // One letter is more often short for a word, as `d` for a duration.
            _ if heading.len() > 1 && unit_factor(column, heading).is_some() => {
                Ok(unit_factor(column, heading))
            }
            _ => Ok(unit_in_name(heading).and_then(|(_, unit)| unit_factor(column, unit))),
        }
    }

    /// Refuses what is no flow table, and warns of columns that will go unread.
    pub fn check(&self, naming: Naming<'_>, file: &str) -> Result<Option<Warning>> {
        let refuse = |fault: String, remedy: &str| Err(Error::new(fault).at(file).remedy(remedy));
        if let Some((column, name)) = naming.renamed.iter().find(|(column, _)| !self.has(*column)) {
            return refuse(
                format!("has no column `{name}`, which --column gives for `{}`", column.name()),
                &suggest(name, self.cells.iter().map(String::as_str)),
            );
        }
        if let Some(missing) = [Column::Start, Column::Bytes].into_iter().find(|&c| !self.has(c)) {
            let found = self.cells.iter().take(12).map(|name| format!("`{name:.40}`"));
            let (name, found) = (missing.name(), Vec::from_iter(found).join(", "));
            return refuse(
                format!("is not a flow table: its header has no column `{name}`, among [{found}]"),
                &format!(
                    "a flow table has a header with `start` and `bytes`, and a row for each connection; give other names as in --column bytes=octets. {PROFILE_HELP}"
                ),
            );
        }
        let is_twice = |&&column: &&Column| {
            self.columns.iter().filter(|&&known| known == Some(column)).count() > 1
        };
        if let Some(name) = Column::EVERY.iter().find(is_twice).map(|column| column.name()) {
            return refuse(format!("two columns are named `{name}`"), "rename or remove one");
        }
        let unread: Vec<&str> = (self.cells.iter().zip(&self.columns))
            .filter(|(cell, column)| !cell.is_empty() && column.is_none())
            .map(|(cell, _)| cell.as_str())
            .collect();
        if let Some(rate) = unread.iter().find(|cell| SAMPLING_HEADINGS.contains(&&*letters(cell)))
        {
            return refuse(
                format!("has a column `{rate}`, so its rows are not all of the traffic"),
                &format!("if its sizes are multiplied already, remove that column. {PROFILE_HELP}"),
            );
        }
        Ok((!unread.is_empty()).then(|| {
            let message = format!("{file}: these columns were not read: {}", unread.join(", "));
            Warning::new(WarningCode::UnreadColumns, message)
        }))
    }
}

pub(crate) const PROFILE_HELP: &str = r#"For a collector's records, give --profile FILE.toml, a description such as:
    counts = "ip"       # or "payload", or "ethernet"
    rows = "one-way"    # or "two-way", with reverse_bytes
    [columns]
    start = "first"
    end = "last"
    src = "src_ip"
    dst = "dst_ip"
    src_port = "sport"
    dst_port = "dport"
    protocol = "proto"
    bytes = "octets"
    packets = "pkts"
    sampling_rate = "rate""#;

//! The rows of another tool's table as cells by name, whether it is delimited text, JSON or Arrow.

mod columnar;
mod delimited;
mod json;

use foldhash::HashMap;

use super::text::EMPTY_CELLS;
use crate::base::error::{Result, file_name};
use crate::store::columns::TableReader;
use crate::store::flow_headings::letters;
use crate::trace::read_stats::ReadStats;
use crate::trace::source::Source;

pub(in crate::trace) enum Table {
    Delimited(Source),
    Json(Source),
    Columnar(Box<TableReader>),
}

/// What a reader wants of a table.
#[derive(Default)]
pub(in crate::trace) struct Layout<'a> {
    /// A nested column's name has its parents', as in `flow.start`.
    pub names: &'a [String],
    /// The header has one of the names at these places.
    pub needed: Vec<usize>,
    /// The line that a file without a header would have had.
    pub header: Option<&'a str>,
    /// What a closing summary begins with.
    pub ends_at: &'a [String],
    pub partitions: &'a [(String, String)],
}

/// Cells in the order of a [`Layout`]'s names.
pub(in crate::trace) struct Row {
    cells: Vec<String>,
    /// What partitions give.
    constants: Vec<String>,
    places: HashMap<String, Vec<usize>>,
}

type Take<'a> = &'a mut dyn FnMut(&Row, &mut ReadStats) -> Result<()>;

impl Table {
    pub fn of_text(mut source: Source) -> Result<Self> {
        Ok(if json::is_json(&mut source)? { Self::Json(source) } else { Self::Delimited(source) })
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Delimited(_) => "CSV",
            Self::Json(_) => "JSON",
            Self::Columnar(_) => "table",
        }
    }

    pub fn file_name(&self) -> String {
        match self {
            Self::Delimited(source) | Self::Json(source) => file_name(source.path()),
            Self::Columnar(table) => file_name(&table.path),
        }
    }

    /// As [`letters`] gives them. In text, they are the first line that `is_header`.
    pub fn headings(&mut self, is_header: impl Fn(&[String]) -> bool) -> Result<Vec<String>> {
        let all_letters = |names: &[String]| Vec::from_iter(names.iter().map(|name| letters(name)));
        Ok(all_letters(&match self {
            Self::Delimited(source) => {
                delimited::header(source, |cells| is_header(&all_letters(cells)))?.cells
            }
            Self::Json(source) => json::first_keys(source)?,
            Self::Columnar(table) => table.leaf_names().into_iter().map(|(_, name)| name).collect(),
        }))
    }

    /// Gives the headings, as they stand in the table.
    pub fn each_row(
        self,
        layout: &Layout<'_>,
        stats: &mut ReadStats,
        mut take: impl FnMut(&Row, &mut ReadStats) -> Result<()>,
    ) -> Result<Vec<String>> {
        let row = &mut Row::new(layout);
        let mut found = match self {
            Self::Delimited(source) => delimited::each_row(source, layout, row, stats, &mut take),
            Self::Json(source) => json::each_row(source, row, stats, &mut take),
            Self::Columnar(table) => columnar::each_row(*table, row, stats, &mut take),
        }?;
        found.extend(layout.partitions.iter().map(|(name, _)| name.clone()));
        Ok(found)
    }
}

impl Row {
    fn new(Layout { names, partitions, .. }: &Layout<'_>) -> Self {
        let mut places = HashMap::<_, Vec<_>>::default();
        for (place, name) in names.iter().enumerate() {
            places.entry(letters(name)).or_default().push(place);
        }
        let constant = |name: &String| {
            let partition = partitions.iter().find(|(key, _)| letters(key) == letters(name));
            partition.map_or(String::new(), |(_, value)| value.clone())
        };
        let constants = Vec::from_iter(names.iter().map(constant));
        Self { cells: constants.clone(), constants, places }
    }

    /// `None` if it is empty.
    pub fn get(&self, place: usize) -> Option<&str> {
        let is_empty = |text: &str| {
            text.is_empty()
                || text == "(empty)"
                || text == r"\N"
                || EMPTY_CELLS.iter().any(|empty| empty.eq_ignore_ascii_case(text))
        };
        Some(self.cells[place].as_str()).filter(|text| !is_empty(text))
    }

    fn places(&self, heading: &str) -> Vec<usize> {
        self.places.get(&letters(heading)).cloned().unwrap_or_default()
    }

    /// For each heading that is wanted, its position and its place here.
    fn wanted<'a>(&self, headings: impl Iterator<Item = &'a str>) -> Vec<(usize, usize)> {
        let places = |(position, heading)| {
            self.places(heading).into_iter().map(move |place| (position, place))
        };
        headings.enumerate().flat_map(places).collect()
    }

    fn clear(&mut self) {
        self.cells.clone_from_slice(&self.constants);
    }

    fn set(&mut self, place: usize, text: &str) {
        text.clone_into(&mut self.cells[place]);
    }
}

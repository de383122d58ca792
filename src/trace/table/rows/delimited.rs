//! Rows of text under a header, which Zeek writes on a line that begins `#fields`.

use super::{Layout, Row, Take};
use crate::base::error::{Error, Result, file_name};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::source::Source;
use crate::trace::table::text::{Fit, Header, Records, SUMMARY_ROWS};

pub(super) fn header(source: &mut Source, is_header: impl Fn(&[String]) -> bool) -> Result<Header> {
    let mut header = Header::find(source, |cells, _| Fit {
        known_cells: cells.len().min(3),
        is_enough: is_header(cells),
    })?;
    if header.cells.first().is_some_and(|first| first == "fields") {
        header.cells.remove(0);
    }
    Ok(header)
}

/// Gives the headings.
pub(super) fn each_row(
    mut source: Source,
    layout: &Layout<'_>,
    row: &mut Row,
    stats: &mut ReadStats,
    take: Take<'_>,
) -> Result<Vec<String>> {
    let file = file_name(source.path());
    let is_header = |cells: &[String]| {
        let wanted = row.wanted(cells.iter().map(String::as_str));
        cells.len() > 1 && wanted.iter().any(|(_, place)| layout.needed.contains(place))
    };
    let mut header = header(&mut source, is_header)?;
    if !is_header(&header.cells) {
        header = implied_header(layout, header).map_err(|error| error.at(&file))?;
    }
    let is_zeek = source.take(header.bytes).starts_with(b"#separator");
    stats.skip_many(Skip::NotARow, if is_zeek { 0 } else { header.titles });
    let (mut headings, mut is_in_summary) = (header.cells, false);
    let mut wanted = row.wanted(headings.iter().map(String::as_str));
    let mut records = Records::new(source, header.delimiter, &file, header.lines);
    while records.advance()? {
        let (cells, first) = (&records.row, &records.row[0]);
        if first == "#fields" || headings.first().is_some_and(|heading| heading == first) {
            headings = cells.iter().skip((first == "#fields").into()).map(String::from).collect();
            (wanted, is_in_summary) = (row.wanted(headings.iter().map(String::as_str)), false);
            row.clear();
            continue;
        }
        is_in_summary |= layout.ends_at.iter().any(|start| first.starts_with(start));
        let is_total =
            SUMMARY_ROWS.iter().any(|word| word.eq_ignore_ascii_case(first.trim_end_matches(':')));
        if is_in_summary || is_total || first.starts_with('#') {
            stats.skip_many(Skip::NotARow, (!is_zeek).into());
            continue;
        }
        // Zeek's last cell may be a counter, which a cut would shorten.
        if (cells.len() < headings.len() || is_zeek) && records.is_unfinished() {
            return stats.cut_off(records.place()).map(|()| headings);
        }
        records.check_width(headings.len())?;
        for &(position, place) in &wanted {
            row.set(place, cells.get(position).unwrap_or(""));
        }
        take(row, stats).map_err(|error| error.at(records.place()))?;
    }
    if records.is_cut() {
        stats.cut_off(records.place())?;
    }
    Ok(headings)
}

/// The layout's own, if the file's `nearest` thing to a header is a first row that fits it.
fn implied_header(layout: &Layout<'_>, nearest: Header) -> Result<Header> {
    let cells = layout.header.iter().flat_map(|line| line.split(char::from(nearest.delimiter)));
    let cells = Vec::from_iter(cells.map(String::from));
    if cells.len() > 1 && cells.len() == nearest.cells.len() {
        return Ok(Header { delimiter: nearest.delimiter, cells, ..Header::default() });
    }
    let needed = Vec::from_iter(layout.needed.iter().map(|&place| layout.names[place].as_str()));
    let found = Vec::from_iter(nearest.cells.iter().take(12).map(|cell| format!("`{cell:.40}`")));
    let fault =
        format!("has no header with `{}`, only [{}]", needed.join("` or `"), found.join(", "));
    Err(Error::new(fault).remedy(
        "export it with its header and that column, or name its columns with --profile FILE.toml",
    ))
}

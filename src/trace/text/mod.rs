//! Traces in text: tables as people save them, and a web server's log.

mod dates;
mod header;
mod midnight;
mod numbers;
mod records;
pub(super) mod table;
#[cfg(test)]
mod tests;

super::format::formats! {
    access_log: FORMAT,
}

pub(super) use dates::{DateOrder, parse_clock, parse_date};
pub(super) use header::{Fit, Header};
pub(super) use midnight::TimesOfDay;
pub(super) use numbers::{Number, read as read_number};
pub(super) use records::Records;
pub(super) use table::{EMPTY_CELLS, SUMMARY_ROWS};

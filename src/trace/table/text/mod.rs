//! Traces in text: tables as people save them, and a web server's log.

pub(in crate::trace) mod access_log;
mod dates;
mod header;
mod midnight;
mod numbers;
mod records;
pub(in crate::trace) mod table;
#[cfg(test)]
mod tests;

pub(in crate::trace) use dates::{DateOrder, parse_clock, parse_date};
pub(in crate::trace) use header::{Fit, Header};
pub(in crate::trace) use midnight::TimesOfDay;
pub(in crate::trace) use numbers::{Number, read as read_number};
pub(in crate::trace) use records::Records;
pub(in crate::trace) use table::{EMPTY_CELLS, SUMMARY_ROWS};

//! Tells from its headings whose table a file is.

use std::sync::Arc;

use super::profile::Profile;
use super::rows::Table;
use super::text::Header;
use super::zeek;
use crate::base::error::{Error, Result};
use crate::store::flow_headings::{Headings, Naming, PROFILE_HELP};
use crate::trace::TraceOptions;
use crate::trace::detect::head;
use crate::trace::options::Hint;
use crate::trace::skip::Skip;

pub(in crate::trace) enum TableKind {
    /// With a row for each connection, under shrink's own names or those of `--column`.
    Flows,
    Zeek,
    Profile(Arc<Profile>),
}

pub(in crate::trace) enum NoTraffic {
    OtherZeekLog,
    Unknown,
}

impl TableKind {
    pub fn of(
        table: &mut Table,
        naming: Naming<'_>,
        options: &TraceOptions,
    ) -> Result<Result<Self, NoTraffic>> {
        let is_shrinks = matches!(table, Table::Columnar(table) if table.is_flow_table());
        let is_flow_table = |cells: &[String]| Headings::new(cells.into(), naming).is_flow_table();
        let headings = table.headings(|cells| match &options.profile {
            Some(profile) => profile.may_describe(cells),
            None => zeek::is_log(cells) || Profile::detect(cells).is_some() || is_flow_table(cells),
        })?;
        let is_told_flows = options.hint == Some(Hint::Table) || !naming.renamed.is_empty();
        let zeek_path = zeek_path(table)?;
        Ok(Ok(match &options.profile {
            _ if is_shrinks => Self::Flows,
            Some(profile) if profile.may_describe(&headings) => Self::Profile(profile.clone()),
            Some(_) => return Ok(Err(NoTraffic::Unknown)),
            None if options.hint == Some(Hint::Zeek) && zeek_path.is_none() => Self::Zeek,
            None if is_told_flows && own_headings(table, naming)?.is_flow_table() => Self::Flows,
            // `conn_long` repeats the connections that are still open.
            None if zeek::is_conn_log(&headings) && zeek_path.as_deref() != Some("conn_long") => {
                Self::Zeek
            }
            None if zeek::is_log(&headings) || zeek_path.is_some() => {
                return Ok(Err(NoTraffic::OtherZeekLog));
            }
            None => match Profile::detect(&headings).filter(|_| !is_told_flows) {
                Some(profile) => Self::Profile(profile),
                // A part of a table that lacks a column is at fault, and no other kind of file.
                None if matches!(table, Table::Columnar(_)) => Self::Flows,
                None if own_headings(table, naming)?.is_flow_table() => Self::Flows,
                None => return Ok(Err(NoTraffic::Unknown)),
            },
        }))
    }
}

impl NoTraffic {
    pub fn reason(&self) -> Skip {
        match self {
            Self::OtherZeekLog => Skip::OtherLog,
            Self::Unknown => Skip::UnknownFile,
        }
    }

    /// For a file that the user named.
    pub fn refusal(&self, mut table: Table, naming: Naming<'_>, options: &TraceOptions) -> Error {
        let file = table.file_name();
        let error = match (self, &options.profile) {
            (Self::OtherZeekLog, _) => Error::new("is one of Zeek's logs, but has no `conn_state`")
                .remedy("give Zeek's conn.log"),
            (Self::Unknown, Some(profile)) => Error::new(format!(
                "has no header with `{}`, which the profile gives for `bytes`",
                profile.byte_columns().join("` or `")
            ))
            .remedy("export it with its header, or mend the profile"),
            (Self::Unknown, None) if matches!(table, Table::Json(_)) => {
                Error::new("is JSON that no profile describes").remedy(PROFILE_HELP)
            }
            (Self::Unknown, None) => own_headings(&mut table, naming)
                .and_then(|headings| headings.check(naming, &file))
                .err()
                .unwrap_or_else(|| Error::new("is not a flow table").remedy(PROFILE_HELP)),
        };
        error.at(file)
    }
}

/// Read as those of a flow table.
fn own_headings(table: &mut Table, naming: Naming<'_>) -> Result<Headings> {
    Ok(match table {
        Table::Delimited(source) => Header::of_flow_table(source, naming)?.1,
        Table::Json(_) => Headings::default(),
        Table::Columnar(table) => Headings::new(table.column_names(), naming),
    })
}

/// The name that one of Zeek's logs in text gives itself.
fn zeek_path(table: &mut Table) -> Result<Option<String>> {
    let Table::Delimited(source) = table else { return Ok(None) };
    let text = std::str::from_utf8(head(source)?.trim_ascii_start()).unwrap_or("");
    let path = text.lines().find_map(|line| line.strip_prefix("#path\t"));
    Ok(path.filter(|_| text.starts_with("#separator")).map(String::from))
}

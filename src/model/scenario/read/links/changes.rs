//! What happens to a link in mid-run: a list in the scenario, or a time series in a file.

use std::path::Path;

use super::read_capacity;
use crate::base::error::{Error, Result, file_name, suggest};
use crate::base::scale::Scaling;
use crate::base::text_file;
use crate::base::units::{Capacity, Delay, TraceTime};
use crate::model::scenario::keys::Keys;
use crate::model::scenario::{Change, Link};

const MAX_CHANGES: usize = 100_000;
/// Each takes a search for new routes.
const MAX_TOPOLOGY_CHANGES: usize = 1000;
const COLUMNS: [&str; 3] = ["time", "capacity", "delay"];

/// In order of time.
pub(super) fn read(link: &Keys<'_>, scaling: Scaling) -> Result<Vec<Change>> {
    if link.is_text("changes") {
        return read_series(
            &link.document().folder().join(link.text("changes")?.unwrap_or_default()),
        );
    }
    let mut changes: Vec<Change> = Vec::new();
    for keys in link.tables("changes")? {
        let keys = keys.allow(&["at", "capacity", "delay", "state"])?;
        let change = Change {
            at: keys.required("at", keys.parsed("at")?, "\"60s\"")?,
            capacity: read_capacity(&keys, scaling)?,
            delay: keys.parsed("delay")?,
            is_up: keys.one_of("state", &[("down", false), ("up", true)])?,
        };
        if (change.capacity, change.delay, change.is_up) == (None, None, None) {
            return Err(keys.refuse(
                "at",
                "changes nothing",
                "add a `capacity`, a `delay`, or state = \"down\" or \"up\"",
            ));
        }
        if changes.last().is_some_and(|last| last.at >= change.at) {
            return Err(keys.refuse(
                "at",
                "is not after the change before it",
                "list a link's changes in order of time",
            ));
        }
        changes.push(change);
    }
    Ok(changes)
}

pub(crate) fn refuse_too_many(top: &Keys<'_>, links: &[Link]) -> Result<()> {
    let all = || links.iter().flat_map(|link| &link.changes);
    if all().count() > MAX_CHANGES
        || all().filter(|change| change.is_up.is_some()).count() > MAX_TOPOLOGY_CHANGES
    {
        return Err(top.refuse(
            "link",
            "has over 100,000 changes, or 1,000 of `state`, in all",
            "merge some, or split the run",
        ));
    }
    Ok(())
}

/// A cell has a unit, or else is in seconds or bits per second.
fn read_series(path: &Path) -> Result<Vec<Change>> {
    const EXAMPLE: &str =
        "write a header such as time,capacity,delay and rows such as 60s,80Mbps,12ms";
    let text = text_file::read(path, "a time series", EXAMPLE)?;
    let mut lines = text.lines().zip(1..).filter(|(line, _)| {
        !line.trim_start().starts_with('#') && line.contains(char::is_alphanumeric)
    });
    let place = |number: u32| format!("{}:{number}", file_name(path));
    let (header, first) =
        lines.next().ok_or_else(|| Error::new("is empty").in_file(path).remedy(EXAMPLE))?;
    let delimiter = [';', '\t'].into_iter().find(|&mark| header.contains(mark)).unwrap_or(',');
    let cells = |line: &str| {
        Vec::from_iter(
            line.split(delimiter).map(|cell| cell.trim().trim_matches('"').replace(',', ".")),
        )
    };
    let names: Vec<String> = cells(header).into_iter().map(|name| name.to_lowercase()).collect();
    if let Some(unknown) =
        names.iter().find(|name| !name.is_empty() && !COLUMNS.contains(&name.as_str()))
    {
        return Err(Error::new(format!("unknown column `{unknown}`"))
            .at(place(first))
            .remedy(suggest(unknown, COLUMNS)));
    }
    let mut changes: Vec<Change> = Vec::new();
    for (line, number) in lines.take(MAX_CHANGES + 1) {
        let (row, refuse) =
            (cells(line), |fault: &str| Error::new(fault).at(place(number)).remedy(EXAMPLE));
        let [time, capacity, delay] =
            [("time", "s"), ("capacity", "bps"), ("delay", "s")].map(|(column, unit)| {
                let cell = row
                    .get(names.iter().position(|name| name == column)?)
                    .filter(|cell| !cell.is_empty())?;
                Some(if cell.parse::<f64>().is_ok() {
                    format!("{cell}{unit}")
                } else {
                    cell.clone()
                })
            });
        let located = |error: Error| error.at(place(number));
        let change = Change {
            at: time
                .ok_or_else(|| refuse("there is no `time`"))?
                .parse::<TraceTime>()
                .map_err(located)?,
            capacity: capacity.map(|cell| cell.parse::<Capacity>()).transpose().map_err(located)?,
            delay: delay.map(|cell| cell.parse::<Delay>()).transpose().map_err(located)?,
            is_up: None,
        };
        match change {
            _ if row.len() > names.len() => {
                return Err(refuse("the row has more cells than the header"));
            }
            _ if changes.last().is_some_and(|last| last.at >= change.at) => {
                return Err(refuse("the time is not after that of the row before"));
            }
            Change { capacity: Some(Capacity(rate)), .. } if !(1.0..=1e15).contains(&rate) => {
                return Err(refuse("the capacity is not from 1bps to 1000Tbps"));
            }
            Change { capacity: None, delay: None, .. } => {
                return Err(refuse("the row has neither a capacity nor a delay"));
            }
            _ => changes.push(change),
        }
    }
    Ok(changes)
}

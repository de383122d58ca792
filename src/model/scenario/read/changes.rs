//! What happens to a link in mid-run: a list in the scenario, or a time series in a file.

use std::path::Path;

use crate::base::error::{Error, Result, file_name, suggest};

use crate::base::text_file;
use crate::base::units::{Capacity, Delay, TraceTime};
use crate::model::scenario::link::MAX_RATE;
use crate::model::scenario::place::Place;
use crate::model::scenario::{Change, Links};

const MAX_CHANGES: usize = 100_000;
/// Each takes a search for new routes.
const MAX_TOPOLOGY_CHANGES: usize = 1000;
const COLUMNS: [&str; 3] = ["time", "capacity", "delay"];

pub(super) fn check(list: &Place<'_>, changes: &[Change]) -> Result<()> {
    for (index, (keys, change)) in list.clone().members().zip(changes).enumerate() {
        let is_idle = *change == Change { at: change.at, ..Change::default() };
        let remedy = "add a `capacity`, a `delay`, or state = \"down\" or \"up\"";
        keys.at("at").refuse_if(is_idle, "changes nothing", remedy)?;
        let is_early = index > 0 && changes[index - 1].at >= change.at;
        let remedy = "list a link's changes in order of time";
        keys.at("at").refuse_if(is_early, "is not after the change before it", remedy)?;
    }
    Ok(())
}

pub(super) fn refuse_too_many(list: &Place<'_>, links: &Links) -> Result<()> {
    let all = || links.forward().flat_map(|link| &link.changes);
    list.refuse_if(
        all().count() > MAX_CHANGES
            || all().filter_map(Change::is_up).count() > MAX_TOPOLOGY_CHANGES,
        "has over 100,000 changes, or 1,000 of `state`, in all",
        "merge some, or split the run",
    )
}

/// A cell has a unit, or else is in seconds or bits per second.
pub(super) fn read_series(path: &Path) -> Result<Vec<Change>> {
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
            state: None,
        };
        match change {
            _ if row.len() > names.len() => {
                return Err(refuse("the row has more cells than the header"));
            }
            _ if changes.last().is_some_and(|last| last.at >= change.at) => {
                return Err(refuse("the time is not after that of the row before"));
            }
            Change { capacity: Some(Capacity(rate)), .. } if !(1.0..=MAX_RATE).contains(&rate) => {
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

//! Tables in Parquet, Feather and Arrow streams, as shrink or another program stored them.

use std::io::Read;
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::model::flow::Flows;
use crate::store::StoredFlows;
use crate::store::columns::TableReader;
use crate::store::flow_table::{self, Doubt};
use crate::trace::Trace;
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::read_stats::{FLOW_TABLE, ReadStats};

pub(in crate::trace) static FORMATS: &[&Format] = &[&PARQUET, &FEATHER, &ARROW_STREAM];

static PARQUET: Format = Format {
    name: FLOW_TABLE,
    description: "a table in Parquet",
    sign: Sign::Magic(&[b"PAR1"]),
    reader: Reader::Stored(|source| {
        let path = source.path().to_owned();
        TableReader::parquet(source.into_file()?, &path)
    }),
};

static FEATHER: Format = Format {
    name: FLOW_TABLE,
    description: "Feather",
    sign: Sign::Magic(&[b"ARROW1", b"FEA1"]),
    reader: Reader::Stored(|mut source| {
        let path = source.path().to_owned();
        if source.fill(4)?.starts_with(b"FEA1") {
            return Err(Error::new("is in version 1 of Feather, which is not Arrow's format")
                .in_file(&path)
                .remedy("write it as version 2, or as Parquet"));
        }
        TableReader::feather(source.into_file()?, &path)
    }),
};

static ARROW_STREAM: Format = Format {
    name: FLOW_TABLE,
    description: "an Arrow stream",
    sign: Sign::Magic(&[&[0xff; 4]]),
    reader: Reader::Stored(|source| {
        let path = source.path().to_owned();
        TableReader::stream(source, &path)
    }),
};

/// Passes on a table that claims to be sorted, and holds it to that.
pub(in crate::trace) fn as_written(
    table: flow_table::Reader,
    path: &Path,
    format: &Format,
) -> Result<Trace> {
    let mut header = table.header().cloned().unwrap_or_default();
    header.doubts = header.doubts.into_iter().map(Doubt::of_stored_table).collect();
    let stored = is_parquet_file(path, format).then(|| StoredFlows::open(path)).transpose()?;
    let flows =
        stored.as_ref().map_or_else(|| Box::new(table.in_order()) as Flows, StoredFlows::all);
    let stats =
        ReadStats { files: 1, formats: [format.name.into()].into(), ..ReadStats::default() };
    Ok(Trace { header, stats, flows, stored })
}

/// Not compressed as a whole, and no pipe.
pub(in crate::trace) fn is_parquet_file(path: &Path, format: &Format) -> bool {
    let mut magic = [0; 4];
    format.is(&PARQUET)
        && path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && &magic == b"PAR1"
}

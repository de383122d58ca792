//! The flow table: Parquet in files, an Arrow stream in pipes.

pub(crate) mod csv_output;

use std::ops::Range;
use std::path::Path;

use arrow_array::ArrayRef;
use serde::{Deserialize, Serialize};

use super::columns::TableReader;
use super::flow_cells::{Row, Values};
use super::flow_headings::{Headings, Naming};
use super::flow_row::{Cells, Column, GroupNames, to_flow};
use super::format::{FLOW_TABLE, INPUTS_KEY};
use super::table::{BATCH_BYTES, TableWriter, addresses, codes, counts, displayed, floats, texts};
use crate::base::error::{Error, Result, file_name};
use crate::base::scale::Law;
use crate::model::flow::{Flow, LoadSeries, TraceSummary};
use crate::model::outcome::Warning;
use crate::model::sample_design::{Draw, SampleDesign};

const HEADER_KEY: &str = "shrink.header";

/// What a flow table carries to the next stage besides its rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    /// The files that were first read.
    #[serde(skip)]
    pub inputs: Vec<String>,
    pub trace: TraceSummary,
    /// Set if its traffic has been grown, by that factor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub growth: Option<f64>,
    /// Likewise the further factors of single groups.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub group_growths: Vec<(String, f64)>,
    /// As a capture showed it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load: Option<LoadSeries>,
    /// Of packet-sampled traffic: other mixes of sizes that explain its samples nearly as well. Each
    /// has, for each factor of two in bytes, how many times as many flows there would be.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_mixes: Vec<Vec<f32>>,
    pub sample: Option<Draw>,
    /// Of a sample: the link transmissions that its replay may take in all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub budget: Option<u64>,
    /// Of a sample, if one was named when it was drawn.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub law: Option<Law>,
    /// Of a sample that was drawn for a network.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub design: Option<SampleDesign>,
    pub warnings: Vec<Warning>,
    /// What the user must settle before anything is predicted from it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubts: Vec<Doubt>,
    /// The text of a scaled scenario, where it travels through a pipe with its flows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
}

/// A reason to think that a trace's flows are not the traffic of one link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Doubt {
    pub cause: String,
    pub remedy: String,
}

impl Doubt {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }

    /// Once the flows are in a table, only their source can settle it.
    pub fn of_stored_table(self) -> Self {
        const AGAIN: &str = "ingest the original trace again: ";
        Self { remedy: format!("{AGAIN}{}", self.remedy.trim_start_matches(AGAIN)), ..self }
    }

    /// The lines of a cause after the first list exporters by their addresses.
    pub fn without_listing(self) -> Self {
        Self { cause: self.cause.lines().next().unwrap_or("").trim_end_matches(':').into(), ..self }
    }

    pub fn refusal(&self) -> Error {
        Error::new(&self.cause).remedy(&self.remedy)
    }
}

/// Writes the table whole or not at all. A name that ends in `.csv` gets CSV.
pub(crate) fn write(
    path: &Path,
    header: &Header,
    flows: impl Iterator<Item = Result<Flow>>,
) -> Result<()> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv")) {
        if header.sample.is_some() {
            return Err(Error::usage("CSV cannot record that it holds a sample")
                .in_file(path)
                .remedy("write it as .parquet"));
        }
        if let Some(doubt) = header.doubts.first() {
            return Err(doubt.refusal().at(header.inputs.join(", ")));
        }
        return csv_output::write(path, header.trace.origin_unix_ns, flows);
    }
    let mut metadata = FLOW_TABLE.metadata(&header.inputs);
    metadata.insert(HEADER_KEY.into(), serde_json::json!(header).to_string());
    let layout = if header.sample.is_some() { sample_layout } else { layout };
    let mut writer = TableWriter::create(path, layout, metadata)?;
    let mut held = 0;
    for flow in flows {
        let flow = flow?;
        held += flow.own.heap_bytes();
        writer.push(flow)?;
        if held > BATCH_BYTES {
            held = 0;
            writer.flush()?;
        }
    }
    writer.commit()
}

pub(super) fn layout(flows: &[Flow]) -> Vec<(&'static str, ArrayRef)> {
    arrays(flows, false)
}

fn sample_layout(flows: &[Flow]) -> Vec<(&'static str, ArrayRef)> {
    arrays(flows, true)
}

fn arrays(flows: &[Flow], is_sample: bool) -> Vec<(&'static str, ArrayRef)> {
    let array = |column| {
        Some(match column {
            Column::Flow => counts(flows, |flow| flow.id),
            Column::Start => floats(flows, |flow| flow.start),
            Column::Bytes => counts(flows, |flow| flow.bytes),
            Column::ReverseBytes => counts(flows, |flow| flow.reverse_bytes),
            Column::Duration => floats(flows, |flow| flow.duration.map(|duration| duration.0)),
            Column::Src => addresses(flows, |flow| flow.src),
            Column::Dst => addresses(flows, |flow| flow.dst),
            Column::SrcPort => codes(flows, |flow| flow.src_port.map(u32::from)),
            Column::DstPort => codes(flows, |flow| flow.dst_port.map(u32::from)),
            Column::Protocol => codes(flows, |flow| Some(flow.protocol.into())),
            Column::Packets => counts(flows, |flow| flow.packets),
            Column::ReversePackets => counts(flows, |flow| flow.reverse_packets),
            Column::Group => texts(flows, |flow| flow.group.as_deref()),
            Column::Rtt => floats(flows, |flow| flow.rtt.map(|rtt| rtt.0)),
            Column::MaxRate => floats(flows, |flow| flow.max_rate.map(|rate| rate.0)),
            Column::Mss => codes(flows, |flow| flow.own.mss.map(u32::from)),
            Column::HeaderBytes => codes(flows, |flow| flow.own.header.map(u32::from)),
            Column::ReceiveWindow => codes(flows, |flow| flow.own.receive_window),
            Column::RunningRate => floats(flows, |flow| flow.own.running_rate.map(|rate| rate.0)),
            Column::Quic => codes(flows, |flow| Some(flow.is_quic.into())),
            Column::Estimated => codes(flows, |flow| Some(flow.estimated).filter(|&rate| rate > 0)),
            Column::RateInDoubt => codes(flows, |flow| flow.is_rate_in_doubt.then_some(1)),
            Column::Exchanges => displayed(flows, |flow| {
                Some(&flow.own.exchanges).filter(|exchanges| !exchanges.is_empty())
            }),
            Column::Bursts => {
                displayed(flows, |flow| Some(&flow.own.bursts).filter(|bursts| !bursts.is_empty()))
            }
            Column::ObservedFct => floats(flows, |flow| flow.observed.map(|seen| seen.fct)),
            Column::ObservedResponseTime => {
                floats(flows, |flow| flow.observed.map(|seen| seen.response_time))
            }
            Column::ObservedRetransmissions => {
                counts(flows, |flow| flow.observed.map(|seen| u64::from(seen.retransmissions)))
            }
            Column::Weight => floats(flows, |flow| flow.weight),
            Column::Exporter => addresses(flows, |flow| flow.exporter),
            Column::Interface => counts(flows, |flow| flow.interface.map(u64::from)),
            Column::Side => codes(flows, |flow| Some(flow.opens_from_far_side.into())),
            Column::SampleParts => floats(flows, |flow| f64::from(flow.part.parts)),
            Column::SampleSlice => codes(flows, |flow| flow.part.slice),
            Column::SampleLeft => floats(flows, |flow| f64::from(flow.part.left)),
            // It is in the metadata.
            Column::TraceOrigin => return None,
        })
    };
    let columns = Column::EVERY.iter().filter(|column| is_sample || !column.is_of_samples());
    columns.filter_map(|&column| Some((column.name(), array(column)?))).collect()
}

/// Yields a table's flows in the order of its rows.
pub(crate) struct Reader {
    table: TableReader,
    header: Option<Header>,
    headings: Headings,
    groups: GroupNames,
    rows_read: u64,
    /// The batch in hand, and its rows that are still to come.
    columns: Vec<Values>,
    rows: Range<usize>,
    /// The last start, if the rows must be in order.
    latest: Option<f64>,
    /// Of a stream, which another program can edit without a trace.
    rows_promised: Option<u64>,
}

impl Reader {
    pub fn new(mut table: TableReader, naming: Naming<'_>) -> Result<Self> {
        let mut header = None;
        if FLOW_TABLE.is_named_in(&table.metadata, &table.path)? {
            let json = |key: &str| table.metadata.get(key).map_or("", String::as_str);
            let stored: Header = serde_json::from_str(json(HEADER_KEY)).map_err(|cause| {
                Error::new(format!("its metadata is damaged: {cause}"))
                    .in_file(&table.path)
                    .remedy("ingest the trace again")
            })?;
            let inputs = serde_json::from_str(json(INPUTS_KEY)).unwrap_or_default();
            header = Some(Header { inputs, ..stored });
        }
        let headings = Headings::new(table.column_names(), naming);
        let read = Column::EVERY.iter().filter_map(|&column| headings.heading(column));
        table.wanted = Some(read.map(String::from).collect());
        let rows_promised = (header.as_ref())
            .filter(|header| table.is_stream && header.sample.is_none() && header.growth.is_none())
            .map(|header| header.trace.flows);
        Ok(Self {
            table,
            header,
            headings,
            groups: GroupNames::default(),
            rows_read: 0,
            columns: Vec::new(),
            rows: 0..0,
            latest: None,
            rows_promised,
        })
    }

    /// Refuses a row that starts before the last.
    pub fn in_order(self) -> Self {
        Self { latest: Some(0.0), ..self }
    }

    /// `None` if the table never came from shrink.
    pub fn header(&self) -> Option<&Header> {
        self.header.as_ref()
    }

    /// Whether the rows are as shrink wrote them: sorted, and described by the header.
    pub fn is_untouched(&self) -> bool {
        self.header.is_some() && self.table.is_untouched
    }

    pub fn headings(&self) -> &Headings {
        &self.headings
    }

    /// A cell of the row that was read last, of a column that is not part of its flow.
    pub fn last_number(&self, column: Column) -> Option<f64> {
        let cells = Row { columns: &self.columns, row: self.rows.start.checked_sub(1)? };
        cells.number(column).ok().flatten()
    }

    /// False at the end of the table.
    #[inline(never)]
    fn read_batch(&mut self) -> Result<bool> {
        let Some(batch) = self.table.next_batch()? else {
            let read = self.rows_read;
            let Some(rows) = self.rows_promised.take().filter(|&rows| rows != read) else {
                return Ok(false);
            };
            return Err(Error::new(format!("has {read} rows, but its metadata describes {rows}"))
                .in_file(&self.table.path)
                .remedy("drop the schema's metadata when you edit a stream"));
        };
        let values = |&column: &Column| match self.headings.heading(column) {
            Some(heading) => {
                let unit = self.headings.unit(column).map_err(|error| error.in_file(batch.path))?;
                Values::of(&batch, column, heading, unit)
            }
            None => Ok((self.headings.constant(column))
                .map_or(Values::Absent, |value| Values::Text(value.into()))),
        };
        self.columns = Column::EVERY.iter().map(values).collect::<Result<_>>()?;
        self.rows = 0..batch.rows();
        Ok(true)
    }

    #[inline]
    fn flow_at(&mut self, row: usize) -> Result<Flow> {
        let cells = Row { columns: &self.columns, row };
        // Only in our own tables is `flow` known to mean the row in the first input.
        let stored_id = cells.number(Column::Flow).ok().flatten();
        let id = stored_id.filter(|_| self.header.is_some()).map_or(self.rows_read, |id| id as u64);
        self.rows_read += 1;
        if let Some(latest) = &mut self.latest
            && let Ok(Some(start)) = cells.number(Column::Start)
            && std::mem::replace(latest, start) > start
        {
            return Err(Error::new(format!("flow {id} is out of order"))
                .at(file_name(&self.table.path))
                .remedy("sort the rows by `start`"));
        }
        let mut flow = to_flow(&cells, id, &mut self.groups);
        // In place, as a flow is large to move.
        if let Err(error) = flow {
            flow =
                Err(error.at(format!("{}, row {}", file_name(&self.table.path), self.rows_read)));
        }
        flow
    }
}

impl Iterator for Reader {
    type Item = Result<Flow>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.rows.next() {
                Some(row) => return Some(self.flow_at(row)),
                None => match self.read_batch() {
                    Ok(true) => {}
                    Ok(false) => return None,
                    Err(error) => return Some(Err(error)),
                },
            }
        }
    }
}

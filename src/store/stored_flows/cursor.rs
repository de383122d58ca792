//! Turns columns into flows. It keeps a few flows, and changes them in just the columns that vary, one column at a time.

use std::ops::Range;

use super::batches::Batches;
use crate::base::error::{Error, Result, file_name};
use crate::base::units::{Delay, FlowRate};
use crate::model::flow::{Flow, UDP};
use crate::store::columns::Numbers;
use crate::store::flow_cells::{Row, Values};
use crate::store::flow_row::{Cells, Column, GroupNames, LATEST_START, to_flow};

/// So many flows stay in the processor's first cache.
const CHUNK_ROWS: usize = 32;

pub(super) struct Cursor {
    batches: Batches,
    columns: Vec<Values>,
    varying: Vec<Column>,
    /// Those of the batch that are yet to be made into flows.
    rows: Range<usize>,
    groups: GroupNames,
    flows: Vec<Flow>,
    /// Those that are yet to be shown.
    unshown: Range<usize>,
    latest_start: f64,
}

impl Cursor {
    pub fn new(batches: Batches) -> Self {
        let (groups, flows) = (GroupNames::default(), Vec::new());
        Self {
            batches,
            columns: Vec::new(),
            varying: Vec::new(),
            rows: 0..0,
            groups,
            flows,
            unshown: 0..0,
            latest_start: 0.0,
        }
    }

    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<&Flow>> {
        if self.unshown.is_empty() {
            self.read_chunk()?;
        }
        Ok(self.unshown.next().map(|place| &self.flows[place]))
    }

    #[inline(always)]
    pub fn each(mut self, mut visit: impl FnMut(&Flow) -> Result<()>) -> Result<()> {
        while let Some(flow) = self.next()? {
            visit(flow)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn read_chunk(&mut self) -> Result<()> {
        while self.rows.is_empty() {
            let Some((columns, count)) = self.batches.next()? else { return Ok(()) };
            let varies = |&column: &Column| {
                matches!(columns[column as usize], Values::Numbers(_) | Values::Texts(_))
            };
            self.varying = Column::EVERY.iter().copied().filter(varies).collect();
            (self.columns, self.rows) = (columns, 0..count);
            self.flows.clear();
        }
        let rows = self.rows.start..self.rows.end.min(self.rows.start + CHUNK_ROWS);
        let Self { columns, varying, groups, flows, .. } = self;
        flows.truncate(rows.len());
        let update =
            |&column: &Column| update(flows, column, &columns[column as usize], rows.start, groups);
        if rows.start == 0 || !varying.iter().all(update) {
            self.flows.clear();
            rows.clone().try_for_each(|row| self.read_in_full(row))?;
        }
        for flow in &self.flows {
            if std::mem::replace(&mut self.latest_start, flow.start) > flow.start {
                return Err(Error::new(format!("the flow at {} s is out of order", flow.start))
                    .at(file_name(self.batches.path()))
                    .remedy("sort the rows by `start`"));
            }
        }
        (self.rows.start, self.unshown) = (rows.end, 0..rows.len());
        Ok(())
    }

    fn read_in_full(&mut self, row: usize) -> Result<()> {
        let cells = Row { columns: &self.columns, row };
        let id = cells.number(Column::Flow).ok().flatten().unwrap_or(0.0) as u64;
        let flow = to_flow(&cells, id, &mut self.groups);
        self.flows.push(flow.map_err(|error| error.in_file(self.batches.path()))?);
        Ok(())
    }
}

/// Turns flows into those from the row `first` on, in one column. False if the rows must be read in full.
fn update(
    flows: &mut [Flow],
    column: Column,
    values: &Values,
    first: usize,
    groups: &mut GroupNames,
) -> bool {
    let cells = match values {
        Values::Numbers(numbers) => NumberCells { flows, numbers, first },
        Values::Texts(names) if column == Column::Group => {
            return (first..).zip(flows).all(|(row, flow)| {
                let name = names.get(row).filter(|name| !name.is_empty());
                name.map(|name| groups.checked(name))
                    .transpose()
                    .map(|name| flow.group = name)
                    .is_ok()
            });
        }
        _ => return false,
    };
    let time = |value: f64| (0.0..=LATEST_START).contains(&value);
    let whole =
        |max: u64| move |value: f64| value as i64 as f64 == value && value as i64 as u64 <= max;
    let (size, count) = (whole(Flow::MAX_BYTES), |value: f64| value as i64 as u64);
    match column {
        Column::Flow => cells.required(whole(1 << 53), |flow, id| flow.id = count(id)),
        Column::Start => cells.required(time, |flow, start| flow.start = start),
        Column::Bytes => cells.required(size, |flow, bytes| flow.bytes = count(bytes)),
        Column::ReverseBytes => {
            cells.required(size, |flow, bytes| flow.reverse_bytes = count(bytes))
        }
        Column::Rtt => cells.optional(time, |flow, rtt| flow.rtt = rtt.map(Delay)),
        Column::Duration => cells.optional(time, |flow, length| flow.duration = length.map(Delay)),
        Column::MaxRate => cells.optional(
            |rate| (1.0..=f64::MAX).contains(&rate),
            |flow, rate| flow.max_rate = rate.map(FlowRate),
        ),
        Column::Packets => cells.optional(size, |flow, packets| flow.packets = packets.map(count)),
        Column::ReversePackets => {
            cells.optional(size, |flow, packets| flow.reverse_packets = packets.map(count))
        }
        Column::SrcPort => {
            cells.optional(whole(65535), |flow, port| flow.src_port = port.map(|port| port as u16))
        }
        // For UDP it also says whether a flow is QUIC.
        Column::DstPort if cells.flows.iter().all(|flow| flow.protocol != UDP) => {
            cells.optional(whole(65535), |flow, port| flow.dst_port = port.map(|port| port as u16))
        }
        Column::Estimated => cells.optional(whole(u32::MAX.into()), |flow, rate| {
            flow.estimated = rate.unwrap_or(0.0) as u32
        }),
        Column::RateInDoubt => {
            cells.optional(whole(1), |flow, flag| flow.is_rate_in_doubt = flag == Some(1.0))
        }
        Column::Side => {
            cells.required(whole(1), |flow, side| flow.opens_from_far_side = side == 1.0)
        }
        Column::Weight => cells.required(
            |weight| weight > 0.0 && weight.is_finite(),
            |flow, weight| flow.weight = weight,
        ),
        Column::SampleParts => cells.required(
            |parts| (1.0..=1e12).contains(&parts),
            |flow, parts| flow.part.parts = parts as f32,
        ),
        Column::SampleSlice => cells
            .required(whole(i32::MAX as u64), |flow, slice| flow.part.slice = Some(slice as u32)),
        Column::SampleLeft => cells.required(
            |left| (0.0..=1.0).contains(&left),
            |flow, left| flow.part.left = left as f32,
        ),
        _ => false,
    }
}

struct NumberCells<'a> {
    flows: &'a mut [Flow],
    numbers: &'a Numbers,
    first: usize,
}

impl NumberCells<'_> {
    #[inline(always)]
    fn required(self, is_valid: impl Fn(f64) -> bool, set: impl Fn(&mut Flow, f64)) -> bool {
        let Some(values) = self.numbers.all_known() else { return false };
        let cells = self.flows.iter_mut().zip(&values[self.first..]);
        cells.fold(true, |are_valid, (flow, &value)| {
            set(flow, value);
            are_valid & is_valid(value)
        })
    }

    #[inline(always)]
    fn optional(
        self,
        is_valid: impl Fn(f64) -> bool,
        set: impl Fn(&mut Flow, Option<f64>),
    ) -> bool {
        let Self { flows, numbers, first } = self;
        NumberCells { flows, numbers, first }
            .required(&is_valid, |flow, value| set(flow, Some(value)))
            || (first..).zip(flows).all(|(row, flow)| {
                let cell = numbers.get(row);
                set(flow, cell);
                cell.is_none_or(&is_valid)
            })
    }
}

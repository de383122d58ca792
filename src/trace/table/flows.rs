//! The rows of flow tables on their way into a trace, and the signs that they are only a sample.

use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::human;
use crate::model::flow::Flow;
use crate::model::outcome::WarningCode;
use crate::model::sample_design::{Draw, Sampling};
use crate::store::flow_headings::Headings;
use crate::store::flow_row::Column;
use crate::store::flow_table::Doubt;
use crate::trace::collect::Collector;
use crate::trace::read_stats::ReadStats;
use crate::trace::time::Start;

/// With a tenth of the numbers in `flow` missing, rows have been taken out.
const MAX_NUMBERS_PER_ROW: f64 = 1.1;
/// How far the share of flows in a sample may lie from its alpha.
const MAX_SHARE_RATIO: f64 = 1.5;
const MIN_TELLING_ROWS: f64 = 100.0;

pub(in crate::trace) struct TableRow {
    pub start: Start,
    /// The date that a relative start counts from, in nanoseconds of Unix time.
    pub origin: Option<i64>,
    /// Its cell of `flow`.
    pub number: Option<f64>,
    pub flow: Flow,
}

pub(in crate::trace) struct Tables<'a> {
    pub collector: &'a mut Collector,
    signs: &'a mut SampleSigns,
    /// Whether a row's `duration` is all that says how fast it went.
    is_timed: bool,
}

impl<'a> Tables<'a> {
    pub fn new(collector: &'a mut Collector, signs: &'a mut SampleSigns) -> Self {
        Self { collector, signs, is_timed: false }
    }

    /// For each table without shrink's metadata, before its rows.
    pub fn begin(&mut self, headings: &Headings) {
        let signs = &mut *self.signs;
        let has = |column| headings.has(column);
        signs.has_sample_columns |= Column::EVERY.iter().any(|&c| c.is_of_samples() && has(c));
        // Whoever kept these kept all columns, and would have kept a sample's own too.
        signs.has_lost_columns |=
            ![Column::Side, Column::Quic, Column::Weight].into_iter().all(has);
        signs.last_number = None;
        self.collector.has_plain_rtts |=
            has(Column::Rtt) && matches!(headings.unit(Column::Rtt), Ok(None));
        self.is_timed = has(Column::Duration) && !has(Column::MaxRate);
    }

    #[inline]
    pub fn push(&mut self, TableRow { start, origin, number, flow }: TableRow) -> Result<()> {
        self.signs.add(number, &flow);
        let start = match (start, origin) {
            (Start::Relative(offset), Some(origin)) => {
                self.collector.begin_at(Start::Unix(origin));
                Start::Unix(origin.saturating_add(offset))
            }
            _ => start,
        };
        if self.is_timed {
            self.collector.push_timed(start, flow)
        } else {
            self.collector.push(start, flow)
        }
    }
}

/// A step through pandas drops a sample's metadata. Its columns and its numbers still give it away.
#[derive(Default)]
pub(in crate::trace) struct SampleSigns {
    has_sample_columns: bool,
    has_lost_columns: bool,
    has_slices: bool,
    has_parts: bool,
    /// A flow that was cut counts by its parts' shares.
    flows: f64,
    highest_number: f64,
    last_number: Option<f64>,
    has_falling_numbers: bool,
}

impl SampleSigns {
    #[inline]
    fn add(&mut self, number: Option<f64>, flow: &Flow) {
        self.flows += 1.0 / f64::from(flow.part.parts);
        self.has_slices |= flow.part.slice.is_some();
        self.has_parts |= flow.part.parts > 1.0;
        self.highest_number = self.highest_number.max(number.unwrap_or(0.0));
        self.has_falling_numbers |= std::mem::replace(&mut self.last_number, number) > number;
    }

    /// The sample that the rows are, if they are one and the user has `stated` its alpha.
    pub fn settle(&self, stated: Option<Alpha>, stats: &mut ReadStats) -> Result<Option<Draw>> {
        let has_gaps = self.highest_number > MAX_NUMBERS_PER_ROW * self.flows;
        let share = self.flows / (self.highest_number + 1.0);
        let mut doubt = |cause: &str, remedy: &str| {
            let doubt = Doubt::new(format!("the table {cause}"), remedy);
            stats.doubt(WarningCode::MaybeASample, doubt);
            Ok(None)
        };
        let (cause, otherwise) = match self {
            Self { has_slices: true, .. } => {
                return doubt(
                    "is a sample of slices that has lost its metadata, which says where they lie",
                    "keep the schema's metadata, or edit the whole trace and then sample it",
                );
            }
            Self { has_sample_columns: true, .. } => ("is a sample that has lost its metadata", ""),
            Self { has_lost_columns: true, has_falling_numbers: false, .. } if has_gaps => (
                "has gaps in its `flow` column, like a sample that has lost its metadata",
                "; if it is all the traffic, remove that column",
            ),
            _ => return Ok(None),
        };
        let Some(alpha) = stated else {
            return doubt(cause, &format!("restate the sample's share with --alpha{otherwise}"));
        };
        // The user's step may have dropped rows, but cannot have added any.
        let is_telling = has_gaps && self.flows >= MIN_TELLING_ROWS;
        if is_telling && share > MAX_SHARE_RATIO * alpha.get() {
            let share = human::percent(share);
            let fault = format!("{cause}, with about {share} of the flows, not {alpha}");
            return Err(
                Error::new(fault).remedy("give as --alpha the share that `shrink sample` drew")
            );
        }
        let warning = format!("the table {cause}, and is taken for one at alpha {alpha}");
        stats.warn(WarningCode::MaybeASample, warning);
        let sampling = if self.has_parts { Sampling::Balanced } else { Sampling::Independent };
        Ok(Some(Draw { sampling, ..Draw::plain(alpha, 1) }))
    }
}

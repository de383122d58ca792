//! What a connection has to tell when its flow ends.

use smallvec::SmallVec;

use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::sim::ledger::{Ending, Ledger};
use crate::sim::packet::context::Context;
use crate::sim::workload::PlacedFlow;

/// When an exchange began and, if it is over, when that was and how long it took.
pub(super) type ExchangeTimes = (Instant, Option<(Instant, Span)>);

pub(in crate::sim::packet) struct Report {
    pub(super) flow: PlacedFlow,
    pub(super) start: Instant,
    pub(super) ledgers: [Ledger; 2],
    pub(super) exchanges: SmallVec<[ExchangeTimes; 1]>,
    pub(super) segments_sent: u64,
    /// The segments that were sent again, and the timeouts.
    pub(super) repairs: [u64; 2],
}

impl Report {
    /// `finish` is `None` if the run ended first.
    pub fn record(&self, cx: &mut Context<'_>, finish: Option<Instant>) -> Result<()> {
        let Self { ref flow, start, ledgers: [there, back], repairs, .. } = *self;
        let mut ending = Ending { repairs: Some(repairs), ..Ending::of(there, Some(back)) };
        for &(began, end) in &self.exchanges {
            ending.exchanges.push((began, cx.recorder.meters.exchanged(flow, began, end)));
        }
        cx.recorder.work.data_packets += self.segments_sent;
        cx.report(flow, start, finish, ending)
    }
}

//! Reads a sampled capture back as flows at full scale, as a sampled table holds them.
//!
//! The slow law stretched each connection from its own start. Running the whole capture faster by as much
//! gives each its own timing again, and then only their starts have to be moved back.

use super::packet::Packet;
use super::tracker::LastOpening;
use crate::base::scale::{Role, Scaling};
use crate::model::flow::{Flow, Flows, TraceSummary};
use crate::model::sample_design::Draw;
use crate::store::capture_file::SampleMark;

pub(in crate::trace) struct SampledCapture {
    pub mark: SampleMark,
    stretch: f64,
    first_time: Option<i64>,
    batch: Vec<Packet>,
}

impl SampledCapture {
    pub fn new(mark: SampleMark) -> Self {
        let stretch = Scaling { alpha: mark.alpha, law: mark.law }.apply(Role::Delay, 1.0);
        Self { mark, stretch, first_time: None, batch: Vec::new() }
    }

    /// No flow of it is cut and no link is matched to it, so its errors are at most those of a coin toss.
    pub fn draw(&self) -> Draw {
        Draw::plain(self.mark.alpha, 1)
    }

    pub fn unstretched(&mut self, packets: &[Packet]) -> &[Packet] {
        self.batch.clear();
        for packet in packets {
            let first = *self.first_time.get_or_insert(packet.time);
            let time = first + ((packet.time - first) as f64 / self.stretch).round() as i64;
            self.batch.push(Packet { time, ..*packet });
        }
        &self.batch
    }

    /// Its connections are whole, so some may outlast the time that was sampled.
    pub fn restore(&self, summary: &mut TraceSummary, flows: Flows, last: LastOpening) -> Flows {
        let (stretch, count) = (self.stretch, summary.flows.max(2) as f64);
        // The next would have come one mean gap after the last.
        let end = stretch * last.seconds * count / (count - 1.0);
        summary.length =
            if last.is_the_end { end } else { summary.length.max(stretch * last.seconds) };
        Box::new(
            flows.map(move |flow| flow.map(|flow| Flow { start: stretch * flow.start, ..flow })),
        )
    }
}

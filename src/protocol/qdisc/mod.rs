//! Queue disciplines: which packets a link drops or marks before its buffer is full. They have no clock.
//!
//! Each is a file and a line in the list below. The file has its settings, which are a [`Discipline`],
//! and its state on one link: an [`Aqm`] of arrivals, or a [`Schedule`] that holds the packets.

#[macro_use]
mod dispatch;
mod aqm;
mod codel;
mod fq_codel;
mod pi;
mod pie;
mod red;
mod schedule;
mod settings;
mod step;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantNames};

pub(crate) use aqm::{Aqm, AqmAction, Arrival};
pub(crate) use codel::CodelSettings;
pub(crate) use fq_codel::FqCodelSettings;
pub(crate) use pi::PiSettings;
pub(crate) use red::RedSettings;
pub(crate) use schedule::QueuedPacket;
use schedule::Schedule;
pub(crate) use settings::{DelayTarget, Dimensions, Measure, Threshold};
use settings::{Discipline, SAWTOOTH_FILL};

use crate::base::random::RandomStream;
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Buffer, Clock, Instant, Span};

/// The link that a queue feeds, in one run.
pub(crate) struct EgressLink {
    pub clock: Clock,
    pub buffer: Buffer,
    /// The bytes in a full packet, and the time that it takes to send.
    pub packet_size: u32,
    pub packet_time: Span,
    /// The queue's own.
    pub random: RandomStream,
}

// file: State(Settings)
disciplines! {
    aqms {
        step: Step(StepSettings),
        red: Red(RedSettings),
        pi: Pi(PiSettings),
        pie: Pie(PieSettings),
    }
    schedules {
        codel: Codel(CodelSettings),
        fq_codel: FqCodel(FqCodelSettings),
    }
}

impl Qdisc {
    /// The kinds that are not named here share one call, which keeps the inner loop small.
    #[inline(always)]
    pub fn on_arrival(&mut self, arrival: Arrival) -> AqmAction {
        match self {
            Self::Red(red) => red.on_arrival(arrival),
            _ if arrival.is_full => AqmAction::Drop,
            Self::DropTail => AqmAction::Pass,
            Self::Pi(pi) => pi.on_arrival(arrival),
            _ => self.on_arrival_otherwise(arrival.waiting, arrival.waiting_bytes, arrival.idle),
        }
    }
}

#[cfg(test)]
impl EgressLink {
    fn for_tests() -> Self {
        use crate::base::random::{Purpose, Seed};
        Self {
            clock: Clock::at_speed(1.0),
            buffer: Buffer::Packets(100),
            packet_size: 1500,
            packet_time: Span(100),
            random: Seed(1).stream(Purpose::Queue, 0),
        }
    }
}

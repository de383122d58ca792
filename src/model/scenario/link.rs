//! A link, a wire or a router, and how it changes during a run.

use crate::base::units::{Buffer, Capacity, Delay, TraceTime};
use crate::model::sample_design::LinkMatch;
use crate::protocol::qdisc::{Measure, QueueSettings};

/// What a [`Link`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkKind {
    /// With a queue each way.
    Duplex,
    /// With a delay, and no queue.
    Wire,
    /// A node with one queue for all that crosses it, in which every packet counts as a full one.
    Router,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Link {
    pub part: LinkKind,
    pub from: String,
    pub to: String,
    pub capacity: Capacity,
    pub delay: Delay,
    pub buffer: Buffer,
    pub queue: QueueSettings,
    /// Whether the queue marks, and does not drop, the packets that allow it.
    pub ecn: bool,
    /// Bytes of framing that each packet takes on the wire.
    pub overhead: u16,
    /// The chance that a packet is lost, in each direction.
    pub loss: f64,
    /// Set if it was matched to a sample.
    pub matched: Option<LinkMatch>,
    /// Whether each flow may use the whole capacity.
    pub is_fatpipe: bool,
    /// For routing.
    pub cost: u32,
    /// In order of time.
    pub changes: Vec<Change>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Change {
    pub at: TraceTime,
    pub capacity: Option<Capacity>,
    pub delay: Option<Delay>,
    pub is_up: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LinkState {
    pub capacity: Capacity,
    pub delay: Delay,
    pub is_up: bool,
}

impl Link {
    /// With every setting at its default, and no capacity or buffer yet.
    pub fn between(from: &str, to: &str) -> Self {
        Self {
            part: LinkKind::Duplex,
            from: from.into(),
            to: to.into(),
            capacity: Capacity(0.0),
            delay: Delay(0.0),
            buffer: Buffer::Packets(0),
            queue: QueueSettings::DropTail,
            ecn: false,
            overhead: 0,
            loss: 0.0,
            matched: None,
            is_fatpipe: false,
            cost: 1,
            changes: Vec::new(),
        }
    }

    /// The bytes that it lets wait. RED's average keeps the queue below its upper threshold.
    pub fn room(&self, packet_size: u32) -> f64 {
        let buffer = self.buffer.in_packets(packet_size) * f64::from(packet_size);
        match self.queue {
            QueueSettings::Red(red) if red.measure == Measure::Bytes => buffer.min(red.max_th.0),
            QueueSettings::Red(red) => buffer.min(red.max_th.0 * f64::from(packet_size)),
            _ => buffer,
        }
    }

    /// In seconds: the wait in its queue while long flows keep that full.
    pub fn standing_delay(&self, packet_size: u32) -> f64 {
        let (per_packet, room) = (
            8.0 * f64::from(packet_size) / self.capacity.0,
            8.0 * self.room(packet_size) / self.capacity.0,
        );
        self.queue.standing_delay(room, per_packet)
    }

    pub fn first_state(&self) -> LinkState {
        LinkState { capacity: self.capacity, delay: self.delay, is_up: true }
    }

    /// The time of each change, and what it leaves.
    pub fn states(&self) -> impl Iterator<Item = (f64, LinkState)> {
        self.changes.iter().scan(
            self.first_state(),
            |state, &Change { at, capacity, delay, is_up }| {
                *state = LinkState {
                    capacity: capacity.unwrap_or(state.capacity),
                    delay: delay.unwrap_or(state.delay),
                    is_up: is_up.unwrap_or(state.is_up),
                };
                Some((at.0, *state))
            },
        )
    }

    pub fn name(&self) -> String {
        if self.part == LinkKind::Router {
            self.from.clone()
        } else {
            format!("{}>{}", self.from, self.to)
        }
    }
}

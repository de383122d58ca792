//! One direction of a link, a wire or a router, and how it changes during a run.

use schemars::Schema;

use crate::base::scale::{Scale, Scaling, never_scales};
use crate::base::settings::{apply, is_default, is_one, table, table_with_own_scale, words};
use crate::base::units::{Buffer, Capacity, Delay, FlowRate, Share, TraceTime, WholeBytes};
use crate::model::sample_design::LinkMatch;

use crate::protocol::qdisc::{Measure, QueueSettings};

/// In bits per second.
pub(super) const MAX_RATE: f64 = 1e15;
/// As in IS-IS.
pub(super) const MAX_COST: u32 = (1 << 24) - 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LinkKind {
    /// With a queue each way.
    #[default]
    Duplex,
    /// With a delay, and no queue.
    Wire,
    /// A node with one queue for all that crosses it, in which every packet counts as a full one.
    Router,
}

never_scales!(LinkKind);

#[apply(table_with_own_scale)]
pub(crate) struct DirectedLink {
    #[serde(skip)]
    pub kind: LinkKind,
    /// A node.
    #[schemars(example = &"r1")]
    pub from: String,
    /// Another node.
    #[schemars(example = &"r2")]
    pub to: String,
    /// In each direction. Default: that of --capacity.
    #[schemars(extend("minimum" = 1, "maximum" = MAX_RATE))]
    pub capacity: Capacity,
    /// Of propagation, one way.
    pub delay: Delay,
    /// In each direction. Default: one bandwidth-delay product.
    #[default(Buffer::Packets(0))]
    pub buffer: Buffer,
    /// The framing that each packet takes on the wire.
    #[serde(with = "WholeBytes", skip_serializing_if = "is_default")]
    #[schemars(extend("minimum" = 0, "maximum" = 1000))]
    pub overhead: u16,
    /// The chance that a packet is lost, as in 0.001 or "0.1%".
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(with = "Share")]
    pub loss: f64,
    /// On a fatpipe, each flow may use the whole capacity.
    #[serde(skip_serializing_if = "is_default")]
    pub sharing: Sharing,
    /// Flows take the paths of least cost. Default: 1.
    #[default(1)]
    #[serde(skip_serializing_if = "is_one")]
    #[schemars(range(min = 1, max = MAX_COST))]
    pub cost: u32,
    /// Written by `shrink scale`, for a link that was matched to a sample.
    pub matched: Option<LinkMatch>,
    /// A queue discipline, or a table with its parameters. Default: droptail.
    pub queue: QueueSettings,
    /// In order of time; or a CSV file with the columns time, capacity and delay.
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(transform = or_a_file)]
    pub changes: Vec<Change>,
}

fn or_a_file(list: &mut Schema) {
    let description = list.remove("description");
    *list = schemars::json_schema!({
        "description": description, "anyOf": [list, {"type": "string", "x-form": "time-series"}],
    });
}

#[apply(words)]
#[derive(Default)]
pub(crate) enum Sharing {
    #[default]
    Shared,
    Fatpipe,
}

#[apply(table)]
#[derive(Copy)]
pub(crate) struct Change {
    /// When it happens.
    #[schemars(example = &"60s")]
    pub at: TraceTime,
    /// From then on.
    #[schemars(extend("minimum" = 1, "maximum" = MAX_RATE))]
    pub capacity: Option<Capacity>,
    /// From then on.
    pub delay: Option<Delay>,
    /// A failure, or its repair.
    pub state: Option<OperStatus>,
}

#[apply(words)]
pub(crate) enum OperStatus {
    Down,
    Up,
}

impl Change {
    pub fn is_up(&self) -> Option<bool> {
        self.state.map(|state| state == OperStatus::Up)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LinkState {
    pub capacity: Capacity,
    pub delay: Delay,
    pub is_up: bool,
}

impl Scale for DirectedLink {
    fn scaled(&self, by: Scaling) -> Self {
        if self.kind == LinkKind::Wire {
            return Self { delay: self.delay.scaled(by), ..self.clone() };
        }
        let mut small = self.fields_scaled(by);
        if self.is_fatpipe() {
            // Its capacity belongs to each flow.
            let of_flow = |capacity: Capacity| Capacity(FlowRate(capacity.0).scaled(by).0);
            for (change, full) in small.changes.iter_mut().zip(&self.changes) {
                change.capacity = full.capacity.map(of_flow);
            }
            small.capacity = of_flow(self.capacity);
        }
        small
    }
}

impl DirectedLink {
    pub fn is_fatpipe(&self) -> bool {
        self.sharing == Sharing::Fatpipe
    }

    /// The bytes that it lets wait. RED's average keeps the queue below its upper threshold.
    pub fn room(&self, packet_size: u32) -> f64 {
        let buffer = self.buffer.in_packets(packet_size) * f64::from(packet_size);
        match self.queue {
            QueueSettings::Red(red) if red.measure() == Measure::Bytes => buffer.min(red.max_th.0),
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
        self.changes.iter().scan(self.first_state(), |state, change| {
            *state = LinkState {
                capacity: change.capacity.unwrap_or(state.capacity),
                delay: change.delay.unwrap_or(state.delay),
                is_up: change.is_up().unwrap_or(state.is_up),
            };
            Some((change.at.0, *state))
        })
    }

    pub fn name(&self) -> String {
        if self.kind == LinkKind::Router {
            self.from.clone()
        } else {
            format!("{}>{}", self.from, self.to)
        }
    }
}

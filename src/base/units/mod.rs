//! Quantities, as a type for each role: two times that scale differently are two types.

pub(crate) mod human;
mod schema;
mod text;
mod time;

use std::fmt::{self, Display};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
pub(crate) use schema::{Share, TimeOrOff, WholeBytes, as_text, inline_schema};
use text::{BYTES, PACKETS, RATE, TIME};
pub(crate) use text::{Decimal, significant};
pub(crate) use time::{ByteTime, Clock, Instant, Span};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $units:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
        pub(crate) struct $name(pub f64);

        impl FromStr for $name {
            type Err = Error;
            fn from_str(text: &str) -> Result<Self> {
                $units.parse(text).map(Self)
            }
        }

        impl Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&$units.exact(self.0))
            }
        }

        as_text!($name, $units.schema());
    };
}

quantity!(
    /// Seconds on the traffic's own axis: starts, stops and the length of a run.
    TraceTime, TIME
);
quantity!(
    /// Seconds that the network or a protocol takes: propagation, timeouts, a queue's clock.
    Delay, TIME
);
quantity!(
    /// Bits per second that all flows on a link share.
    Capacity, RATE
);
quantity!(
    /// Bits per second that belong to one flow.
    FlowRate, RATE
);
quantity!(
    /// The bytes in a packet, a header or a flow.
    Size, BYTES
);

macro_rules! number {
    ($(#[$doc:meta])* $name:ident, $kind:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[schemars(inline)]
        pub(crate) struct $name(pub $kind);
    };
}

number!(
    /// Packets or bytes waiting in a queue, as a threshold or a target.
    Backlog, f64
);
number!(
    /// The effect that one packet has on a queue's controller.
    PerPacket, f64
);
number!(
    /// Anything per second that is not bits.
    Frequency, f64
);
number!(
    /// Anything per second cubed.
    FrequencyCubed, f64
);
number!(
    /// How many there are of something that flows share, such as servers or queues.
    PoolSize, u32
);

/// What may wait at a link, besides the packet being sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Buffer {
    Packets(u64),
    Bytes(u64),
}

impl Buffer {
    pub fn holds(self, packets: usize, bytes: u64) -> bool {
        match self {
            Self::Packets(most) => packets as u64 <= most,
            Self::Bytes(most) => bytes <= most,
        }
    }

    /// How many packets of `packet_size` bytes fit.
    pub fn in_packets(self, packet_size: u32) -> f64 {
        match self {
            Self::Packets(packets) => packets as f64,
            Self::Bytes(bytes) => bytes as f64 / f64::from(packet_size),
        }
    }
}

impl FromStr for Buffer {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        if let Ok(packets) = PACKETS.parse(text) {
            return Ok(Self::Packets(packets.round() as u64));
        }
        match BYTES.parse(text) {
            Ok(bytes) => Ok(Self::Bytes(bytes.round() as u64)),
            Err(error) => {
                Err(error.remedy("write packets as in \"100p\", or bytes as in \"750kB\""))
            }
        }
    }
}

impl Display for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Packets(packets) => write!(f, "{packets}p"),
            Self::Bytes(bytes) => Size(bytes as f64).fmt(f),
        }
    }
}

as_text!(Buffer, text::schema("buffer", &[PACKETS, BYTES]));

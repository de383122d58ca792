//! What agents say to each other. A frame is four bytes of length, and then a message in postcard's encoding.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::token::{Nonce, Token};
use crate::base::units::Delay;
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::UDP_HEADER;
use crate::testbed::medium::Cadence;
use crate::testbed::reactor::ready;
use crate::testbed::sockets::Tuning;

pub(super) const VERSION: u32 = 1;
/// Room for a script of the most exchanges.
const MAX_FRAME_LENGTH: usize = 256 << 10;
const MAX_OUTBOX_LENGTH: usize = 64 << 20;
/// The number of the datagrams that measure the path.
pub(super) const PROBE: u32 = u32::MAX;

/// From the player. A connection begins with `Hello`, if it is to be the session's, or with `Flow`.
#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    Hello {
        version: u32,
        nonce: Nonce,
    },
    Proof {
        tag: [u8; 32],
        algorithms: Vec<String>,
        timeout: f64,
    },
    Flow {
        tag: [u8; 12],
        order: Vec<u8>,
    },
    Ping(u64),
    /// Datagrams for the server to send.
    Stream(u32, Cadence),
    /// At what rate have the probes come?
    Gauge,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    /// The fault, and the remedy.
    Refusal(String, String),
    Challenge(Nonce),
    Welcome {
        tag: [u8; 32],
        limits: super::ServerLimits,
    },
    /// With the numbers and places of the datagrams since the last, and the longest that the server was held up.
    Pong {
        ping: u64,
        arrived: Vec<[u32; 2]>,
        held: f64,
    },
    Rate(f64),
}

/// What the server is to do on one connection. It stands for the first bytes of the flow, so it is kept short.
#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    /// Of the script.
    pub side: u8,
    pub tuning: Tuning,
    /// As an [`Exchange`], with its pauses in microseconds.
    exchanges: Vec<(u64, u64, Option<u64>, u64)>,
}

impl Order {
    pub fn new(side: u8, tuning: Tuning, exchanges: &[Exchange]) -> Self {
        let micros = |Delay(seconds)| (1e6 * seconds).ceil() as u64;
        let exchanges = exchanges.iter().map(|&Exchange { pause, request, service, response }| {
            (micros(pause), request, service.map(micros), response)
        });
        Self { side, tuning, exchanges: exchanges.collect() }
    }

    pub fn exchanges(&self) -> Vec<Exchange> {
        let delay = |micros| Delay(micros as f64 / 1e6);
        let exchange = |&(pause, request, service, response): &(u64, u64, Option<u64>, u64)| {
            Exchange { pause: delay(pause), request, service: service.map(delay), response }
        };
        self.exchanges.iter().map(exchange).collect()
    }
}

pub(super) fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).unwrap_or_default()
}

pub(super) fn frame(message: &impl Serialize) -> Vec<u8> {
    let body = encode(message);
    [&(body.len() as u32).to_be_bytes()[..], &body].concat()
}

pub(super) fn garbled() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it does not speak as a shrink agent")
}

pub(super) struct Channel<Socket> {
    pub socket: Socket,
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    /// The length of the last frame that came.
    pub last_length: usize,
}

impl<Socket: Read + Write> Channel<Socket> {
    pub fn new(socket: Socket) -> Self {
        Self { socket, inbox: Vec::new(), outbox: Vec::new(), last_length: 0 }
    }

    pub fn post(&mut self, message: &impl Serialize) {
        self.outbox.extend(frame(message));
    }

    /// Sends what the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while !self.outbox.is_empty()
            && let Some(bytes) = ready(self.socket.write(&self.outbox))?
        {
            self.outbox.drain(..bytes);
        }
        if self.outbox.len() > MAX_OUTBOX_LENGTH {
            Err(io::Error::other("it has stopped reading"))
        } else {
            Ok(())
        }
    }

    /// It reads nothing past the frame.
    pub fn receive<Message: DeserializeOwned>(&mut self) -> io::Result<Option<Message>> {
        loop {
            let prefix = self.inbox.first_chunk().copied();
            let length = 4 + prefix.map_or(0, u32::from_be_bytes) as usize;
            if length > MAX_FRAME_LENGTH {
                return Err(garbled());
            }
            if self.inbox.len() == length {
                self.last_length = length;
                return postcard::from_bytes(&std::mem::take(&mut self.inbox)[4..])
                    .map(Some)
                    .map_err(|_| garbled());
            }
            let room = &mut [0; 4096][..(length - self.inbox.len()).min(4096)];
            match ready(self.socket.read(room))? {
                Some(0) => {
                    let fault = "it closed the connection";
                    return Err(io::Error::new(io::ErrorKind::UnexpectedEof, fault));
                }
                Some(bytes) => self.inbox.extend(&room[..bytes]),
                None => return Ok(None),
            }
        }
    }
}

/// The first bytes of a session's datagrams: a tag, then the flow's number and the datagram's place in it.
pub(super) struct Stamper([u8; 8]);

impl Stamper {
    pub fn new(key: &Token) -> Self {
        Self(key.sign("datagram", &[]))
    }

    /// `size` counts the headers.
    pub fn datagram(&self, [number, sequence]: [u32; 2], size: u16) -> Vec<u8> {
        let mut payload = [&self.0[..], &number.to_be_bytes(), &sequence.to_be_bytes()].concat();
        payload.resize(payload.len().max(size.saturating_sub(UDP_HEADER).into()), 0);
        payload
    }

    pub fn read(&self, payload: &[u8]) -> Option<[u32; 2]> {
        let ([number, sequence, ..], _) = payload.strip_prefix(&self.0)?.as_chunks() else {
            return None;
        };
        Some([*number, *sequence].map(u32::from_be_bytes))
    }
}

//! Picks the frames of some connections out of captures, with their fragments and whatever tunnels they are in.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use smallvec::SmallVec;

use super::copies::Copies;
use super::packet::{Ip, Packet, Piece};
use super::{Frame, KeptFrame, Queued, merge};
use crate::base::error::Result;
use crate::model::flow::TCP;
use crate::trace::TraceOptions;
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::SYN;
use crate::trace::recent::Recent;
use crate::trace::sort::{Decoder, Sortable, Sorted};
use crate::trace::time::SECOND;

/// So many fragments can wait for the first of their packet.
const MAX_EARLY_FRAGMENTS: usize = 256;
const MIN_SWEPT: usize = 1024;
const TIME_WAIT: i64 = 30 * SECOND;

/// A connection, and the times of its first and last packets in nanoseconds.
pub(in crate::trace) struct Lifetime {
    /// In their canonical order.
    pub ends: Ends,
    pub first: i64,
    pub last: i64,
    pub bytes: u64,
    pub tag: u32,
}

impl Sortable for Lifetime {
    type Key = i64;
    type Context = ();

    fn key(&self) -> i64 {
        self.first
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let Ends { addresses, ports, protocol } = self.ends;
        addresses.iter().for_each(|address| bytes.extend_from_slice(&address.to_le_bytes()));
        let rest = u64::from(ports[0]) << 32 | u64::from(ports[1]) << 16 | u64::from(protocol);
        let words = [rest, self.first as u64, self.last as u64, self.bytes, self.tag.into()];
        words.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    }

    fn decode(from: &mut Decoder<'_>, _: &mut ()) -> Option<Self> {
        let addresses = [from.array()?, from.array()?].map(u128::from_le_bytes);
        let [rest, first, last, bytes, tag] = from.words()?;
        let ends = Ends {
            addresses,
            ports: [(rest >> 32) as u16, (rest >> 16) as u16],
            protocol: rest as u8,
        };
        Some(Self { ends, first: first as i64, last: last as i64, bytes, tag: tag as u32 })
    }
}

struct Times {
    first: i64,
    last: i64,
    /// Until then a packet without payload is its own too, such as a FIN that is sent again.
    claims_until: i64,
}

/// The chosen connections that a packet may still belong to.
struct Chosen {
    upcoming: Sorted<Lifetime>,
    next: Option<Lifetime>,
    /// Ports are used again, so the same ends may have several.
    open: HashMap<Ends, SmallVec<[Times; 1]>>,
    /// How long a connection is kept after its last packet, as the capture's times may run backwards.
    slack: i64,
    sweep_at: usize,
}

impl Chosen {
    /// When the packet's connection began, if that is one of them.
    #[inline]
    fn start_of(&mut self, packet: &Packet) -> Result<Option<i64>> {
        while let Some(next) = self.next.take_if(|next| next.first <= packet.time) {
            self.admit(&next, packet.time.saturating_sub(self.slack));
            self.next = self.upcoming.next().transpose()?;
        }
        let Some(lifetimes) = self.open.get_mut(&packet.ends.canonical().0) else {
            return Ok(None);
        };
        let Some(own) = lifetimes.iter_mut().rfind(|own| own.first <= packet.time) else {
            return Ok(None);
        };
        if packet.time > own.last && (packet.flags & SYN != 0 || packet.payload_bytes > 0) {
            // Another connection has taken its ports.
            own.claims_until = own.claims_until.min(packet.time - 1);
        }
        Ok((packet.time <= own.claims_until).then_some(own.first))
    }

    /// No packet is still to come from before `horizon`.
    fn admit(&mut self, &Lifetime { ends, first, last, .. }: &Lifetime, horizon: i64) {
        let own = self.open.entry(ends).or_default();
        if own.len() == own.capacity() {
            own.retain(|times| times.claims_until >= horizon);
        }
        own.push(Times {
            first,
            last,
            claims_until: last + if ends.protocol == TCP { TIME_WAIT } else { 0 },
        });
        if self.open.len() >= self.sweep_at {
            self.open.retain(|_, own| own.iter().any(|times| times.claims_until >= horizon));
            self.sweep_at = MIN_SWEPT + 2 * self.open.len();
        }
    }
}

/// Shows each frame of the `connections` once, with the start of its connection.
pub(in crate::trace) fn each_frame_of(
    mut connections: Sorted<Lifetime>,
    captures: Vec<Queued>,
    max_disorder: i64,
    options: &TraceOptions,
    mut take: impl FnMut(&Frame<'_>, i64) -> Result<()>,
) -> Result<()> {
    let (next, slack) = (connections.next().transpose()?, max_disorder.saturating_add(SECOND));
    let mut chosen = Chosen {
        upcoming: connections,
        next,
        open: HashMap::default(),
        slack,
        sweep_at: MIN_SWEPT,
    };
    // By the key of a fragmented packet: the start of its connection, if that is chosen.
    let (mut fragmented, mut early) =
        (Recent::<Option<i64>>::default(), VecDeque::<(u64, KeptFrame)>::new());
    let (mut copies, mut packet) = (Copies::default(), Packet::default());
    merge::each_frame(captures, options, |frame, file| {
        let mut firsts = SmallVec::<[u64; 2]>::new();
        let (mut is_read, mut later) = (packet.read_if_plain(frame).is_some(), None);
        if !is_read
            && frame.time.is_some()
            && let Ok(ip) = Ip::outermost(frame)
        {
            let decoded = ip.decode_layers(options.tunnels(), &mut |layer| match layer.piece {
                Piece::Whole => {}
                Piece::First(_) => firsts.push(key_of(layer)),
                Piece::Later(_) => later = Some(key_of(layer)),
            });
            is_read = decoded.map(|(own, _)| packet = own).is_ok();
        }
        let start = match later.map(|key| (key, fragmented.get(key))) {
            Some((_, Some(start))) => start,
            Some((key, None)) if !is_read || packet.ends.has_ports() => {
                early.truncate(MAX_EARLY_FRAGMENTS - 1);
                early.push_front((key, KeptFrame::of(frame)));
                return Ok(());
            }
            _ if is_read => chosen.start_of(&packet)?,
            _ => None,
        };
        for key in firsts {
            fragmented.insert(key, frame.time.unwrap_or(0), start);
            while let Some((_, waiting)) =
                early.iter().rposition(|own| own.0 == key).and_then(|place| early.remove(place))
            {
                start.map_or(Ok(()), |start| take(&waiting.frame(), start))?;
            }
        }
        let Some(start) = start else { return Ok(()) };
        packet.file = file;
        let may_be_copy = is_read && (packet.point != 0 || packet.ends.protocol != TCP);
        if may_be_copy && copies.is_copy(&packet) { Ok(()) } else { take(frame, start) }
    })
}

/// The same for all fragments of one packet.
fn key_of(fragment: &Packet) -> u64 {
    FixedState::default().hash_one((fragment.ends.addresses, fragment.id))
}

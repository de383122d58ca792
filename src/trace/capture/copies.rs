//! Finds the packets that a capture saw more than once: on entering and on leaving a router, as
//! `tcpdump -i any` does, or in two files.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::packet::Packet;
use crate::trace::ends::{Ends, is_private};
use crate::trace::recent::Recent;
use crate::trace::sides::Tag;
use crate::trace::time::{MILLISECOND, SECOND};

/// A copy may have waited in the router's queue for this long.
const MAX_DELAY: i64 = SECOND;
/// Packets that are all alike, as from a traffic generator, may just have moved to another path.
const MAX_DELAY_IF_ALIKE: i64 = MILLISECOND;
const MAX_TRANSLATION_DELAY: i64 = 100 * MILLISECOND;

#[derive(Default)]
pub(super) struct Copies {
    packets: Recent<Original>,
    /// The first packet of each connection, by what NAT leaves unchanged.
    openings: Recent<Packet>,
}

#[derive(Clone, Copy)]
struct Original {
    time: i64,
    place: (u32, u16, Tag),
    is_repetitive: bool,
}

impl Copies {
    /// Whether the same packet has just been seen somewhere else.
    pub fn is_copy(&mut self, packet: &Packet) -> bool {
        let Packet { ends: Ends { addresses, ports, protocol }, time, point, .. } = *packet;
        let key = FixedState::default().hash_one((addresses, ports, protocol, contents(packet)));
        // A router gives the frame its own MAC address.
        let place = (point, packet.file, packet.tags[0]);
        let original = self.packets.get(key);
        if let Some(original) = original.filter(|original| original.place != place) {
            let is_doubtful = original.is_repetitive && original.place.0 == point;
            let max_delay = if is_doubtful { MAX_DELAY_IF_ALIKE } else { MAX_DELAY };
            if time.abs_diff(original.time) < max_delay as u64 {
                return true;
            }
        }
        self.packets.insert(key, time, Original { time, place, is_repetitive: original.is_some() });
        false
    }

    /// Whether a connection's first packet is another's, after NAT has changed one of its ends.
    pub fn is_translated(&mut self, packet: &Packet) -> bool {
        let key = |side: usize| {
            let Ends { addresses, ports, protocol } = packet.ends;
            let end = (side, addresses[side], ports[side], protocol);
            FixedState::default().hash_one((end, contents(packet)))
        };
        let is_translation_of = |earlier: &Packet, changed: usize| {
            let [before, after] = [earlier, packet].map(|packet| packet.ends.addresses[changed]);
            let was_forwarded =
                earlier.tags[0] != Tag::CAPTURING_HOST && packet.tags[0] == Tag::CAPTURING_HOST;
            (earlier.point, earlier.file) != (packet.point, packet.file)
                && before != after
                && packet.time.abs_diff(earlier.time) < MAX_TRANSLATION_DELAY as u64
                && (was_forwarded || is_private(before) != is_private(after))
        };
        let is_translated = (0..2).any(|side| {
            let earlier = self.openings.get(key(side));
            earlier.is_some_and(|earlier| is_translation_of(&earlier, 1 - side))
        });
        if !is_translated {
            (0..2).for_each(|side| self.openings.insert(key(side), packet.time, *packet));
        }
        is_translated
    }
}

fn contents(packet: &Packet) -> impl std::hash::Hash {
    (packet.id, packet.payload_bytes, packet.digest, packet.seq, packet.ack, packet.flags)
}

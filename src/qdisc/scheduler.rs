//! The disciplines that hold packets, and choose among them as they leave. FQ-CoDel (RFC 8290) serves
//! a CoDel queue for each flow in turn, newcomers first. CoDel alone is the same with one queue.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::codel::{Codel, CodelSettings, Limits};
use crate::scale::{Role, Scale, Scaling};
use crate::units::{Buffer, Clock, Instant};

/// An overflow takes half of the longest queue, but no more than this.
const MOST_DROPPED_AT_ONCE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FqCodelSettings {
    pub codel: CodelSettings,
    /// How many queues the flows are hashed into.
    pub queues: u32,
    /// The bytes that a queue may send in its turn.
    pub quantum: u16,
}

impl FqCodelSettings {
    pub const STANDARD: Self = Self { codel: CodelSettings::STANDARD, queues: 1024, quantum: 1514 };
}

impl Scale for FqCodelSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let Self { codel, queues, quantum } = *self;
        // Fewer flows collide as often in as many fewer queues.
        let queues = (by.apply(Role::Occupancy, queues.into()).round() as u32).max(1);
        // Each flow has its own schedule of drops, which therefore stays whole.
        Self { codel: CodelSettings { share: codel.share, ..codel.scaled(by) }, queues, quantum }
    }
}

/// A packet, with what the scheduler must know of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Held<P> {
    pub packet: P,
    pub size: u32,
    pub arrived: Instant,
    pub is_markable: bool,
}

#[derive(Clone)]
pub(crate) struct Scheduler<P> {
    limits: Limits,
    /// `None` for plain CoDel.
    quantum: Option<i64>,
    queue_count: u32,
    buffer: Buffer,
    packet_size: u32,
    /// Made when first used.
    queues: Vec<Queue<P>>,
    places: HashMap<u32, usize>,
    /// The queues that have just become busy, and then the others, in the order of their turns.
    turns: [VecDeque<usize>; 2],
    waiting: usize,
    waiting_bytes: u64,
}

#[derive(Clone)]
struct Queue<P> {
    packets: VecDeque<Held<P>>,
    bytes: u64,
    credit: i64,
    has_turn: bool,
    codel: Codel,
}

impl<P> Scheduler<P> {
    pub fn codel(settings: CodelSettings, buffer: Buffer, packet_size: u32, clock: Clock) -> Self {
        Self {
            limits: Limits::new(settings, clock),
            quantum: None,
            queue_count: 1,
            buffer,
            packet_size,
            queues: Vec::new(),
            places: HashMap::default(),
            turns: Default::default(),
            waiting: 0,
            waiting_bytes: 0,
        }
    }

    pub fn fq_codel(
        settings: FqCodelSettings,
        buffer: Buffer,
        packet_size: u32,
        clock: Clock,
    ) -> Self {
        Self {
            quantum: Some(settings.quantum.into()),
            queue_count: settings.queues,
            ..Self::codel(settings.codel, buffer, packet_size, clock)
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting
    }

    /// `hash` is that of the packet's flow.
    pub fn enqueue(&mut self, hash: u32, held: Held<P>, dropped: &mut Vec<P>) {
        let number = ((u64::from(hash) * u64::from(self.queue_count)) >> 32) as u32;
        let place = *self.places.entry(number).or_insert_with(|| {
            self.queues.push(Queue {
                packets: VecDeque::new(),
                bytes: 0,
                credit: 0,
                has_turn: false,
                codel: Codel::default(),
            });
            self.queues.len() - 1
        });
        let (queue, size) = (&mut self.queues[place], u64::from(held.size));
        if self.quantum.is_none() && !self.buffer.holds(self.waiting + 1, self.waiting_bytes + size)
        {
            return dropped.push(held.packet);
        }
        queue.packets.push_back(held);
        queue.bytes += size;
        (self.waiting, self.waiting_bytes) = (self.waiting + 1, self.waiting_bytes + size);
        if !std::mem::replace(&mut queue.has_turn, true) {
            queue.credit = self.quantum.unwrap_or(i64::MAX);
            self.turns[0].push_back(place);
        }
        while !self.buffer.holds(self.waiting, self.waiting_bytes)
            && let Some(&longest) =
                self.turns.iter().flatten().max_by_key(|&&place| self.queues[place].bytes)
        {
            for _ in 0..(self.queues[longest].packets.len() / 2).clamp(1, MOST_DROPPED_AT_ONCE) {
                dropped.extend(self.take_first(longest).map(|held| held.packet));
            }
        }
    }

    /// The next packet to send, and whether it is marked.
    pub fn dequeue(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(Held<P>, bool)> {
        loop {
            let list = usize::from(self.turns[0].is_empty());
            let place = *self.turns[list].front()?;
            let has_credit = self.queues[place].credit > 0;
            if !has_credit {
                self.queues[place].credit += self.quantum.unwrap_or(i64::MAX / 2);
            } else if let Some((held, is_marked)) = self.dequeue_from(place, now, dropped) {
                self.queues[place].credit -= i64::from(held.size);
                return Some((held, is_marked));
            }
            self.turns[list].pop_front();
            // A new queue that has emptied waits out a round, or it could keep jumping the others.
            if !has_credit || list == 0 {
                self.turns[1].push_back(place);
            } else {
                self.queues[place].has_turn = false;
            }
        }
    }

    fn dequeue_from(
        &mut self,
        place: usize,
        now: Instant,
        dropped: &mut Vec<P>,
    ) -> Option<(Held<P>, bool)> {
        while let Some(held) = self.take_first(place) {
            let (waited, is_nearly_last) =
                (now - held.arrived, self.waiting_bytes <= self.packet_size.into());
            let is_signalled =
                self.queues[place].codel.signals(&self.limits, now, waited, is_nearly_last);
            if !is_signalled || held.is_markable {
                return Some((held, is_signalled));
            }
            dropped.push(held.packet);
        }
        self.queues[place].codel.on_empty();
        None
    }

    fn take_first(&mut self, place: usize) -> Option<Held<P>> {
        let queue = &mut self.queues[place];
        let held = queue.packets.pop_front()?;
        queue.bytes -= u64::from(held.size);
        (self.waiting, self.waiting_bytes) =
            (self.waiting - 1, self.waiting_bytes - u64::from(held.size));
        Some(held)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fair(packets: u64) -> Scheduler<char> {
        let settings = FqCodelSettings { quantum: 1500, ..FqCodelSettings::STANDARD };
        Scheduler::fq_codel(settings, Buffer::Packets(packets), 1500, Clock::at_speed(1.0))
    }

    /// Each letter is a packet of its own flow. Returns those dropped.
    fn offer(scheduler: &mut Scheduler<char>, packets: &str, size: u32) -> String {
        let mut dropped = Vec::new();
        for packet in packets.chars() {
            scheduler.enqueue(
                u32::from(packet) << 24,
                Held { packet, size, arrived: Instant::START, is_markable: false },
                &mut dropped,
            );
        }
        dropped.into_iter().collect()
    }

    fn serve(scheduler: &mut Scheduler<char>, count: usize) -> String {
        (0..count)
            .filter_map(|_| scheduler.dequeue(Instant::START, &mut Vec::new()))
            .map(|(held, _)| held.packet)
            .collect()
    }

    #[test]
    fn flows_share_by_bytes_and_a_newcomer_goes_first() {
        // The example of the RFC's section 3: packets of a third of a quantum go three to a turn.
        let mut scheduler = fair(100);
        offer(&mut scheduler, "aaaaa", 1500);
        offer(&mut scheduler, "bbbbbbbbbbbb", 500);
        assert_eq!(serve(&mut scheduler, 8), "abbbabbb");
        offer(&mut scheduler, "c", 100);
        assert_eq!(serve(&mut scheduler, 5), "cabbb");
    }

    #[test]
    fn an_overflow_takes_half_of_the_longest_queue_but_plain_codel_drops_the_arrival() {
        assert_eq!(offer(&mut fair(7), "aaaaaabc", 1500), "aaa");
        let mut plain = Scheduler::codel(
            CodelSettings::STANDARD,
            Buffer::Bytes(7 * 1500),
            1500,
            Clock::at_speed(1.0),
        );
        assert_eq!(
            (offer(&mut plain, "aaabaabc", 1500), serve(&mut plain, 9)),
            ("c".into(), "aaabaab".into())
        );
    }
}

//! Pipes with one path, weight and bound move together, so only the first of them to finish is watched.

use foldhash::HashMap;

use crate::base::max_min::{ClassId, MaxMinSharing};
use crate::sim::event_queue::EventQueue;
use crate::sim::sessions::Key;

#[derive(Clone, Copy, Default)]
pub(super) struct Kind {
    pub path_id: usize,
    pub weight: f64,
    pub bound: f64,
    pub payload_share: f64,
}

struct Class {
    kind: Kind,
    count: u32,
    /// By the service at which they finish. One that has left early stays until it comes first.
    members: EventQueue<(Key, u32)>,
    /// The service up to which its bytes have been added to its path.
    booked: f64,
}

#[derive(Clone, Copy, Default)]
struct Seat {
    class: Option<ClassId>,
    /// The class's service when it entered.
    from: f64,
    serial: u32,
}

pub(super) struct Classes {
    sharing: MaxMinSharing,
    ids: HashMap<[u64; 4], ClassId>,
    classes: Vec<Class>,
    /// By key.
    seats: Vec<Seat>,
    /// By path: on the wire, and of payload.
    bytes: Vec<[f64; 2]>,
}

impl Kind {
    fn bits(self) -> [u64; 4] {
        let Self { path_id, weight, bound, payload_share } = self;
        [path_id as u64, weight.to_bits(), bound.to_bits(), payload_share.to_bits()]
    }
}

impl Classes {
    pub fn new(capacities: impl Iterator<Item = f64>, network: usize) -> Self {
        Self {
            sharing: MaxMinSharing::new(capacities),
            ids: HashMap::default(),
            classes: Vec::new(),
            seats: Vec::new(),
            bytes: vec![[0.0; 2]; network],
        }
    }

    /// `shared` are the hops of its path that are not fatpipes.
    pub fn enter(
        &mut self,
        now: f64,
        key: Key,
        kind: Kind,
        shared: impl Iterator<Item = u32>,
        bytes: f64,
    ) {
        let id = *self.ids.entry(kind.bits()).or_insert_with(|| {
            let id = self.sharing.open(shared, kind.weight, kind.bound);
            match self.classes.get_mut(id as usize) {
                Some(class) => (class.kind, class.booked) = (kind, 0.0),
                None => self.classes.push(Class {
                    kind,
                    count: 0,
                    members: EventQueue::new(),
                    booked: 0.0,
                }),
            }
            id
        });
        if self.seats.len() <= key as usize {
            self.seats.resize(key as usize + 2, Seat::default());
        }
        let (from, serial) = (self.book(now, id), self.seats[key as usize].serial);
        self.seats[key as usize] = Seat { class: Some(id), from, serial };
        let class = &mut self.classes[id as usize];
        class.count += 1;
        class.members.push(from + bytes, (key, serial));
        self.sharing.set(now, id, class.count, class.members.next_time());
    }

    /// What it has sent since it entered. `None`, likewise below, if it is in no class.
    pub fn sent(&self, now: f64, key: Key) -> Option<f64> {
        let seat = self.seats.get(key as usize)?;
        Some(self.sharing.served(now, seat.class?) - seat.from)
    }

    pub fn path_id_of(&self, key: Key) -> Option<usize> {
        Some(self.classes[self.seats.get(key as usize)?.class? as usize].kind.path_id)
    }

    pub fn leave(&mut self, now: f64, key: Key) -> Option<f64> {
        let seat = self.seats.get_mut(key as usize)?;
        let (id, from) = (seat.class.take()?, seat.from);
        seat.serial = seat.serial.wrapping_add(1);
        let served = self.book(now, id);
        let class = &mut self.classes[id as usize];
        class.count -= 1;
        if class.count == 0 {
            class.members.clear();
            self.ids.remove(&class.kind.bits());
        }
        while let Some(&(key, serial)) = class.members.peek()
            && self.seats[key as usize].serial != serial
        {
            class.members.pop();
        }
        self.sharing.set(now, id, class.count, class.members.next_time());
        Some(served - from)
    }

    #[inline]
    pub fn next_time(&self) -> f64 {
        self.sharing.next_due().map_or(f64::INFINITY, |(time, _)| time)
    }

    /// Takes out the pipe that is due then.
    pub fn finish_first(&mut self, now: f64) -> Option<Key> {
        let &(key, _) = self.classes[self.sharing.next_due()?.1 as usize].members.peek()?;
        self.leave(now, key).map(|_| key)
    }

    pub fn set_capacity(&mut self, now: f64, hop: usize, capacity: f64) {
        self.sharing.set_capacity(now, hop, capacity);
    }

    pub fn drain(&mut self, now: f64, mut take: impl FnMut(usize, [f64; 2])) {
        for id in 0..self.classes.len() as ClassId {
            self.book(now, id);
        }
        for (path_id, bytes) in self.bytes.iter_mut().enumerate().filter(|(_, sums)| sums[0] > 0.0)
        {
            take(path_id, std::mem::take(bytes));
        }
    }

    /// Returns the class's service.
    fn book(&mut self, now: f64, id: ClassId) -> f64 {
        let (served, class) = (self.sharing.served(now, id), &mut self.classes[id as usize]);
        let bytes =
            f64::from(class.count) * (served - std::mem::replace(&mut class.booked, served));
        let sums = &mut self.bytes[class.kind.path_id];
        *sums = [sums[0] + bytes, sums[1] + bytes * class.kind.payload_share];
        served
    }
}

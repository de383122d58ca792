//! Values kept under small numbers, which are reused.

#[derive(Default)]
pub(in crate::sim::packet) struct Slab<T> {
    values: Vec<T>,
    vacant: Vec<u32>,
    /// While it is kept, each key that is taken or, if not `true`, given back. Those are not reused until they are freed.
    pub journal: Option<Vec<(u32, bool)>>,
}

impl<T: Copy> Slab<T> {
    pub fn insert(&mut self, value: T) -> u32 {
        let key = self.insert_for_good(value);
        self.journal.iter_mut().for_each(|journal| journal.push((key, true)));
        key
    }

    /// Past the journal.
    pub fn insert_for_good(&mut self, value: T) -> u32 {
        let Some(key) = self.vacant.pop() else {
            self.values.push(value);
            return self.values.len() as u32 - 1;
        };
        self.values[key as usize] = value;
        key
    }

    pub fn get(&self, key: u32) -> T {
        self.values[key as usize]
    }

    pub fn remove(&mut self, key: u32) -> T {
        match &mut self.journal {
            Some(journal) => journal.push((key, false)),
            None => self.free(key),
        }
        self.get(key)
    }

    pub fn free(&mut self, key: u32) {
        self.vacant.push(key);
    }
}

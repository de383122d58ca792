//! Values kept under small numbers, which are reused.

#[derive(Default)]
pub(super) struct Slab<T> {
    values: Vec<T>,
    vacant: Vec<u32>,
}

impl<T: Copy> Slab<T> {
    pub fn insert(&mut self, value: T) -> u32 {
        match self.vacant.pop() {
            Some(key) => {
                self.values[key as usize] = value;
                key
            }
            None => {
                self.values.push(value);
                self.values.len() as u32 - 1
            }
        }
    }

    pub fn remove(&mut self, key: u32) -> T {
        self.vacant.push(key);
        self.values[key as usize]
    }
}

//! How far each thread has come, so that another can wait for it.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

pub(super) struct Marks {
    /// By thread. `None` for one that has panicked.
    reached: Mutex<Vec<Option<u64>>>,
    moved: Condvar,
}

impl Marks {
    pub fn new(parts: usize) -> Self {
        Self { reached: Mutex::new(vec![Some(0); parts]), moved: Condvar::new() }
    }

    /// Moves a thread's own mark, waits until all others are at `min`.
    pub fn pass(&self, part: u8, own: u64, min: u64) {
        let last = |reached: &[Option<u64>]| {
            let others = (0..).zip(reached).filter(|(other, _)| *other != part);
            others.map(|(_, mark)| *mark).min().unwrap_or(Some(u64::MAX))
        };
        self.set(part, Some(own));
        let reached = self.moved.wait_while(locked(&self.reached), |reached| {
            last(reached).is_some_and(|mark| mark < min)
        });
        let mark = last(&reached.unwrap_or_else(PoisonError::into_inner));
        assert!(mark.is_some(), "another thread of the run has panicked");
    }

    /// No thread waits for this one any more.
    pub fn leave(&self, part: u8) {
        self.set(part, Some(u64::MAX).filter(|_| !std::thread::panicking()));
    }

    fn set(&self, part: u8, mark: Option<u64>) {
        locked(&self.reached)[usize::from(part)] = mark;
        self.moved.notify_all();
    }
}

pub(super) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Leaving<'a>(&'a Marks);

    impl Drop for Leaving<'_> {
        fn drop(&mut self) {
            self.0.leave(1);
        }
    }

    #[test]
    fn a_thread_that_panics_takes_those_that_wait_for_it_along() {
        let marks = Marks::new(2);
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| marks.pass(0, 5, 5));
            let failing = scope.spawn(|| {
                let _leaving = Leaving(&marks);
                panic!("on purpose");
            });
            assert!(failing.join().is_err() && waiting.join().is_err());
        });
    }
}

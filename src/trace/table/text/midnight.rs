//! Tells times of day that may run past midnight from the unsorted rows of one day.

use super::dates::HALF_DAY;
use crate::base::error::{Error, Result};

/// Times are nanoseconds since midnight.
#[derive(Default)]
pub(in crate::trace) struct TimesOfDay {
    previous: i64,
    last_before_noon: i64,
    first_after_noon: Option<i64>,
    /// Of the first row that is over half a day before the row above it.
    step_back: Option<String>,
}

impl TimesOfDay {
    pub fn add(&mut self, time: i64, place: impl FnOnce() -> String) {
        if std::mem::replace(&mut self.previous, time) - time > HALF_DAY {
            self.step_back.get_or_insert_with(place);
        }
        if time < HALF_DAY {
            self.last_before_noon = self.last_before_noon.max(time);
        } else {
            self.first_after_noon = Some(self.first_after_noon.unwrap_or(time).min(time));
        }
    }

    /// Refuses rows that would span less time if the step back were a new day.
    pub fn check(self) -> Result<()> {
        match (self.step_back, self.first_after_noon) {
            (Some(place), Some(first)) if first - self.last_before_noon > HALF_DAY => {
                Err(Error::new("`start` is ambiguous: the times of day may pass midnight here")
                    .at(place)
                    .remedy("add the dates or, if all are of one day, sort the rows"))
            }
            _ => Ok(()),
        }
    }
}

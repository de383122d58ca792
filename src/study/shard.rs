//! A part of some work, for one process of a cluster.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::base::error::{Error, Result};

/// One of `count` parts, from 1, among which runs or pieces are dealt in turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shard {
    pub number: usize,
    pub count: usize,
}

impl Shard {
    pub(super) fn of(run: usize, count: usize) -> Self {
        Self { number: run % count + 1, count }
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text.split_once('/').and_then(|(number, count)| {
            Some(Self { number: number.parse().ok()?, count: count.parse().ok()? })
        });
        parsed.filter(|shard| (1..=shard.count).contains(&shard.number)).ok_or_else(|| {
            Error::usage("that is not a shard").remedy("three of them are 1/3, 2/3 and 3/3")
        })
    }
}

impl Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

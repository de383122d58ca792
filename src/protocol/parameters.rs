//! How a queue or a congestion control reads its own parameters, without knowing of scenario files.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::base::error::{Error, Result};
use crate::base::units::Size;

/// What the user gave. A key that is left out reads as `None`, and errors point at the line.
pub(crate) trait Parameters {
    fn flag(&self, key: &str) -> Result<Option<bool>>;
    fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>>;
    fn whole(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>>;
    /// A value with a unit.
    fn parsed<T: FromStr<Err = Error>>(&self, key: &str) -> Result<Option<T>>;
    fn is_number(&self, key: &str) -> bool;
    fn refuse(&self, key: &str, fault: impl Display, remedy: impl Display) -> Error;

    /// The bytes of a packet, or of a part of one.
    fn size(&self, key: &str, range: RangeInclusive<u16>) -> Result<Option<u16>> {
        let Some(Size(bytes)) = self.parsed(key)? else { return Ok(None) };
        if f64::from(bytes as u16) != bytes || !range.contains(&(bytes as u16)) {
            let remedy = format!("give whole bytes, from {}B to {}B", range.start(), range.end());
            return Err(self.refuse(key, "is out of range", remedy));
        }
        Ok(Some(bytes as u16))
    }
}

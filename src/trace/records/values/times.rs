//! When a NetFlow v9 or IPFIX record began and ended, in whichever way it says so.

use super::Values;
use crate::trace::records::fields::{Field, bits};
use crate::trace::records::record::{Dating, Uptime};
use crate::trace::time::{MICROSECOND, MILLISECOND, SECOND};

const SECONDS_FROM_1900_TO_1970: i64 = 2_208_988_800;

/// What the header of a message, and the options before it, say of its records.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Context {
    pub export_unix_ns: i64,
    /// NetFlow v9 has it in the header. In IPFIX it follows from the boot time, if that is sent.
    pub uptime: Option<Uptime>,
    /// Whether that is from a boot time that was only guessed.
    pub is_boot_guessed: bool,
}

/// The ways to state one moment: in milliseconds, as NTP does, in seconds, before the export, and
/// since the boot.
type Moment = [Field; 5];

const START: Moment = [
    Field::StartMilliseconds,
    Field::StartNtp,
    Field::StartSeconds,
    Field::StartMicrosecondsAgo,
    Field::StartUptime,
];
const END: Moment = [
    Field::EndMilliseconds,
    Field::EndNtp,
    Field::EndSeconds,
    Field::EndMicrosecondsAgo,
    Field::EndUptime,
];
const REVERSE_START: Moment = [
    Field::ReverseStartMilliseconds,
    Field::ReverseStartNtp,
    Field::ReverseStartSeconds,
    Field::ReverseStartMicrosecondsAgo,
    Field::ReverseStartUptime,
];
const REVERSE_END: Moment = [
    Field::ReverseEndMilliseconds,
    Field::ReverseEndNtp,
    Field::ReverseEndSeconds,
    Field::ReverseEndMicrosecondsAgo,
    Field::ReverseEndUptime,
];

impl Values {
    pub fn boot_time(&self) -> Option<i64> {
        nanoseconds(self.get(Field::BootMilliseconds)?, MILLISECOND)
    }

    /// Whether its times are uptimes, and it has no boot time to date them by.
    pub fn needs_boot_time(&self) -> bool {
        use Field::*;
        const UPTIMES: u128 = bits([StartUptime, EndUptime]);
        const DATES: u128 =
            (bits(START) | bits(END) | bits([BootMilliseconds, ObservedMilliseconds])) & !UPTIMES;
        self.present & UPTIMES != 0 && self.present & DATES == 0
    }

    #[inline(always)]
    pub fn dating(&self, context: &Context) -> Dating {
        use Field::*;
        if self.present & bits([StartMilliseconds, StartNtp, StartSeconds]) != 0
            || self.present & bits([StartMicrosecondsAgo, StartUptime]) == 0
        {
            Dating::Exact
        } else if context.is_boot_guessed {
            Dating::Relative
        } else {
            Dating::Loose
        }
    }

    /// The start, the end, and whether they are more than a guess.
    #[inline(always)]
    pub fn times(&self, context: &Context, has_reverse: bool) -> (i64, i64, bool) {
        const REVERSE_TIMES: u128 = bits(REVERSE_START) | bits(REVERSE_END);
        let (start, end, is_dated) = self.forward_times(context);
        if self.present & REVERSE_TIMES == 0 || !(has_reverse && is_dated) {
            return (start, end, is_dated);
        }
        let [first, last] = [REVERSE_START, REVERSE_END].map(|fields| self.moment(fields, context));
        (start.min(first.unwrap_or(start)), end.max(last.unwrap_or(end)), true)
    }

    #[inline(always)]
    fn forward_times(&self, context: &Context) -> (i64, i64, bool) {
        use Field::*;
        const UPTIMES: u128 = bits([StartUptime, EndUptime]);
        const ALL: u128 = bits(START) | bits(END) | bits([BootMilliseconds]);
        let (number, stated) = (|field| self.number(field), self.present & ALL);
        let date = |field| nanoseconds(number(field), MILLISECOND).filter(|&date| date > 0);
        // The two usual ways come first.
        if let Some(uptime) = context.uptime.filter(|_| stated == UPTIMES) {
            let date = |field| uptime.date(number(field) as u32);
            return (date(StartUptime), date(EndUptime), true);
        }
        match (date(StartMilliseconds), date(EndMilliseconds)) {
            (Some(start), Some(end)) => (start, end, true),
            _ => self.times_otherwise(context),
        }
    }

    #[inline(never)]
    fn moment(
        &self,
        [milliseconds, ntp, seconds, ago, since_boot]: Moment,
        context: &Context,
    ) -> Option<i64> {
        let stated = |field| self.get(field).filter(|value| *value > 0);
        let since = |boot| Uptime::since(boot, context.export_unix_ns);
        let uptime = || self.boot_time().map(since).or(context.uptime);
        (stated(milliseconds).and_then(|value| nanoseconds(value, MILLISECOND)))
            .or_else(|| stated(ntp).map(from_ntp))
            .or_else(|| nanoseconds(stated(seconds)?, SECOND))
            .or_else(|| {
                context.export_unix_ns.checked_sub(nanoseconds(self.get(ago)?, MICROSECOND)?)
            })
            .or_else(|| Some(uptime()?.date(self.get(since_boot)? as u32)))
    }

    #[inline(never)]
    fn times_otherwise(&self, context: &Context) -> (i64, i64, bool) {
        use Field::*;
        let [start, end] = [START, END].map(|fields| self.moment(fields, context));
        if let (Some(start), Some(end)) = (start, end) {
            return (start, end, true);
        }
        let in_nanoseconds = |field, unit| nanoseconds(self.get(field)?, unit);
        let uptime = |field| self.get(field).map(|value| value as u32);
        let between_uptimes = || uptime(EndUptime)?.checked_sub(uptime(StartUptime)?);
        let duration = in_nanoseconds(DurationMilliseconds, MILLISECOND)
            .or_else(|| in_nanoseconds(DurationMicroseconds, MICROSECOND))
            .or_else(|| nanoseconds(between_uptimes()?.into(), MILLISECOND));
        match (start, end.or(in_nanoseconds(ObservedMilliseconds, MILLISECOND)), duration) {
            (Some(start), _, Some(duration)) => (start, start.saturating_add(duration), true),
            (Some(start), end, None) => (start, end.unwrap_or(start), true),
            (None, end, _) => {
                let last = end.unwrap_or(context.export_unix_ns);
                let is_dated = end.is_some() && duration.is_some();
                (last.saturating_sub(duration.unwrap_or(0)), last, is_dated)
            }
        }
    }
}

fn nanoseconds(count: u64, nanoseconds_each: i64) -> Option<i64> {
    i64::try_from(count).ok()?.checked_mul(nanoseconds_each)
}

/// Seconds since 1900 and a binary fraction. The seconds wrap in 2036.
fn from_ntp(timestamp: u64) -> i64 {
    let seconds = ((timestamp >> 32) as i64 - SECONDS_FROM_1900_TO_1970).rem_euclid(1 << 32);
    seconds * SECOND + (((timestamp & 0xffff_ffff) * SECOND as u64 + (1 << 31)) >> 32) as i64
}

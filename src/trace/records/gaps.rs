//! Finds, from their sequence numbers, the messages that never reached the collector.
//!
//! The RFCs say what the numbers count, but exporters differ. Each stream is held against every
//! known convention, and evaluated by the one that it follows best.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::trace::time::seconds;

/// Past this many, further streams are not followed.
const MAX_STREAMS: usize = 16_384;
/// Past this many gaps in one stream, neighbours are merged.
const MAX_GAPS: usize = 512;
/// A number this far behind is from an exporter that has restarted, not a late message.
const MAX_LATENESS: i64 = 2000;
/// A gap is a restart, too, if the exporter would have had to send this many times faster than usual.
const MAX_SURGE: f64 = 20.0;
const SURGE_SECONDS: f64 = 3.0;
/// With fewer messages in turn, the numbers count something else, or most messages are missing.
const MIN_SHARE_IN_TURN: f64 = 0.25;
const MIN_TELLING_MESSAGES: u64 = 20;
const CONVENTIONS: usize = 6;
/// The one that counts templates. It is rare, and not assumed unless some message follows it.
const WITH_TEMPLATES: usize = 3;

/// A message's place in its stream.
#[derive(Clone, Copy)]
pub(super) struct Numbered {
    pub version: u16,
    /// The engine, observation domain or sub-agent.
    pub domain: u32,
    pub number: u32,
    /// `None` if a part could not be read.
    pub contents: Option<Contents>,
}

/// Counts of records.
#[derive(Clone, Copy, Default)]
pub(super) struct Contents {
    pub flows: u32,
    pub options: u32,
    pub templates: u32,
}

impl Contents {
    /// What each convention adds to the number. The last two count a message's own records in it,
    /// as softflowd does.
    fn steps(self, next: Self) -> [i64; CONVENTIONS] {
        let Self { flows, options, templates } = self;
        let data = flows + options;
        [1, data, flows, data + templates, next.flows, next.flows + next.options].map(i64::from)
    }
}

/// What one stream lost.
#[derive(Clone, Default)]
pub(super) struct Loss {
    /// Both in the same unit, messages or records.
    pub missing: f64,
    pub received: f64,
    /// When the missing records would have ended, and how many there were.
    pub gaps: Vec<(i64, i64, f64)>,
    /// Whether the numbers follow a known convention often enough to be believed.
    pub is_certain: bool,
}

impl Loss {
    pub fn share(&self) -> f64 {
        self.missing / (self.missing + self.received).max(1.0)
    }
}

/// An exporter and a version, and then the domain and the sender's port. Some exporters have one
/// counter for all of those, which is followed under `None`.
type Key = (u16, u16, Option<(u32, u16)>);

#[derive(Default)]
pub(super) struct Gaps {
    streams: HashMap<Key, Stream>,
    file: u64,
}

#[derive(Default)]
struct Stream {
    /// With the file that it was in.
    previous: Option<(u32, Contents, u64)>,
    time: Option<i64>,
    extent: Option<(i64, i64)>,
    steps: u64,
    restarts: u64,
    /// By convention. A message that comes late takes back the gap that it left.
    in_turn: [u64; CONVENTIONS],
    received: [i64; CONVENTIONS],
    missing: [i64; CONVENTIONS],
    gaps: Vec<Gap>,
}

#[derive(Clone, Copy)]
struct Gap {
    from: i64,
    to: i64,
    missing: [i64; CONVENTIONS],
}

impl Gaps {
    /// What lies between two files was not asked for, and so is not lost.
    pub fn begin_file(&mut self) {
        self.file += 1;
    }

    /// `time` is when the message's records ended, on average.
    pub fn add(&mut self, exporter: u16, port: u16, numbered: Numbered, time: Option<i64>) {
        for scope in [Some((numbered.domain, port)), None] {
            let key = (exporter, numbered.version, scope);
            if self.streams.len() < MAX_STREAMS || self.streams.contains_key(&key) {
                self.streams.entry(key).or_default().add(numbered, time, self.file);
            }
        }
    }

    /// By exporter and domain, for all that have numbers.
    pub fn losses(&self) -> BTreeMap<(u16, u32), Loss> {
        let mut apart = BTreeMap::<_, Vec<_>>::new();
        for (&(exporter, version, scope), stream) in &self.streams {
            if let Some(scope) = scope {
                apart.entry((exporter, version)).or_default().push((scope, stream));
            }
        }
        let mut losses = BTreeMap::<_, Loss>::new();
        for ((exporter, version), mut streams) in apart {
            streams.sort_by_key(|(scope, _)| *scope);
            let in_turn = |stream: &Stream| stream.in_turn[stream.convention()];
            let in_turn_apart: u64 = streams.iter().map(|(_, stream)| in_turn(stream)).sum();
            let together = self.streams.get(&(exporter, version, None));
            let shared = together.filter(|all| in_turn(all) > in_turn_apart);
            let mut last_domain = None;
            for ((domain, _), stream) in streams {
                if last_domain.replace(domain) == Some(domain) && shared.is_some() {
                    continue;
                }
                let Loss { missing, received, gaps, is_certain } = shared.unwrap_or(stream).loss();
                let empty = Loss { is_certain, ..Loss::default() };
                let sum = losses.entry((exporter, domain)).or_insert(empty);
                (sum.missing, sum.received) = (sum.missing + missing, sum.received + received);
                sum.is_certain &= is_certain;
                sum.gaps.extend(gaps);
            }
        }
        losses
    }
}

impl Stream {
    fn add(&mut self, Numbered { number, contents, .. }: Numbered, time: Option<i64>, file: u64) {
        let (before, now) = (self.time, time.or(self.time));
        self.time = now;
        self.extent =
            now.map(|now| self.extent.map_or((now, now), |(a, b)| (now.min(a), now.max(b))));
        let previous =
            std::mem::replace(&mut self.previous, contents.map(|all| (number, all, file)));
        let Some(contents) = contents else { return };
        for (received, step) in self.received.iter_mut().zip(contents.steps(contents)) {
            *received += step;
        }
        let Some((last_number, last_contents, _)) = previous.filter(|last| last.2 == file) else {
            return;
        };
        let advance = i64::from(number.wrapping_sub(last_number) as i32);
        if advance < -MAX_LATENESS || (advance < 0 && number <= 1) {
            self.restarts += 1;
            return;
        }
        let missing = last_contents.steps(contents).map(|step| advance - step);
        self.steps += 1;
        for (convention, missing) in missing.into_iter().enumerate() {
            self.in_turn[convention] += u64::from(missing == 0);
            self.missing[convention] += missing;
        }
        if let Some(now) = now.filter(|_| advance > 1 && !missing.contains(&0)) {
            let before = before.unwrap_or(now);
            self.gaps.push(Gap { from: before.min(now), to: before.max(now), missing });
        }
        if self.gaps.len() == MAX_GAPS {
            self.gaps = Vec::from_iter(self.gaps.chunks_exact(2).map(|two| Gap {
                from: two[0].from.min(two[1].from),
                to: two[0].to.max(two[1].to),
                missing: std::array::from_fn(|n| two[0].missing[n] + two[1].missing[n]),
            }));
        }
    }

    /// The one that most messages follow, and of those the one by which least is lost.
    fn convention(&self) -> usize {
        let merit = |&n: &usize| (self.in_turn[n], self.missing[n] >= 0, -self.missing[n].abs());
        let is_likely = |&n: &usize| n != WITH_TEMPLATES || self.in_turn[n] > 0;
        (0..CONVENTIONS).filter(is_likely).max_by_key(merit).unwrap_or(0)
    }

    fn loss(&self) -> Loss {
        let convention = self.convention();
        let (received, in_turn) = (self.received[convention] as f64, self.in_turn[convention]);
        let is_certain = in_turn >= 2 && in_turn as f64 >= MIN_SHARE_IN_TURN * self.steps as f64;
        // A raw file may interleave the messages of several exporters, which then seem to restart.
        if self.restarts > 1 + self.steps / 100
            || !(is_certain || self.steps >= MIN_TELLING_MESSAGES)
        {
            return Loss { received, is_certain: true, ..Loss::default() };
        }
        let length = self.extent.map_or(0.0, |(first, last)| seconds(last.saturating_sub(first)));
        let usual_rate = received / length.max(1.0);
        let (gaps, restarts): (Vec<_>, Vec<_>) = (self.gaps.iter())
            .map(|gap| (gap.from, gap.to, gap.missing[convention] as f64))
            .filter(|&(.., missing)| missing > 0.0)
            .partition(|&(from, to, missing)| {
                missing
                    <= MAX_SURGE * usual_rate * (seconds(to.saturating_sub(from)) + SURGE_SECONDS)
            });
        let skipped: f64 = restarts.iter().map(|&(.., missing)| missing).sum();
        let missing = (self.missing[convention] as f64 - skipped).max(0.0);
        Loss { missing, received, gaps, is_certain: is_certain || missing == 0.0 }
    }
}

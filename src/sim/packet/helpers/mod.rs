//! Threads for flows that end. One thread keeps the links, starts and reports all flows, and hands
//! connections over to helpers. Their access delays let a helper answer a little later than the links
//! ask, so that neither waits. A connection does the same on any thread, so the tables are those of one.

mod thread;

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Builder, Scope, ScopedJoinHandle};
use std::time::Duration;

pub(super) use thread::Remains;
use thread::{Parcel, receive, serve};

use super::event::Event;
use super::simulation::Simulation;
use crate::base::error::{Error, Result};
use crate::base::units::{Instant, Span};
use crate::model::scenario::Scenario;

/// So many parcels go out within the lookahead, so a helper may be nearly as many behind.
const PARCELS_PER_LOOKAHEAD: u64 = 4;
/// Helpers begin after so many events, and only if a parcel would then hold so many.
const MIN_EVENTS: u64 = 200_000;
const MIN_EVENTS_PER_PARCEL: u64 = 128;
/// With less, a quiet run would spend its time on mail.
const MIN_LOOKAHEAD: Span = Span(100_000_000);
/// The least size of a flow that is handed over doubles after this much more waiting for helpers than by them.
const WAIT_PER_DOUBLING: Duration = Duration::from_millis(20);
/// As powers of two, in bytes.
const FIRST_SIZE_BITS: f64 = 13.0;
const SIZE_BITS: [f64; 2] = [8.0, 32.0];

pub(super) struct Helpers {
    channels: Vec<Channel>,
    /// Whether they are used even where that does not pay.
    is_forced: bool,
    /// When the last mail went out.
    posted_at: Instant,
    spare: Vec<Parcel>,
    /// The packets that have come from them.
    pub packets: u64,
}

struct Channel {
    outbox: Sender<Parcel>,
    inbox: Receiver<Parcel>,
    unanswered: usize,
    /// All its packets before this are in `answers`. Each of those has how many have been taken.
    known_until: Instant,
    answers: VecDeque<(Parcel, usize)>,
    quiet_until: Instant,
}

pub(super) type Handles<'scope> = Vec<ScopedJoinHandle<'scope, Option<Remains>>>;

impl Helpers {
    /// The threads end when it is dropped.
    pub fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        scenario: &'scope Scenario,
        run: &mut Simulation<'_>,
        count: usize,
        is_forced: bool,
    ) -> Result<(Self, Handles<'scope>)> {
        let (mut channels, mut handles) = (Vec::new(), Vec::new());
        for helper in 0..count {
            let ((outbox, mail), (answers, inbox)) = (channel(), channel());
            let handle =
                Builder::new().spawn_scoped(scope, move || serve(helper, scenario, mail, answers));
            handles.push(handle.map_err(Error::starting_threads)?);
            let (known_until, quiet_until) = (Instant::NEVER, Instant::NEVER);
            channels.push(Channel {
                outbox,
                inbox,
                unanswered: 0,
                known_until,
                answers: VecDeque::new(),
                quiet_until,
            });
        }
        let handover = &mut run.hosts.handover;
        handover.mail.resize_with(count, Default::default);
        handover.reports.resize_with(count, Default::default);
        handover.min_size_bits = if is_forced { SIZE_BITS[0] } else { FIRST_SIZE_BITS };
        Ok((
            Self { channels, is_forced, posted_at: Instant::START, spare: Vec::new(), packets: 0 },
            handles,
        ))
    }

    /// Returns how far the links may run from `now`.
    pub fn wait_past(&mut self, run: &mut Simulation<'_>, now: Instant) -> Result<Instant> {
        let Some(lookahead) = run.hosts.handover.min_access else { return Ok(Instant::NEVER) };
        let mut limit = self.next_post(lookahead);
        for (helper, channel) in self.channels.iter_mut().enumerate() {
            while channel.known_until <= now {
                let lost = || {
                    Error::new("a thread of the run has ended").remedy("run it with --threads 1")
                };
                let (mut parcel, waited) = receive(&channel.inbox).ok_or_else(lost)?;
                parcel.fault.take().map_or(Ok(()), Err)?;
                let handover = &mut run.hosts.handover;
                let surplus =
                    waited.as_secs_f64() - parcel.waited.min(WAIT_PER_DOUBLING / 16).as_secs_f64();
                let size_bits = handover.min_size_bits
                    + surplus.min(WAIT_PER_DOUBLING.as_secs_f64() / 16.0)
                        / WAIT_PER_DOUBLING.as_secs_f64();
                if !self.is_forced {
                    handover.min_size_bits = size_bits.clamp(SIZE_BITS[0], SIZE_BITS[1]);
                }
                for (task, report) in parcel.endings.drain(..) {
                    run.cx.events.push(task);
                    handover.reports[helper].push_back(report);
                }
                (channel.known_until, channel.quiet_until) =
                    (parcel.now + lookahead, parcel.quiet_until);
                channel.unanswered -= 1;
                self.packets += parcel.packets.len() as u64;
                channel.answers.push_back((parcel, 0));
            }
            limit = limit.min(channel.known_until);
        }
        Ok(limit)
    }

    fn next_post(&self, lookahead: Span) -> Instant {
        self.posted_at + Span(lookahead.0 / PARCELS_PER_LOOKAHEAD)
    }

    /// Hands over their packets before `end`, in runs that are each in order.
    pub fn take_packets(&mut self, end: Instant, mut take: impl FnMut(&[Event])) {
        for Channel { answers, .. } in &mut self.channels {
            while let Some((parcel, taken)) = answers.front_mut() {
                let rest = &parcel.packets[*taken..];
                let is_whole = rest.last().is_none_or(|last| last.time < end);
                let count = if is_whole {
                    rest.len()
                } else {
                    rest.partition_point(|packet| packet.time < end)
                };
                take(&rest[..count]);
                *taken += count;
                if !is_whole {
                    break;
                }
                parcel.packets.clear();
                self.spare.extend(answers.pop_front().map(|(parcel, _)| parcel));
            }
        }
    }

    /// After each window, when the run has had so many `events`, which now come about `spacing` apart.
    pub fn post(&mut self, run: &mut Simulation<'_>, now: Instant, events: u64, spacing: Span) {
        let handover = &mut run.hosts.handover;
        let Some(lookahead) = handover.min_access else {
            if self.is_forced || events >= MIN_EVENTS {
                let needed = if self.is_forced {
                    0
                } else {
                    spacing.0.saturating_mul(MIN_EVENTS_PER_PARCEL * PARCELS_PER_LOOKAHEAD)
                };
                handover.min_access =
                    choose_lookahead(&handover.recent_accesses, MIN_LOOKAHEAD.max(Span(needed)));
                let known_until =
                    handover.min_access.map_or(Instant::NEVER, |lookahead| now + lookahead);
                self.channels.iter_mut().for_each(|channel| channel.known_until = known_until);
                self.posted_at = now;
            }
            return;
        };
        handover.end_batch(now);
        if now < self.next_post(lookahead) && now < run.cx.timeline.end {
            return;
        }
        self.posted_at = now;
        let mail = handover.mail.iter_mut().zip(&mut handover.deliveries[1..]);
        for (channel, (mail, deliveries)) in self.channels.iter_mut().zip(mail) {
            if mail.is_empty() && channel.unanswered == 0 && channel.quiet_until >= now + lookahead
            {
                channel.known_until = now + lookahead;
                continue;
            }
            let mut parcel = Parcel { now, lookahead, ..self.spare.pop().unwrap_or_default() };
            std::mem::swap(&mut parcel.mail, mail);
            std::mem::swap(&mut parcel.deliveries, deliveries);
            // If the thread has ended, the wait for its answer says so.
            drop(channel.outbox.send(parcel));
            channel.unanswered += 1;
        }
    }

    /// Waits for the last answers, which can only bring a fault.
    pub fn finish(self) -> Result<()> {
        let answers =
            self.channels.iter().flat_map(|channel| channel.inbox.iter().take(channel.unanswered));
        answers.filter_map(|parcel| parcel.fault).last().map_or(Ok(()), Err)
    }
}

/// As long as all the recent flows allow, or else what is `needed`, if most allow that.
fn choose_lookahead(accesses: &VecDeque<Span>, needed: Span) -> Option<Span> {
    let long_enough = accesses.iter().copied().filter(|&access| access >= needed);
    long_enough.clone().min().filter(|_| 2 * long_enough.count() > accesses.len())
}

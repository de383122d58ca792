//! The packets of several captures, merged in time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use super::frames::BATCH;
use super::packet::{Packet, Piece};
use super::{Capture, CaptureScan, Frame, KeptFrame, Open};
use crate::base::error::Result;
use crate::model::flow::TCP;
use crate::trace::TraceOptions;
use crate::trace::ends::tcp_flag::{ACK, SYN};
use crate::trace::read_stats::ReadStats;
use crate::trace::source::Source;

/// A capture that awaits its turn. Thousands of rotated files cannot all be open at once.
pub(in crate::trace) struct Queued {
    first_time: i64,
    path: PathBuf,
    reopen: Open,
    open: Option<Box<dyn Capture>>,
    /// Read, but later than another capture's next packet.
    head: Option<Packet>,
}

impl Queued {
    /// A file that `may_close` is opened again when its time comes.
    pub fn new(
        capture: Box<dyn Capture>,
        scan: CaptureScan,
        reopen: Open,
        may_close: bool,
    ) -> Self {
        let path = capture.path().to_owned();
        let open = (!(may_close && path.is_file())).then_some(capture);
        Self { first_time: scan.first_time.unwrap_or(i64::MIN), path, reopen, open, head: None }
    }

    fn resume(&mut self, options: &TraceOptions) -> Result<Box<dyn Capture>> {
        self.open.take().map_or_else(|| (self.reopen)(Source::open(&self.path, options)?), Ok)
    }
}

/// Packets with one timestamp are put in order so many at a time.
const MAX_TIED_PACKETS: usize = 65_536;

pub(in crate::trace) fn each_packet(
    mut captures: Vec<Queued>,
    options: &TraceOptions,
    stats: &mut ReadStats,
    mut take: impl FnMut(&[Packet], &mut ReadStats) -> Result<()>,
) -> Result<()> {
    let first_times = captures.iter().map(|queued| queued.first_time);
    let mut queue: BinaryHeap<_> = first_times.zip(0usize..).map(Reverse).collect();
    let mut tied = Vec::new();
    while let Some(Reverse((now, index))) = queue.pop() {
        let queued = &mut captures[index];
        let mut capture = queued.resume(options)?;
        let next = queue.peek().map_or(i64::MAX, |Reverse((time, _))| *time);
        let is_tied = next == now || !tied.is_empty();
        let mut take_or_hold = |packets: &[Packet], stats: &mut ReadStats| {
            if !is_tied {
                return take(packets, stats);
            }
            tied.extend_from_slice(packets);
            let is_full = tied.len() >= MAX_TIED_PACKETS;
            if is_full { release(&mut tied, stats, &mut take) } else { Ok(()) }
        };
        take_or_hold(queued.head.as_slice(), stats)?;
        let limit = if is_tied { now } else { next - 1 };
        queued.head =
            capture.packets_until(limit, index as u16, options, stats, &mut take_or_hold)?;
        if next != now {
            release(&mut tied, stats, &mut take)?;
        }
        if let Some(packet) = &queued.head {
            queue.push(Reverse((packet.time, index)));
            queued.open = Some(capture);
        }
    }
    Ok(())
}

/// Likewise their frames, each with the number of its capture. What is skipped has been counted before.
pub(super) fn each_frame(
    mut captures: Vec<Queued>,
    options: &TraceOptions,
    mut take: impl FnMut(&Frame<'_>, u16) -> Result<()>,
) -> Result<()> {
    let first_times = captures.iter().map(|queued| queued.first_time);
    let mut queue: BinaryHeap<_> = first_times.zip(0usize..).map(Reverse).collect();
    let mut heads = Vec::from_iter(captures.iter().map(|_| None::<KeptFrame>));
    let mut stats = ReadStats::default();
    while let Some(Reverse((_, index))) = queue.pop() {
        let (mut capture, file) = (captures[index].resume(options)?, index as u16);
        heads[index].take().map_or(Ok(()), |head| take(&head.frame(), file))?;
        let limit = queue.peek().map_or(i64::MAX, |Reverse((time, _))| *time);
        heads[index] =
            capture.frames_until(limit, &mut stats, &mut |frame, _| take(frame, file))?;
        if let Some(time) = heads[index].as_ref().and_then(|head| head.frame().time) {
            queue.push(Reverse((time, index)));
            captures[index].open = Some(capture);
        }
    }
    Ok(())
}

/// With a file for each direction, a timestamp does not say whether a reply came before its request.
/// TCP's numbers do: the sum of a segment's sequence and ACK numbers grows from cause to effect.
fn release(
    tied: &mut Vec<Packet>,
    stats: &mut ReadStats,
    take: &mut impl FnMut(&[Packet], &mut ReadStats) -> Result<()>,
) -> Result<()> {
    let connection = |packet: &Packet| (packet.time, packet.ends.canonical().0);
    tied.sort_by_key(connection);
    for packets in tied.chunk_by_mut(|one, other| connection(one) == connection(other)) {
        let progress = |packet: &Packet| packet.seq.wrapping_add(packet.ack);
        let is_whole_segment =
            |packet: &Packet| packet.ends.protocol == TCP && packet.piece == Piece::Whole;
        let Some(base) = packets.iter().find(|packet| packet.flags & ACK != 0).map(progress) else {
            continue;
        };
        if packets.iter().all(is_whole_segment) {
            packets.sort_by_key(|packet| match packet.flags & (SYN | ACK) {
                SYN => (i32::MIN, false),
                ACK => (progress(packet).wrapping_sub(base) as i32, packet.payload_bytes > 0),
                0 => (i32::MAX, false),
                _ => (i32::MIN, true),
            });
        }
    }
    let outcome = tied.chunks(BATCH).try_for_each(|batch| take(batch, stats));
    tied.clear();
    outcome
}

//! The packets of several captures, merged in time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use super::packet::{Ip, Packet};
use super::{Capture, Survey};
use crate::error::Result;
use crate::trace::TraceOptions;
use crate::trace::format::Format;
use crate::trace::source::Source;
use crate::trace::tally::{Skip, Tally};

/// A capture that awaits its turn. Thousands of rotated files cannot all be open at once.
pub(in crate::trace) struct Queued {
    first_time: i64,
    path: PathBuf,
    format: Format,
    open: Option<Box<Capture>>,
    /// Read, but later than another capture's next packet.
    head: Option<Packet>,
}

impl Capture {
    /// A file that `may_close` is opened again when its time comes.
    pub(in crate::trace) fn queue(self, survey: Survey, format: Format, may_close: bool) -> Queued {
        let path = self.source.path().to_owned();
        let open = (!(may_close && path.is_file())).then(|| Box::new(self));
        Queued { first_time: survey.first_time.unwrap_or(i64::MIN), path, format, open, head: None }
    }
}

pub(in crate::trace) fn each_packet(
    mut captures: Vec<Queued>,
    options: &TraceOptions,
    tally: &mut Tally,
    mut take: impl FnMut(&Packet, &mut Tally) -> Result<()>,
) -> Result<()> {
    let mut queue: BinaryHeap<_> = captures
        .iter()
        .enumerate()
        .map(|(index, queued)| Reverse((queued.first_time, index)))
        .collect();
    while let Some(Reverse((_, index))) = queue.pop() {
        let queued = &mut captures[index];
        let mut capture = match queued.open.take() {
            Some(capture) => capture,
            None => Box::new(Capture::open(Source::open(&queued.path, options)?, queued.format)?),
        };
        if let Some(packet) = &queued.head {
            take(packet, tally)?;
        }
        let limit = queue.peek().map_or(i64::MAX, |Reverse((time, _))| *time);
        queued.head = capture.find_frame(tally, |frame, tally| {
            tally.capture.packets += 1;
            let decoded = Ip::outermost(frame).and_then(|ip| {
                tally.capture.ip_packets += 1;
                tally.capture.ip_bytes += u64::from(ip.total_bytes);
                ip.decode(&options.tunnels)
            });
            match decoded {
                Ok(_) if frame.time.is_none() => tally.skip(Skip::UndatedPacket),
                Ok((packet, _)) if packet.time > limit => return Ok(Some(packet)),
                Ok((packet, _)) => take(&packet, tally)?,
                Err(reason) => tally.skip(reason),
            }
            Ok(None)
        })?;
        if let Some(packet) = &queued.head {
            queue.push(Reverse((packet.time, index)));
            queued.open = Some(capture);
        }
    }
    Ok(())
}

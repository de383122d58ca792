//! The packet engine: every packet of every flow, on every link that it crosses.

mod buckets;
mod calendar;
mod datagram_hosts;
mod event;
mod flow_meter;
mod flows;
mod link;
mod link_meter;
mod port;
mod routes;
mod slab;
mod tcp_hosts;
#[cfg(test)]
mod tests;
mod timeline;

use std::sync::Arc;

use calendar::Calendar;
use event::{Event, Slot, Stamp, Task};
use flow_meter::FlowMeters;
use flows::Transfer;
use link::Link;
use link_meter::LinkMeter;
use routes::Routes;
use slab::Slab;
use tcp_hosts::{ReceivingEnd, Reply, SendingEnd};
use timeline::Timeline;

use super::Observer;
use crate::error::Result;
use crate::outcome::{Outcome, Work};
use crate::random::{Purpose, Seed};
use crate::transport::classic::Rules;
use crate::transport::{Kind, SackBlocks, Segment};
use crate::units::Instant;
use crate::workload::{Placed, Workload};

/// The state of one run. A transfer is one direction of a flow; `senders`, `receivers` and
/// `transfers` are indexed by its slot.
struct Run<'a> {
    timeline: Timeline,
    calendar: Calendar,
    routes: Routes,
    links: Vec<Link>,
    rules: Vec<Rules>,
    senders: Vec<SendingEnd>,
    receivers: Vec<ReceivingEnd>,
    transfers: Vec<Transfer>,
    vacant: Vec<Slot>,
    /// The contents of those on their way.
    selective_acks: Slab<(u32, SackBlocks)>,
    opened_transfers: u64,
    meters: FlowMeters,
    work: Work,
    seed: Seed,
    replica: u32,
    group_names: Vec<Arc<str>>,
    observer: &'a mut dyn Observer,
}

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    let scenario = workload.scenario;
    let mut run = Run::new(workload, observer);
    let timeline = run.timeline;
    let mut link_meters: Vec<LinkMeter> = run.links.iter().map(|_| LinkMeter::default()).collect();
    let mut upcoming = workload.next()?;
    let mut is_warming_up = true;
    for interval in 0..timeline.intervals {
        if is_warming_up && timeline.warmup < timeline.end_of(interval) {
            is_warming_up = false;
            run.advance(timeline.warmup, &mut upcoming, workload)?;
            run.meters.end_warmup();
            link_meters
                .iter_mut()
                .zip(&mut run.links)
                .for_each(|(meter, link)| meter.end_warmup(link, &timeline));
        }
        run.advance(timeline.end_of(interval), &mut upcoming, workload)?;
        run.meters.end_interval(interval);
        link_meters
            .iter_mut()
            .zip(&mut run.links)
            .for_each(|(meter, link)| meter.end_interval(link, &timeline, interval));
        run.observer.progressed((interval + 1) as f64 / timeline.intervals as f64);
    }
    // Flows that start at the very end are reported too, as unfinished.
    while let Some(flow) = upcoming {
        run.start_flow(flow, timeline.end)?;
        upcoming = workload.next()?;
    }
    for slot in 0..run.transfers.len() as Slot {
        run.close_flow(slot, None)?;
    }

    let work = Work {
        link_transmissions: link_meters.iter().map(LinkMeter::packets_sent).sum(),
        ..run.work
    };
    let mut subjects: Vec<_> = (scenario.hops().zip(link_meters).zip(&mut run.links))
        .map(|((hop, meter), link)| {
            meter.finish(
                scenario.hop_name(hop),
                scenario.links[hop.link()].capacity,
                link,
                &timeline,
            )
        })
        .collect();
    subjects.extend(run.meters.finish(run.group_names.iter().map(|name| &**name)));
    Ok((Outcome { times: timeline.interval_starts(), subjects }, work))
}

impl<'a> Run<'a> {
    fn new(workload: &Workload<'_>, observer: &'a mut dyn Observer) -> Self {
        let (scenario, seed) = (workload.scenario, workload.seed);
        let timeline = Timeline::new(scenario);
        let link = |hop: crate::topology::Hop| {
            let random = seed.stream(Purpose::Queue, hop.0.into());
            Link::new(
                &scenario.links[hop.link()],
                scenario.tcp.packet_size(),
                timeline.clock,
                random,
            )
        };
        Self {
            timeline,
            calendar: Calendar::new(),
            routes: Routes::new(workload.routes()),
            links: scenario.hops().map(link).collect(),
            rules: workload
                .tcp_settings()
                .map(|settings| Rules::new(settings, timeline.clock))
                .collect(),
            senders: Vec::new(),
            receivers: Vec::new(),
            transfers: Vec::new(),
            vacant: Vec::new(),
            selective_acks: Slab::default(),
            opened_transfers: 0,
            meters: FlowMeters::new(scenario.groups.len(), timeline),
            work: Work::default(),
            seed,
            replica: scenario.replica(),
            group_names: workload.group_names(),
            observer,
        }
    }

    /// Runs all that comes before `limit`. A flow starts ahead of the events at its instant.
    fn advance(
        &mut self,
        limit: Instant,
        upcoming: &mut Option<Placed>,
        workload: &mut Workload<'_>,
    ) -> Result<()> {
        loop {
            let start = upcoming
                .as_ref()
                .map_or(Instant::NEVER, |flow| self.timeline.clock.instant(flow.start));
            self.run_events(start.min(limit))?;
            let Some(flow) = upcoming.take_if(|_| start < limit) else { return Ok(()) };
            self.start_flow(flow, start)?;
            *upcoming = workload.next()?;
        }
    }

    #[inline(never)]
    fn run_events(&mut self, limit: Instant) -> Result<()> {
        self.calendar.open_until(limit);
        while let Some(event) = self.calendar.pop() {
            match event.task() {
                None => self.arrive(event),
                Some(task) => self.perform(task, event.time, event.stamp, event.slot)?,
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn perform(&mut self, task: Task, now: Instant, stamp: Stamp, slot: Slot) -> Result<()> {
        match task {
            Task::WakeSender => self.wake_sender(slot, stamp, now),
            Task::WakeReceiver => self.wake_receiver(slot, stamp, now),
            Task::SendDatagram => self.send_datagram(slot, now),
            Task::Finish => self.close_flow(slot, Some(now))?,
            Task::Stop => self.stop_flow(slot, now),
        }
        Ok(())
    }

    #[inline(always)]
    fn arrive(&mut self, event: Event) {
        let Event { time: now, stamp, slot, step, segment } = event;
        let routes::Step { hop, is_last } = self.routes.step(step);
        match self.links[hop.index()].offer(now, segment.size().into()) {
            Some(exit) if !is_last => {
                self.calendar.push(Event { time: exit, step: step + 1, ..event })
            }
            Some(exit) if segment.is(Kind::Data) => self.reach_receiver(slot, stamp, exit, segment),
            Some(exit) if segment.is(Kind::Ack) => {
                self.reach_sender(slot, stamp, exit, Reply::Ack(segment.number(), &[]))
            }
            exit => self.leave_otherwise(now, stamp, slot, exit, segment),
        }
    }

    /// The rarer ways out of the network: a drop, or a packet that is neither data nor a plain ACK.
    #[inline(never)]
    fn leave_otherwise(
        &mut self,
        now: Instant,
        stamp: Stamp,
        slot: Slot,
        exit: Option<Instant>,
        segment: Segment,
    ) {
        let sack =
            segment.is(Kind::SelectiveAck).then(|| self.selective_acks.remove(segment.number()));
        match (exit, sack) {
            (None, _) if segment.is(Kind::Datagram) => self.settle_datagram(slot, now),
            (None, _) => {}
            (Some(exit), Some((ack, blocks))) => {
                self.reach_sender(slot, stamp, exit, Reply::Ack(ack, blocks.as_slice()))
            }
            (Some(exit), None) if segment.is(Kind::Syn) => {
                self.reach_receiver(slot, stamp, exit, segment)
            }
            (Some(exit), None) if segment.is(Kind::SynAck) => {
                self.reach_sender(slot, stamp, exit, Reply::SynAck)
            }
            (Some(exit), None) => self.receive_datagram(slot, exit, segment.size()),
        }
    }
}

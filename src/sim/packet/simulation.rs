//! The inner loop: hands each event to the link or the host that it is for.

use super::context::Context;
use super::event::{Event, Slot, Stamp, Task};
use super::hosts::Hosts;
use super::network::routes::OtherStep;
use super::network::{Network, Passage};
use super::prefetching::prefetch_next_few;
use super::undo::UndoLog;
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::scenario::LinkState;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::Observer;
use crate::sim::links::LinkMeter;
use crate::sim::workload::Workload;

pub(super) struct Simulation<'a> {
    pub hosts: Hosts,
    pub cx: Context<'a>,
    /// Kept while events may have to be taken back.
    pub log: UndoLog,
    /// Room for the packets that a scheduled link drops.
    dropped: Vec<Event>,
}

impl<'a> Simulation<'a> {
    pub fn new(
        workload: &Workload<'a>,
        network: Network<'a>,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let cx = Context::new(workload, network, observer);
        let hosts = Hosts::new(workload, cx.timeline.clock);
        Self { hosts, cx, log: UndoLog::default(), dropped: Vec::new() }
    }

    pub fn run_events(&mut self, limit: Instant) -> Result<()> {
        self.cx.events.open_until(limit);
        if self.cx.network.compact.is_some() {
            self.run_compact_events()?
        } else {
            self.run_events_on_links()?
        }
        self.check_memory()
    }

    /// After the event queue has come to a stop.
    #[inline]
    pub fn check_memory(&mut self) -> Result<()> {
        let now = self.cx.events.time();
        if self.cx.events.is_out_of_memory() {
            return Err(self.hosts.give_up(&mut self.cx, now));
        }
        Ok(())
    }

    #[inline(never)]
    fn run_events_on_links(&mut self) -> Result<()> {
        while let Some(event) = self.cx.events.pop() {
            self.handle(event)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn run_compact_events(&mut self) -> Result<()> {
        while let Some(event) = self.cx.events.pop() {
            self.handle_compact(event)?.into_iter().for_each(|next| self.cx.events.push(next));
        }
        Ok(())
    }

    #[inline(always)]
    pub fn handle(&mut self, event: Event) -> Result<()> {
        let Event { time, stamp, slot, step, segment } = event;
        let Some(plain) = self.cx.network.routes.plain_step(step) else {
            return self.handle_otherwise(time, stamp, slot, step, segment);
        };
        if let Some(passage) = self.cx.network.cross_fifo::<true>(event, plain) {
            self.follow(passage);
        }
        Ok(())
    }

    /// In a generated network. Returns a packet that goes on to another link.
    #[inline(always)]
    pub fn handle_compact(&mut self, event: Event) -> Result<Option<Event>> {
        let Event { time, stamp, slot, step, segment } = event;
        if event.task().is_some() {
            return self.handle_otherwise(time, stamp, slot, step, segment).map(|()| None);
        }
        if self.cx.events.has_new_few() {
            prefetch_next_few(&self.hosts, &self.cx);
        }
        let Some(links) = &mut self.cx.network.compact else { return Ok(None) };
        match links.cross(event) {
            Passage::Onward(next) => return Ok(Some(next)),
            passage => self.follow(passage),
        }
        Ok(None)
    }

    #[inline(always)]
    fn follow(&mut self, passage: Passage) {
        match passage {
            Passage::Onward(packet) => self.cx.events.push(packet),
            Passage::Delivered(packet) => self.hosts.deliver(&mut self.cx, packet),
            Passage::Dropped(Event { time, slot, segment, .. }) => {
                self.hosts.lose(&mut self.cx, time, slot, segment)
            }
        }
    }

    /// Takes the fields apart, so that the usual path need not put the event in memory for it.
    #[inline(never)]
    pub fn handle_otherwise(
        &mut self,
        time: Instant,
        stamp: Stamp,
        slot: Slot,
        step: u32,
        segment: Segment,
    ) -> Result<()> {
        let event = Event { time, stamp, slot, step, segment };
        match event.task() {
            Some(Task::FreeLink) => self.serve_link(DirectedLinkId(slot), time, None),
            Some(task) => self.hosts.perform(&mut self.cx, task, &event)?,
            None => match self.cx.network.routes.other_step(step) {
                OtherStep::Link(step) => {
                    let Context { tap, network, .. } = &mut self.cx;
                    tap.iter_mut()
                        .for_each(|tap| tap.on_arrival(&event, step.hop, &network.selective_acks));
                    match network.cross_fifo::<false>(event, step) {
                        Some(passage) => {
                            tap.iter_mut().for_each(|tap| tap.on_passage(&passage));
                            self.follow(passage)
                        }
                        None => self.serve_link(step.hop, time, Some(event)),
                    }
                    if let Some(tap) = &mut self.cx.tap {
                        tap.flush(self.cx.recorder.reporter.observer, false)?;
                    }
                }
                OtherStep::Enter { home, is_back } => {
                    let step = self.cx.network.first_step(&event, home, is_back);
                    self.handle_otherwise(time, stamp, slot, step, segment)?
                }
                OtherStep::Exit => self.follow(Passage::Delivered(event)),
            },
        }
        Ok(())
    }

    /// For a packet that arrives at a scheduled link or, without one, for the link falling free.
    #[inline(never)]
    fn serve_link(&mut self, hop: DirectedLinkId, now: Instant, arrival: Option<Event>) {
        let Self { hosts, cx, log, dropped } = self;
        let sent = cx.network.serve(hop, now, arrival, &mut cx.events, dropped);
        if let Some(tap) = &mut cx.tap {
            dropped
                .iter()
                .map(|&packet| Passage::Dropped(packet))
                .chain(sent)
                .for_each(|own| tap.on_passage(&own));
        }
        for Event { slot, segment, .. } in dropped.drain(..) {
            hosts.lose(cx, now, slot, segment);
        }
        match sent {
            // Only now is it known which endpoint the event touches.
            Some(Passage::Delivered(packet))
                if log.is_kept && !log.save_endpoint(hosts, cx, &packet) => {}
            Some(passage) => self.follow(passage),
            None => {}
        }
    }

    /// Ahead of the events at `now`.
    pub fn change_link(
        &mut self,
        now: Instant,
        hop: DirectedLinkId,
        state: LinkState,
        meter: &mut LinkMeter,
    ) {
        let link = &mut self.cx.network.links[hop.index()];
        for packet @ Event { slot, segment, .. } in
            link.change(now, state, self.cx.timeline.clock, meter)
        {
            self.cx.tap.iter_mut().for_each(|tap| tap.on_passage(&Passage::Dropped(packet)));
            self.hosts.lose(&mut self.cx, now, slot, segment);
        }
    }
}

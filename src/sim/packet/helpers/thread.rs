//! A helper: a thread that runs connections and no links. It answers each parcel of mail with all the
//! packets that its hosts will bring to the links within the lookahead.

use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::units::{Instant, Span};
use crate::model::outcome::FlowResult;
use crate::model::scenario::Scenario;
use crate::sim::Observer;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::packet::event::{Delivery, Event, Slot, Task};
use crate::sim::packet::hosts::handover::{Mail, slot_of};
use crate::sim::packet::hosts::linux::{LinuxHosts, Report};
use crate::sim::packet::network::Network;
use crate::sim::packet::simulation::Simulation;
use crate::sim::workload::Workload;

/// A thread that sleeps takes about as long to wake, so it first looks for so long.
const MAX_SPIN: Duration = Duration::from_micros(200);

/// It goes to a helper and back, and is then used again.
#[derive(Default)]
pub(super) struct Parcel {
    pub mail: Mail,
    pub deliveries: Vec<Delivery>,
    /// The links have done all before this, and the answer has all that comes within the `lookahead` of it.
    pub now: Instant,
    pub lookahead: Span,
    /// The answer, in order. The flows that end each have a task, and a report.
    pub packets: Vec<Event>,
    pub endings: Vec<(Event, Report)>,
    /// Without more mail, nothing happens before this.
    pub quiet_until: Instant,
    /// How long the helper waited for it.
    pub waited: Duration,
    pub fault: Option<Error>,
}

/// What a helper has at the end.
pub(in crate::sim::packet) struct Remains {
    pub hosts: LinuxHosts,
    pub meters: FlowMeters,
}

/// Flows are reported by the thread of the links.
struct Unheard;

impl Observer for Unheard {
    fn flow_ended(&mut self, _: FlowResult) -> Result<()> {
        Ok(())
    }
}

/// Until the mail stops.
pub(super) fn serve(
    helper: usize,
    scenario: &Scenario,
    inbox: Receiver<Parcel>,
    outbox: Sender<Parcel>,
) -> Option<Remains> {
    // Most runs never need it.
    let mut next = Some((inbox.recv().ok()?, Duration::ZERO));
    let (workload, mut observer) = (Workload::of_trace_alone(scenario), Unheard);
    let mut run = Simulation::new(&workload, Network::new(&workload), &mut observer);
    while let Some((mut parcel, waited)) = next {
        (parcel.fault, parcel.waited) = (answer(helper, &mut run, &mut parcel).err(), waited);
        outbox.send(parcel).ok()?;
        next = receive(&inbox);
    }
    Some(Remains { hosts: run.hosts.linux, meters: run.cx.recorder.meters })
}

/// With the time that it took. `None` if the other thread has ended.
pub(super) fn receive(inbox: &Receiver<Parcel>) -> Option<(Parcel, Duration)> {
    if let Ok(parcel) = inbox.try_recv() {
        return Some((parcel, Duration::ZERO));
    }
    let began = std::time::Instant::now();
    while began.elapsed() < MAX_SPIN {
        match inbox.try_recv() {
            Ok(parcel) => return Some((parcel, began.elapsed())),
            // The other thread may be waiting for this core.
            Err(_) => std::thread::yield_now(),
        }
    }
    inbox.recv().ok().map(|parcel| (parcel, began.elapsed()))
}

fn answer(helper: usize, run: &mut Simulation<'_>, parcel: &mut Parcel) -> Result<()> {
    let (Simulation { hosts, cx, .. }, mail) = (&mut *run, &mut parcel.mail);
    for (flow, start, attached_pairs) in mail.openings.drain(..) {
        cx.network.attached_pairs = attached_pairs;
        hosts.open(cx, flow, start)?;
    }
    let mut first = 0;
    for (end, horizon) in mail.batches.drain(..) {
        hosts.deliver_all(cx, &parcel.deliveries[std::mem::replace(&mut first, end)..end], horizon);
    }
    parcel.deliveries.clear();
    for (slot, segment) in mail.drops.drain(..) {
        hosts.linux.lose(cx, slot, segment);
    }
    cx.events.lookahead_bits = parcel.lookahead.0.checked_ilog2();
    cx.events.open_until((parcel.now + parcel.lookahead).min(cx.timeline.end));
    while let Some(event) = cx.events.pop() {
        match event.task() {
            None if cx.events.makes_room_in(&mut parcel.packets, 1) => {
                parcel.packets.push(Event { slot: slot_of(helper, event.slot), ..event })
            }
            None => {}
            Some(Task::WakeEnd) => hosts.linux.wake_end(cx, &event, parcel.now),
            Some(_) => {
                let task =
                    Event::of_task(event.time, event.stamp, helper as Slot, Task::TakeReport);
                let report = hosts.linux.finish_connection(cx, event.slot, Some(event.time))?;
                parcel.endings.extend(report.map(|report| (task, report)));
            }
        }
    }
    parcel.quiet_until = cx.events.next_time();
    run.check_memory()
}

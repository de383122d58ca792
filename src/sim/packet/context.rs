//! All that the hosts act on: the event queue, the network, the recorder, and the applications above them.

use super::calendar::CalendarQueue;
use super::event::{Event, Stamp, Task};
use super::lookahead::Lookahead;
use super::network::Network;
use super::port::Port;
use super::tap::Tap;
use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::model::outcome::Work;
use crate::sim::Observer;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::ledger::{Ending, Reporter};
use crate::sim::timeline::Timeline;
use crate::sim::workload::{Farms, PlacedFlow, UserPopulation, Workload};

/// It is one value, so that a packet's handler needs one pointer to reach it all.
pub(super) struct Context<'a> {
    pub timeline: Timeline,
    pub events: CalendarQueue,
    pub lookahead: Lookahead,
    pub network: Network<'a>,
    pub recorder: Recorder<'a>,
    pub farms: Farms<'a>,
    pub users: UserPopulation<'a>,
    /// While a link is captured.
    pub tap: Option<Box<Tap<'a>>>,
    stamp_of_users: Stamp,
}

/// What is measured of flows. The links count for themselves.
pub(super) struct Recorder<'a> {
    pub meters: FlowMeters,
    pub work: Work,
    pub reporter: Reporter<'a>,
}

impl<'a> Context<'a> {
    pub fn new(
        workload: &Workload<'a>,
        network: Network<'a>,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let timeline = Timeline::new(workload);
        Self {
            timeline,
            events: CalendarQueue::default(),
            lookahead: Lookahead::default(),
            network,
            recorder: Recorder {
                meters: FlowMeters::new(workload.scenario, timeline),
                work: Work::default(),
                reporter: Reporter::new(workload, observer),
            },
            users: UserPopulation::new(workload),
            farms: Farms::new(workload, timeline.intervals),
            tap: Tap::new(workload, timeline.clock),
            stamp_of_users: Stamp::FIRST_OF_USERS,
        }
    }

    /// The ports of the opener and the responder or, if `is_swapped`, the other way round.
    pub fn attach(&mut self, flow: &PlacedFlow, config: u32, is_swapped: bool) -> [Port; 2] {
        let (source, mut steps) = self.network.attach_pair(flow.home);
        if is_swapped != flow.is_reversed {
            steps.reverse();
        }
        let access = self.access_of(flow);
        [0, 1].map(|side| Port::new(source + side, access, steps[side as usize], config))
    }

    /// One way, between each of its endpoints and the links.
    #[inline]
    pub fn access_of(&self, flow: &PlacedFlow) -> Span {
        Span(self.timeline.clock.span(flow.access_rtt.0).0 / 4)
    }

    /// Until when an endpoint need not book its bytes again, if its flow is to `stop` then.
    pub fn period_end(&self, now: Instant, stop: Instant) -> Instant {
        let boundary = self.timeline.next_boundary(now);
        if now < stop { boundary.min(stop) } else { boundary }
    }

    /// For a long-lived flow, which keeps its state until the end of the run.
    pub fn stop(&mut self, flow: &Option<(PlacedFlow, Instant)>, now: Instant) {
        if let Some((flow, _)) = flow {
            self.recorder.meters.ended(flow.group, now, flow.weight);
        }
    }

    /// `finish` is `None` if the run ended first.
    #[inline]
    pub fn report(
        &mut self,
        flow: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        self.recorder.work.delivered_bytes += ending.ledger.delivered_bytes;
        self.tap.iter_mut().for_each(|tap| tap.on_end(flow, finish));
        if let Some(now) = finish {
            self.plan_next_of_user(flow, now);
        }
        self.recorder.reporter.report(&mut self.recorder.meters, flow, start, finish, ending)
    }

    /// If the flow that ends `now` is a user's.
    pub fn plan_next_of_user(&mut self, flow: &PlacedFlow, now: Instant) {
        if let Some((time, user)) = self.users.after(flow, self.timeline.clock.seconds_at(now)) {
            self.wake_user(user, self.timeline.clock.instant(time).max(now));
        }
    }

    pub fn wake_user(&mut self, user: u32, time: Instant) {
        self.events.push(Event::of_task(time, self.stamp_of_users.issue(), user, Task::WakeUser));
    }
}

//! Web users in the manner of Surge: each fetches a page, thinks, and fetches the next.

use std::sync::Arc;

use super::schedule::{self, Route};
use super::sources::Senders;
use super::{Load, PlacedFlow, Workload};
use crate::base::random::{Purpose, RandomStream, uniform};
use crate::model::scenario::{Scenario, Users};
use crate::protocol::exchange::{Exchange, Exchanges};

/// The flows of users are numbered from here, past any of a trace.
pub(crate) const FIRST_ID_OF_USERS: u64 = 1 << 52;

struct User<'a> {
    settings: &'a Users,
    group: u32,
    /// Its place in the workload's `tcp_choices`.
    tcp: u32,
    /// Its own, so that it asks for the same pages on any network.
    random: RandomStream,
    /// Of the page that it is fetching over one connection after another.
    objects_left: usize,
}

/// All who wait for one flow to end before they start the next. The sources are numbered after the users.
pub(crate) struct UserPopulation<'a> {
    scenario: &'a Scenario,
    empty_routes: Arc<[Route]>,
    users: Vec<User<'a>>,
    senders: Option<Senders<'a>>,
    flows: u64,
}

impl<'a> UserPopulation<'a> {
    pub fn new(workload: &Workload<'a>) -> Self {
        let (scenario, mut users) = (workload.scenario, Vec::new());
        for ((group, own), first_choice) in
            (0..).zip(scenario.groups.iter()).zip(&workload.first_choices)
        {
            let repeated =
                |settings: &'a Users| std::iter::repeat_n(settings, settings.batch.count as usize);
            for settings in own.users.iter().flat_map(repeated) {
                let mut random = workload.seed.stream(Purpose::Users, users.len() as u64);
                let tcp = first_choice + own.tcp.algorithm_at(uniform(&mut random)) as u32;
                users.push(User { settings, group, tcp, random, objects_left: 0 });
            }
        }
        let empty_routes = workload.empty_routes.clone();
        Self { scenario, empty_routes, users, senders: Senders::new(workload), flows: 0 }
    }

    /// When each user first asks for a page, and its number. They arrive in the midst of thinking:
    /// what is left of a pause has a shape less by 1, and with that the load is steady from the start.
    pub fn arrivals(&mut self) -> Vec<(f64, u32)> {
        let arrival = |(number, user): (u32, &mut User<'_>)| {
            let batch = user.settings.batch;
            let time = batch.start.0
                + batch.spread.0 * uniform(&mut user.random)
                + user.pause(user.settings.think_shape - 1.0);
            user.is_there(time).then_some((time, number))
        };
        let mut arrivals: Vec<_> = (0..).zip(&mut self.users).filter_map(arrival).collect();
        if let Some(senders) = &mut self.senders {
            for source in 0..senders.all.len() {
                arrivals.push((senders.first_pause(source), (self.users.len() + source) as u32));
            }
        }
        arrivals
    }

    /// If a flow that has ended `now` is a user's: when that user next asks for something, and its number.
    #[inline]
    pub fn after(&mut self, flow: &PlacedFlow, now: f64) -> Option<(f64, u32)> {
        flow.id.filter(|&id| id >= FIRST_ID_OF_USERS)?;
        if let Some(source) = self.source_of(flow.client) {
            return Some((now + self.senders.as_mut()?.pause(source), flow.client as u32));
        }
        let user = self.users.get_mut(flow.client as usize)?;
        let time =
            now + if user.objects_left > 0 { 0.0 } else { user.pause(user.settings.think_shape) };
        user.is_there(time).then_some((time, flow.client as u32))
    }

    fn source_of(&self, number: u64) -> Option<usize> {
        (number as usize).checked_sub(self.users.len())
    }

    /// If its source is impatient: the seconds between two looks at it, and the payload that each must find added.
    #[inline]
    pub fn patience_with(&self, flow: &PlacedFlow) -> Option<(f64, f64)> {
        let Senders { settings, all, .. } =
            self.senders.as_ref().filter(|_| flow.id >= Some(FIRST_ID_OF_USERS))?;
        all[self.source_of(flow.client)?]
            .is_impatient
            .then(|| (settings.patience.0, settings.patience.0 * settings.least_rate.0 / 8.0))
    }

    pub fn flow_of(&mut self, number: u32, now: f64) -> PlacedFlow {
        let mut flow = match self.source_of(number.into()).zip(self.senders.as_mut()) {
            Some((source, senders)) => senders.flow_of(source, now),
            None => self.page_of(number, now),
        };
        (flow.id, flow.client) = (Some(FIRST_ID_OF_USERS + self.flows), number.into());
        self.flows += 1;
        flow.original.ideal_fct =
            Some(schedule::lay(&flow, &self.empty_routes[flow.route as usize], |_| {}) - now);
        flow
    }

    fn page_of(&mut self, number: u32, now: f64) -> PlacedFlow {
        let User { settings, group, tcp, random, objects_left } = &mut self.users[number as usize];
        if *objects_left == 0 {
            // Geometric, from 1.
            let more = libm::log(1.0 - uniform(random)) / libm::log1p(-1.0 / settings.objects);
            *objects_left = (1 + more as usize).min(Exchange::MAX);
        }
        let count = if settings.is_persistent { *objects_left } else { 1 };
        *objects_left -= count;
        let object =
            |_| Exchange::plain([settings.request.0 as u64, settings.sizes.1.draw(random)]);
        let exchanges = Exchanges((0..count).map(object).collect());
        let (bytes, own) = (exchanges.totals(), &self.scenario.groups[*group as usize]);
        let load = Load::Transfer { bytes, max_rate: None };
        let mut flow = PlacedFlow::between(self.scenario, own.ends, now, own.rtt, load);
        (flow.own.exchanges, flow.original.bytes, flow.tcp) = (exchanges, bytes, *tcp);
        flow.spread(self.scenario, rand::Rng::next_u64(random));
        flow
    }
}

impl User<'_> {
    /// Pareto of the second kind, at the scale of its think times.
    fn pause(&mut self, shape: f64) -> f64 {
        let Users { think, think_shape, .. } = *self.settings;
        think.0
            * (think_shape - 1.0)
            * libm::expm1(-libm::log(1.0 - uniform(&mut self.random)) / shape)
    }

    fn is_there(&self, time: f64) -> bool {
        time < self.settings.batch.stop.map_or(f64::MAX, |stop| stop.0)
    }
}

//! Users who wait for their pages, and the farms of servers that answer them.

use std::sync::Arc;

use serde_json::{Value, json};

use super::Population;
use super::population::population_json;
use super::text;
use crate::base::scale::{Law, Role, Scale, Scaling};
use crate::base::units::{Delay, FlowRate, Frequency, Size, significant};
use crate::model::sizes::Sizes;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Users {
    /// How many there are, and when they are there.
    pub batch: Population,
    /// The mean pause between pages, and the shape of its Pareto tail.
    pub think: Delay,
    pub think_shape: f64,
    /// The mean number in a page.
    pub objects: f64,
    pub request: u64,
    pub sizes: SizeLaw,
    /// Whether a page's objects come over one connection.
    pub is_persistent: bool,
    /// Whether a sample keeps some users, or some requests of all. `None` leaves that to the law.
    pub keeps_users: Option<bool>,
}

/// With the text that it was read from.
#[derive(Clone, Debug)]
pub(crate) struct SizeLaw(pub String, pub Arc<Sizes>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Farm {
    pub name: String,
    pub servers: u32,
    /// The requests that a server works on at once. Others wait their turn.
    pub concurrency: u32,
    /// For one request at a time: how many it serves in a second, and at what rate it also handles their bytes.
    pub speed: Frequency,
    pub rate: Option<FlowRate>,
    /// Whether the work of a request is exponential, or always the same.
    pub is_random: bool,
    pub balancer: Balancer,
    /// Whether a user stays with the server of its first request.
    pub is_by_user: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Balancer {
    RoundRobin,
    Random,
    LeastLoaded,
}

pub(super) const BALANCERS: [(&str, Balancer); 3] = [
    ("round-robin", Balancer::RoundRobin),
    ("random", Balancer::Random),
    ("least-loaded", Balancer::LeastLoaded),
];
/// The place of each is its value.
pub(super) const SERVICES: [(&str, bool); 2] = [("fixed", false), ("exponential", true)];
pub(super) const BALANCED_BY: [(&str, bool); 2] = [("request", false), ("user", true)];
pub(super) const SAMPLES: [(&str, bool); 2] = [("requests", false), ("users", true)];

impl PartialEq for SizeLaw {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Users {
    pub fn keeps_users_under(&self, law: Law) -> bool {
        self.keeps_users.unwrap_or(law == Law::Thin)
    }

    pub(super) fn to_json(&self) -> Value {
        let Self { batch, think, think_shape, objects, request, sizes, is_persistent, keeps_users } =
            self;
        let own = json!({
            "think": text(think), "think_shape": think_shape, "objects": objects, "request": text(Size(*request as f64)),
            "sizes": sizes.0, "persistent": is_persistent, "sample": keeps_users.map(|keeps| SAMPLES[usize::from(keeps)].0),
        });
        [population_json(batch), own]
            .into_iter()
            .filter_map(|table| table.as_object().cloned())
            .flatten()
            .collect()
    }
}

impl Farm {
    pub(super) fn to_json(&self) -> Value {
        let Self { name, servers, concurrency, speed, rate, is_random, balancer, is_by_user } =
            self;
        json!({
            "name": name, "servers": servers, "concurrency": concurrency, "speed": speed.0, "rate": rate.map(text),
            "service": SERVICES[usize::from(*is_random)].0, "balancer": BALANCERS[*balancer as usize].0,
            "balance_by": BALANCED_BY[usize::from(*is_by_user)].0,
        })
    }
}

impl Scale for Users {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            batch,
            think,
            think_shape: _,
            objects: _,
            request: _,
            sizes: _,
            is_persistent: _,
            keeps_users: _,
        } = *self;
        if self.keeps_users_under(by.law) {
            let count = by.apply(Role::Total, batch.count as f64).round() as u64;
            Self { batch: Population { count, ..batch }, ..self.clone() }
        } else {
            Self { think: Delay(significant(by.undo(Role::Total, think.0), 15)), ..self.clone() }
        }
    }
}

/// The thin law leaves fewer servers, and the slow law slower ones.
impl Scale for Farm {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            name: _,
            servers,
            concurrency: _,
            speed,
            rate,
            is_random: _,
            balancer: _,
            is_by_user: _,
        } = *self;
        Self {
            servers: by.apply(Role::Occupancy, servers.into()).round() as u32,
            speed: speed.scaled(by),
            rate: rate.scaled(by),
            ..self.clone()
        }
    }
}

//! A group's `users`, and the `farm` tables.

use std::sync::Arc;

use super::read_population;
use crate::base::error::Result;
use crate::base::scale::{Role, Scaling};
use crate::base::units::{Delay, FlowRate, Frequency};
use crate::model::scenario::keys::Keys;
use crate::model::scenario::web::{BALANCED_BY, BALANCERS, SAMPLES, SERVICES, SizeLaw};
use crate::model::scenario::{Balancer, Farm, Users};
use crate::protocol::parameters::Parameters;

const USUAL_SIZES: &str = "lognormal:mean=20kB,sigma=1.3";

pub(super) fn users(keys: Keys<'_>, scaling: Scaling, growth: f64) -> Result<Users> {
    let keys = keys.allow(&[
        "count",
        "start",
        "stop",
        "spread",
        "think",
        "think_shape",
        "objects",
        "request",
        "sizes",
        "persistent",
        "sample",
    ])?;
    let (mut batch, think) = (
        read_population(&keys, None)?,
        keys.parsed("think")?.unwrap_or(Delay(scaling.apply(Role::Delay, 5.0))),
    );
    batch.count = (batch.count as f64 * growth).round() as u64;
    Ok(Users {
        batch,
        think,
        think_shape: keys.number("think_shape", 1.01..=1e6)?.unwrap_or(2.5),
        objects: keys.number("objects", 1.0..=200.0)?.unwrap_or(4.0),
        request: keys.size("request", 1..=u16::MAX)?.unwrap_or(400).into(),
        sizes: sizes(&keys, USUAL_SIZES)?,
        is_persistent: keys.flag("persistent")?.unwrap_or(true),
        keeps_users: keys.one_of("sample", &SAMPLES)?,
    })
}

pub(crate) fn sizes(keys: &Keys<'_>, usual: &str) -> Result<SizeLaw> {
    let text = keys.text("sizes")?.unwrap_or(usual);
    // A scaled scenario may be written to another folder.
    let text = match text.strip_prefix("cdf:").map(|path| keys.document().folder().join(path)) {
        Some(path) => format!("cdf:{}", std::path::absolute(&path).unwrap_or(path).display()),
        None => text.into(),
    };
    let sizes = text.parse().map_err(|error| keys.blame("sizes", error))?;
    Ok(SizeLaw(text, Arc::new(sizes)))
}

pub(crate) fn farms(top: &Keys<'_>) -> Result<Vec<Farm>> {
    let mut farms: Vec<Farm> = Vec::new();
    for keys in top.tables("farm")? {
        let keys = keys.allow(&[
            "name",
            "servers",
            "concurrency",
            "speed",
            "rate",
            "service",
            "balancer",
            "balance_by",
        ])?;
        let farm = Farm {
            name: keys.name("name", "\"www\"")?.into(),
            servers: keys.whole("servers", 1..=10_000)?.unwrap_or(1) as u32,
            concurrency: keys.whole("concurrency", 1..=100_000)?.unwrap_or(1) as u32,
            speed: Frequency(keys.required("speed", keys.number("speed", 1e-12..=1e12)?, "200")?),
            rate: keys.parsed("rate")?,
            is_random: keys.one_of("service", &SERVICES)?.unwrap_or(true),
            balancer: keys.one_of("balancer", &BALANCERS)?.unwrap_or(Balancer::RoundRobin),
            is_by_user: keys.one_of("balance_by", &BALANCED_BY)?.unwrap_or(true),
        };
        if farm.rate == Some(FlowRate(0.0)) {
            return Err(keys.refuse(
                "rate",
                "is 0",
                "give a rate such as \"1Gbps\", or leave it out",
            ));
        }
        if farms.iter().any(|earlier| earlier.name == farm.name) {
            return Err(keys.refuse(
                "name",
                "is that of an earlier farm",
                "give each farm its own name",
            ));
        }
        farms.push(farm);
    }
    Ok(farms)
}

//! A scenario as JSON, with the keys of its file.

use serde_json::{Map, Value, json};

use super::population::population_json;
use super::text;
use super::{
    Change, Engines, Farm, Generated, Group, Link, LinkKind, Scaled, Scenario, Sources, Traffic,
    Users, VERSION,
};
use crate::base::random::{Purpose, Seed};
use crate::model::filter::FilterField;
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Algorithm, TcpSettings};

impl Scenario {
    /// With a comment on each value that differs from the `original`'s.
    pub fn to_toml(&self, original: &Self) -> String {
        super::annotated::to_toml(self, original)
    }

    pub fn to_json(&self) -> Value {
        let Self {
            duration,
            warmup,
            interval,
            seed,
            reroute_after,
            tcp,
            links,
            groups,
            farms,
            sources,
            generated,
            engines,
            routing: _,
            classifier: _,
            traffic,
            nodes: _,
            scaled,
        } = self;
        let flows: Vec<_> = traffic.flows.iter().map(|path| path.to_string_lossy()).collect();
        let of_part = |part: LinkKind, json: fn(&Link) -> Value| {
            Some(Vec::from_iter(links.iter().filter(|link| link.part == part).map(json)))
                .filter(|all| !all.is_empty())
        };
        without_nulls(json!({
            "version": VERSION,
            "duration": text(duration),
            "warmup": text(warmup),
            "interval": text(interval),
            "seed": seed,
            "reroute_after": (reroute_after.0 > 0.0).then(|| text(reroute_after)),
            "scaled": scaled.map(|Scaled { law, draw }| {
                json!({
                    "alpha": draw.alpha, "law": law, "sampling": draw.sampling,
                    "slices": (draw.slices > 0).then_some(draw.slices),
                    "sample_seed": draw.seed, "replica": draw.replica,
                })
            }),
            "engine": engines.to_json(),
            "topology": generated.as_ref().map(Generated::to_json),
            "tcp": tcp_json(tcp),
            "link": of_part(LinkKind::Duplex, link_json),
            "wire": of_part(LinkKind::Wire, |wire| json!({"from": wire.from, "to": wire.to, "delay": text(wire.delay), "cost": wire.cost})),
            "router": of_part(LinkKind::Router, |router| json!({"name": router.from, "capacity": text(router.capacity), "buffer": text(router.buffer)})),
            "sources": sources.as_ref().map(Sources::to_json),
            "group": groups.iter().map(|group| group_json(group, self)).collect::<Value>(),
            "farm": (!farms.is_empty()).then(|| farms.iter().map(Farm::to_json).collect::<Value>()),
            "traffic": {
                "flows": match flows.as_slice() {
                    [] => Value::Null,
                    [only] => json!(only),
                    several => json!(several),
                },
                "growth": (traffic.growth != 1.0).then_some(traffic.growth),
                "own_rtt": traffic.own_rtt,
                "own_side": traffic.own_side,
                "own_mss": traffic.own_mss,
                "own_window": traffic.own_window,
                "own_rate": traffic.own_rate,
                "own_exchanges": traffic.own_exchanges,
                "spread_starts": (!traffic.spreads_starts).then_some(false),
                "host_rate": traffic.host_rate.as_ref().map(text),
            },
        }))
    }

    /// The same for two scenarios just if they have the same network, times and TCP.
    pub fn fingerprint(&self) -> String {
        let traffic = Traffic { flows: Vec::new(), ..self.traffic.clone() };
        let text = Self { seed: 0, traffic, engines: Engines::any(), ..self.clone() }
            .to_json()
            .to_string();
        format!("{:016x}", Seed(0).hash(Purpose::Sampling, text.as_bytes()))
    }
}

fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            let kept = fields.into_iter().filter(|(_, value)| !value.is_null());
            kept.map(|(key, value)| (key, without_nulls(value))).collect()
        }
        Value::Array(members) => members.into_iter().map(without_nulls).collect(),
        plain => plain,
    }
}

fn tcp_json(tcp: &TcpSettings) -> Value {
    let TcpSettings {
        stack,
        algorithms,
        sack,
        ecn,
        pacing,
        slow_start_after_idle,
        mss,
        header,
        initial_window,
        max_window,
        initial_threshold,
        handshake,
        delayed_ack,
        jitter,
        min_rto,
        initial_rto,
        max_rto,
    } = tcp;
    let with_share = |(algorithm, share): &(Algorithm, f64)| {
        let mut table = algorithm_json(algorithm);
        table["share"] = json!(share);
        table
    };
    json!({
        "stack": stack.name(),
        "algorithm": match algorithms.as_slice() {
            [(only, _)] => shortened(algorithm_json(only)),
            mix => mix.iter().map(with_share).collect(),
        },
        "sack": sack,
        "ecn": ecn,
        "pacing": pacing,
        "slow_start_after_idle": slow_start_after_idle,
        "mss": format!("{mss}B"),
        "header": format!("{header}B"),
        "initial_window": initial_window,
        "max_window": max_window,
        "initial_threshold": initial_threshold,
        "handshake": handshake,
        "delayed_ack": delayed_ack.map_or("off".into(), text),
        "jitter": text(jitter),
        "min_rto": text(min_rto),
        "initial_rto": text(initial_rto),
        "max_rto": text(max_rto),
    })
}

fn choice_json(kind: &str, mut parameters: Value) -> Value {
    if let Some(table) = parameters.as_object_mut() {
        table.shift_insert(0, "kind".into(), kind.into());
    }
    parameters
}

/// A choice without parameters is just its name.
fn shortened(choice: Value) -> Value {
    if choice.as_object().is_some_and(|table| table.len() == 1) {
        choice["kind"].clone()
    } else {
        choice
    }
}

pub(super) fn algorithm_json(algorithm: &Algorithm) -> Value {
    choice_json(algorithm.name(), algorithm.parameters())
}

fn link_json(
    Link {
        part: _,
        from,
        to,
        capacity,
        delay,
        buffer,
        queue,
        ecn,
        overhead,
        loss,
        matched,
        is_fatpipe,
        cost,
        changes,
    }: &Link,
) -> Value {
    let mut queue_table = choice_json(queue.name(), queue.parameters());
    if *queue != QueueSettings::DropTail {
        queue_table["ecn"] = json!(ecn);
    }
    json!({
        "from": from,
        "to": to,
        "capacity": text(capacity),
        "delay": text(delay),
        "buffer": text(buffer),
        "overhead": (*overhead > 0).then(|| format!("{overhead}B")),
        "loss": (*loss > 0.0).then_some(loss),
        "sharing": is_fatpipe.then_some("fatpipe"),
        "cost": (*cost != 1).then_some(cost),
        "matched": matched,
        "queue": shortened(queue_table),
        "changes": (!changes.is_empty()).then(|| changes.iter().map(change_json).collect::<Value>()),
    })
}

fn change_json(&Change { at, capacity, delay, is_up }: &Change) -> Value {
    json!({"at": text(at), "capacity": capacity.map(text), "delay": delay.map(text), "state": is_up.map(|is_up| if is_up { "up" } else { "down" })})
}

fn group_json(group: &Group, scenario: &Scenario) -> Value {
    let Group {
        name,
        from,
        to,
        path,
        has_route,
        rtt,
        is_default,
        claims,
        tcp,
        populations,
        users,
        farm,
        between,
        has_detail,
        growth,
    } = group;
    let claimed = |of: FilterField| {
        (of.name(), claims.texts(of).next().map(|_| claims.texts(of).collect::<Value>()))
    };
    let batches = |is_udp: bool| {
        let batches: Vec<_> = populations
            .iter()
            .filter(|batch| batch.udp.is_some() == is_udp)
            .map(population_json)
            .collect();
        (!batches.is_empty()).then_some(batches)
    };
    let (inherited, own) = (tcp_json(&scenario.tcp), tcp_json(tcp));
    // Naming an algorithm can change the default of `sack`, and naming a stack that of any key.
    let differs = |key: &str| {
        own[key] != inherited[key]
            || own["stack"] != inherited["stack"]
            || (key == "sack" && own["algorithm"] != inherited["algorithm"])
    };
    let overrides: Map<_, _> = own
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(key, _)| differs(key))
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect();
    let links = path.hops.iter().filter(|hop| scenario.links[hop.link()].part != LinkKind::Router);
    json!({
        "name": name,
        "between": between,
        "from": between.is_none().then_some(from),
        "to": between.is_none().then_some(to),
        "route": has_route.then(|| links.map(|&hop| scenario.hop_name(hop)).collect::<Value>()),
        "rtt": between.is_none().then(|| text(rtt)),
        "detail": has_detail.then_some(true),
        "growth": (*growth != 1.0).then_some(growth),
        "farm": farm.map(|farm| &scenario.farms[farm].name),
        "default": is_default.then_some(true),
        "match": (!claims.is_empty()).then(|| FilterField::EVERY.into_iter().map(claimed).collect::<Value>()),
        "tcp": (!overrides.is_empty()).then_some(overrides),
        "long_lived": batches(false),
        "udp": batches(true),
        "users": (!users.is_empty()).then(|| users.iter().map(Users::to_json).collect::<Value>()),
    })
}

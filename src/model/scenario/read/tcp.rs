//! The `tcp` table, of a scenario or of one group.

use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::model::scenario::place::Place;
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};

/// Keys that the table leaves out come from `inherited`.
pub(super) fn read(
    keys: &Place<'_>,
    inherited: &TcpSettings,
    scaling: Scaling,
) -> Result<TcpSettings> {
    let stack = keys.at("stack").read::<Option<Stack>>()?.unwrap_or(inherited.stack);
    let mut settings = keys.over(&carried_over(inherited, stack, scaling))?;
    if let Some(mix) = read_algorithms(&keys.at("algorithm"), scaling)? {
        // Asking the classic stack for Tahoe or Reno is asking for their way to repair a loss.
        let names_a_repair =
            stack == Stack::Classic && matches!(mix[..], [(Algorithm::Tahoe | Algorithm::Reno, _)]);
        settings.sack &= keys.has("sack") || !names_a_repair;
        settings.algorithms = mix;
    }
    if settings.max_rto < settings.min_rto {
        let remedy = format!("make it at least \"{}\"", settings.min_rto);
        return Err(keys.at("max_rto").refuse("is less than `min_rto`", remedy));
    }
    check_stack(keys, &settings).map(|()| settings)
}

/// On another stack, what was the old one's default becomes the new one's.
fn carried_over(old: &TcpSettings, stack: Stack, scaling: Scaling) -> TcpSettings {
    fn follow<T: PartialEq + Clone>(value: &T, was: T, becomes: T) -> T {
        if *value == was { becomes } else { value.clone() }
    }
    if stack == old.stack {
        return old.clone();
    }
    let [was, new] =
        [old.stack, stack].map(|stack| TcpSettings::defaults_of(stack).scaled(scaling));
    TcpSettings {
        stack,
        algorithms: follow(&old.algorithms, was.algorithms, new.algorithms),
        mss: follow(&old.mss, was.mss, new.mss),
        header: follow(&old.header, was.header, new.header),
        delayed_ack: follow(&old.delayed_ack, was.delayed_ack, new.delayed_ack),
        sack: new.sack,
        jitter: new.jitter,
        ecn: new.ecn,
        pacing: new.pacing,
        slow_start_after_idle: new.slow_start_after_idle,
        ..*old
    }
}

/// Refuses what the chosen stack does not have.
fn check_stack(keys: &Place<'_>, settings: &TcpSettings) -> Result<()> {
    let algorithm = |is_wanted: fn(&Algorithm) -> bool| {
        settings
            .algorithms
            .iter()
            .map(|(algorithm, _)| algorithm)
            .find(|algorithm| is_wanted(algorithm))
    };
    let (tahoe, stateful) =
        (algorithm(|algorithm| *algorithm == Algorithm::Tahoe), algorithm(Algorithm::needs_linux));
    let TcpSettings { sack, ecn, pacing, slow_start_after_idle, .. } = *settings;
    let flag = [("ecn", ecn), ("pacing", pacing), ("slow_start_after_idle", slow_start_after_idle)]
        .into_iter()
        .find(|&(_, is_on)| is_on);
    let (key, value, other) = match (settings.stack, stateful, flag) {
        (Stack::Linux, ..) if tahoe.is_some() => ("algorithm", "tahoe", Stack::Classic),
        (Stack::Linux, ..) if !sack => ("sack", "false", Stack::Classic),
        (Stack::Classic, Some(algorithm), _) => ("algorithm", algorithm.name(), Stack::Linux),
        (Stack::Classic, _, Some((key, _))) => (key, "true", Stack::Linux),
        (Stack::Classic, ..) if settings.jitter.0 > 0.0 => ("jitter", "above 0", Stack::Linux),
        (Stack::Classic, ..) if sack && tahoe.is_some() => {
            return Err(keys.at("sack").refuse(
                "cannot be true with tahoe, which has no fast recovery",
                "set it to false",
            ));
        }
        _ => return Ok(()),
    };
    Err(keys.at(key).refuse(
        format!("cannot be {value} on the {} stack", settings.stack.name()),
        format!("change it, or set stack = \"{}\"", other.name()),
    ))
}

/// With their defaults at that scale, and without those that have no share.
pub(in crate::model::scenario) fn read_algorithms(
    place: &Place<'_>,
    scaling: Scaling,
) -> Result<Option<Vec<(Algorithm, f64)>>> {
    let member = |keys: Place<'_>| {
        let algorithm = keys.over(&keys.read::<Algorithm>()?.scaled(scaling))?;
        Ok((algorithm, keys.value["share"].as_f64().unwrap_or(1.0)))
    };
    place.at("share").refuse_if(
        place.has("share"),
        "is only for a list of algorithms",
        "list the others too, as in [{ kind = \"cubic\", share = 0.7 }, { kind = \"bbr\", share = 0.3 }]",
    )?;
    let members = place.clone().members().chain(place.value.is_object().then(|| place.clone()));
    let mut mix = members.map(member).collect::<Result<Vec<_>>>()?;
    mix.retain(|&(_, share)| share > 0.0);
    match mix[..] {
        _ if place.value.is_null() => Ok(None),
        [] => Err(place.refuse(
            "gives no algorithm a share",
            "write it as in [{ kind = \"cubic\", share = 0.7 }, { kind = \"bbr\", share = 0.3 }]",
        )),
        [(only, _)] => Ok(Some(vec![(only, 1.0)])),
        _ => Ok(Some(mix)),
    }
}

//! The `tcp` table, of a scenario or of one group.

use crate::base::error::{Result, suggest};
use crate::base::scale::{Scale, Scaling};
use crate::base::units::Delay;
use crate::model::scenario::keys::Keys;
use crate::protocol::parameters::Parameters;
use crate::protocol::transport::{Algorithm, Stack, TcpSettings};

const KEYS: [&str; 17] = [
    "stack",
    "algorithm",
    "sack",
    "ecn",
    "pacing",
    "slow_start_after_idle",
    "mss",
    "header",
    "initial_window",
    "max_window",
    "initial_threshold",
    "handshake",
    "delayed_ack",
    "jitter",
    "min_rto",
    "initial_rto",
    "max_rto",
];

/// Keys that `parent`'s table leaves out come from `inherited`.
pub(super) fn read(
    parent: &Keys<'_>,
    inherited: &TcpSettings,
    scaling: Scaling,
) -> Result<TcpSettings> {
    let keys = parent.table("tcp")?.allow(&KEYS)?;
    let stack = read_stack(&keys)?.unwrap_or(inherited.stack);
    let inherited = &carried_over(inherited, stack, scaling);
    let algorithms = read_algorithms(&keys, scaling)?;
    // Asking the classic stack for Tahoe or Reno is asking for their way to repair a loss.
    let names_a_repair = stack == Stack::Classic
        && matches!(algorithms.as_deref(), Some([(Algorithm::Tahoe | Algorithm::Reno, _)]));
    let algorithms = algorithms.unwrap_or_else(|| inherited.algorithms.clone());
    let sack = keys.flag("sack")?.unwrap_or(inherited.sack && !names_a_repair);
    let window = |key, inherited| {
        Ok(keys.whole(key, 1..=TcpSettings::MAX_WINDOW.into())?.map_or(inherited, |n| n as u32))
    };
    let timeout = |key, inherited| match keys.parsed(key)?.unwrap_or(inherited) {
        Delay(seconds) if seconds < 1e-6 => {
            Err(keys.refuse(key, "is under a microsecond", "make it longer"))
        }
        timeout => Ok(timeout),
    };
    let settings = TcpSettings {
        stack,
        algorithms,
        sack,
        ecn: keys.flag("ecn")?.unwrap_or(inherited.ecn),
        pacing: keys.flag("pacing")?.unwrap_or(inherited.pacing),
        slow_start_after_idle: keys
            .flag("slow_start_after_idle")?
            .unwrap_or(inherited.slow_start_after_idle),
        mss: keys.size("mss", 1..=TcpSettings::MAX_MSS)?.unwrap_or(inherited.mss),
        header: keys.size("header", 1..=TcpSettings::MAX_HEADER)?.unwrap_or(inherited.header),
        initial_window: window("initial_window", inherited.initial_window)?,
        max_window: window("max_window", inherited.max_window)?,
        initial_threshold: keys
            .whole("initial_threshold", 2..=u32::MAX.into())?
            .map(|count| count as u32)
            .or(inherited.initial_threshold),
        handshake: keys.flag("handshake")?.unwrap_or(inherited.handshake),
        delayed_ack: match keys.text("delayed_ack") {
            Ok(Some(word)) if word.eq_ignore_ascii_case("off") => None,
            _ => keys.parsed("delayed_ack")?.or(inherited.delayed_ack),
        },
        jitter: keys.parsed("jitter")?.unwrap_or(inherited.jitter),
        min_rto: timeout("min_rto", inherited.min_rto)?,
        initial_rto: timeout("initial_rto", inherited.initial_rto)?,
        max_rto: timeout("max_rto", inherited.max_rto)?,
    };
    if settings.max_rto < settings.min_rto {
        return Err(keys.refuse(
            "max_rto",
            "is less than `min_rto`",
            format!("make it at least \"{}\"", settings.min_rto),
        ));
    }
    check_stack(&keys, &settings).map(|()| settings)
}

fn read_stack(keys: &Keys<'_>) -> Result<Option<Stack>> {
    let find = |name: &str| {
        let unknown = || {
            keys.refuse(
                "stack",
                format!("cannot be `{name}`"),
                suggest(name, Stack::EVERY.map(Stack::name)),
            )
        };
        Stack::EVERY
            .into_iter()
            .find(|stack| stack.name().eq_ignore_ascii_case(name))
            .ok_or_else(unknown)
    };
    keys.text("stack")?.map(find).transpose()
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
fn check_stack(keys: &Keys<'_>, settings: &TcpSettings) -> Result<()> {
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
            return Err(keys.refuse(
                "sack",
                "cannot be true with tahoe, which has no fast recovery",
                "set it to false",
            ));
        }
        _ => return Ok(()),
    };
    Err(keys.refuse(
        key,
        format!("cannot be {value} on the {} stack", settings.stack.name()),
        format!("change it, or set stack = \"{}\"", other.name()),
    ))
}

/// One algorithm, or a list of tables that each have a `share`.
pub(crate) fn read_algorithms(
    tcp: &Keys<'_>,
    scaling: Scaling,
) -> Result<Option<Vec<(Algorithm, f64)>>> {
    if !tcp.is_list("algorithm") {
        let (name, keys) = tcp.choice("algorithm")?;
        return name.map(|name| Ok(vec![read_algorithm(tcp, &name, keys, scaling)?])).transpose();
    }
    let member = |keys: Keys<'_>| {
        let name = keys.required("kind", keys.text("kind")?, "\"cubic\"")?.to_lowercase();
        read_algorithm(tcp, &name, keys, scaling)
    };
    let mut mix = tcp.tables("algorithm")?.into_iter().map(member).collect::<Result<Vec<_>>>()?;
    mix.retain(|&(_, share)| share > 0.0);
    match mix.as_mut_slice() {
        [] => Err(tcp.refuse(
            "algorithm",
            "gives no algorithm a share",
            "write it as in [{ kind = \"cubic\", share = 0.7 }, { kind = \"bbr\", share = 0.3 }]",
        )),
        [(only, _)] => Ok(Some(vec![(*only, 1.0)])),
        _ => Ok(Some(mix)),
    }
}

fn read_algorithm(
    tcp: &Keys<'_>,
    name: &str,
    keys: Keys<'_>,
    scaling: Scaling,
) -> Result<(Algorithm, f64)> {
    let standard = Algorithm::named(name, scaling);
    let parameters = standard.map(|standard| standard.parameters()).unwrap_or_default();
    let own = parameters.as_object().into_iter().flatten().map(|(key, _)| key.as_str());
    let shared: &[&str] = if tcp.is_list("algorithm") { &["kind", "share"] } else { &["kind"] };
    let keys = keys.allow(&Vec::from_iter(own.chain(shared.iter().copied())))?;
    let share = keys.number("share", 0.0..=1e9)?.unwrap_or(1.0);
    let standard = standard.ok_or_else(|| {
        tcp.refuse("algorithm", format!("cannot be `{name}`"), suggest(name, Algorithm::names()))
    })?;
    Ok((standard.overridden(&keys)?, share))
}

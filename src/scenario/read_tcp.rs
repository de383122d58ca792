//! The `tcp` table, of a scenario or of one group.

use std::ops::RangeInclusive;

use super::keys::Keys;
use crate::error::{Result, suggest};
use crate::transport::{Aimd, Algorithm, Binomial, TcpSettings};
use crate::units::{Delay, Size};

const KEYS: [&str; 12] = [
    "stack",
    "algorithm",
    "sack",
    "mss",
    "header",
    "initial_window",
    "max_window",
    "handshake",
    "delayed_ack",
    "min_rto",
    "initial_rto",
    "max_rto",
];

/// Keys that `parent`'s table leaves out come from `inherited`.
pub(super) fn read(parent: &Keys<'_>, inherited: &TcpSettings) -> Result<TcpSettings> {
    let keys = parent.table("tcp")?.allow(&KEYS)?;
    if let Some(stack) = keys.text("stack")?.filter(|stack| !stack.eq_ignore_ascii_case("classic"))
    {
        return Err(keys.refuse(
            "stack",
            format!("cannot be `{stack}`"),
            suggest(stack, ["classic"]),
        ));
    }
    let algorithm = read_algorithm(&keys)?;
    // Asking for Tahoe or Reno is asking for their way to repair a loss.
    let names_a_repair = matches!(algorithm, Some(Algorithm::Tahoe | Algorithm::Reno));
    let algorithm = algorithm.unwrap_or(inherited.algorithm);
    let sack = keys.flag("sack")?.unwrap_or(inherited.sack && !names_a_repair);
    if sack && algorithm == Algorithm::Tahoe {
        return Err(keys.refuse(
            "sack",
            "cannot be true with tahoe, which has no fast recovery",
            "set it to false",
        ));
    }
    let window = |key, inherited| {
        Ok(keys.whole(key, 1..=TcpSettings::LARGEST_WINDOW.into())?.map_or(inherited, |n| n as u32))
    };
    let timeout = |key, inherited| match keys.parsed(key)?.unwrap_or(inherited) {
        Delay(seconds) if seconds < 1e-6 => {
            Err(keys.refuse(key, "is under a microsecond", "make it longer"))
        }
        timeout => Ok(timeout),
    };
    let settings = TcpSettings {
        algorithm,
        sack,
        mss: size(&keys, "mss", 1..=TcpSettings::LARGEST_MSS)?.unwrap_or(inherited.mss),
        header: size(&keys, "header", 1..=TcpSettings::LARGEST_HEADER)?.unwrap_or(inherited.header),
        initial_window: window("initial_window", inherited.initial_window)?,
        max_window: window("max_window", inherited.max_window)?,
        handshake: keys.flag("handshake")?.unwrap_or(inherited.handshake),
        delayed_ack: match keys.text("delayed_ack") {
            Ok(Some(word)) if word.eq_ignore_ascii_case("off") => None,
            _ => keys.parsed("delayed_ack")?.or(inherited.delayed_ack),
        },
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
    Ok(settings)
}

pub(super) fn size(keys: &Keys<'_>, key: &str, range: RangeInclusive<u16>) -> Result<Option<u16>> {
    let Some(Size(bytes)) = keys.parsed(key)? else { return Ok(None) };
    if f64::from(bytes as u16) != bytes || !range.contains(&(bytes as u16)) {
        let remedy = format!("give whole bytes, from {}B to {}B", range.start(), range.end());
        return Err(keys.refuse(key, "is out of range", remedy));
    }
    Ok(Some(bytes as u16))
}

fn read_algorithm(tcp: &Keys<'_>) -> Result<Option<Algorithm>> {
    let (Some(name), keys) = tcp.choice("algorithm")? else { return Ok(None) };
    let name = name.as_str();
    let plain = [Algorithm::Tahoe, Algorithm::Reno, Algorithm::NewReno];
    if let Some(algorithm) = plain.into_iter().find(|algorithm| algorithm.name() == name) {
        return keys.allow(&["kind"]).map(|_| Some(algorithm));
    }
    match name {
        "aimd" => {
            let keys = keys.allow(&["kind", "a", "b"])?;
            Ok(Some(Algorithm::Aimd(Aimd {
                a: keys.number("a", 0.0..=1e4)?.unwrap_or(Aimd::STANDARD.a),
                b: keys.number("b", 0.0..=1.0)?.unwrap_or(Aimd::STANDARD.b),
            })))
        }
        "binomial" => {
            let keys = keys.allow(&["kind", "a", "b", "k", "l"])?;
            Ok(Some(Algorithm::Binomial(Binomial {
                a: keys.number("a", 0.0..=1e4)?.unwrap_or(Binomial::DEFAULT.a),
                b: keys.number("b", 0.0..=1e4)?.unwrap_or(Binomial::DEFAULT.b),
                k: keys.number("k", -1.0..=10.0)?.unwrap_or(Binomial::DEFAULT.k),
                l: keys.number("l", -10.0..=1.0)?.unwrap_or(Binomial::DEFAULT.l),
            })))
        }
        _ => {
            let known = plain.iter().map(Algorithm::name).chain(["aimd", "binomial"]);
            Err(tcp.refuse("algorithm", format!("cannot be `{name}`"), suggest(name, known)))
        }
    }
}

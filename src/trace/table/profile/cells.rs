//! The ways in which collectors write addresses, ports, flags and numbers.

use std::net::{IpAddr, Ipv4Addr};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::model::flow::protocol_number;
use crate::trace::table::text::{Number, read_number};

/// IANA keeps it reserved, so it can stand for a protocol that is named but unknown.
const OTHER_PROTOCOL: u8 = 255;

/// As text, as ClickHouse's number, or as the base64 in which protobuf's JSON has bytes.
pub(super) fn address(text: &str) -> Option<IpAddr> {
    let of_bytes = || {
        let bytes = BASE64_STANDARD.decode(text).ok()?;
        let v4 = <[u8; 4]>::try_from(&*bytes).map(IpAddr::from);
        v4.or(<[u8; 16]>::try_from(&*bytes).map(IpAddr::from)).ok()
    };
    (text.parse::<IpAddr>().ok())
        .or_else(|| text.parse().ok().map(|bits| Ipv4Addr::from_bits(bits).into()))
        .or_else(of_bytes)
        .map(|address| address.to_canonical())
}

pub(super) fn is_mac_address(text: &str) -> bool {
    text.split(':').map(|byte| byte.len() == 2).eq([true; 6])
}

/// Argus names the well-known ones unless it is told not to.
pub(super) fn port(text: &str) -> Option<u16> {
    const NAMES: [(&str, u16); 6] =
        [("http", 80), ("www", 80), ("https", 443), ("domain", 53), ("ssh", 22), ("ntp", 123)];
    (text.strip_prefix("0x").and_then(|digits| u16::from_str_radix(digits, 16).ok()))
        .or_else(|| (whole(text)?).try_into().ok())
        .or_else(|| NAMES.iter().find(|(name, _)| *name == text).map(|&(_, port)| port))
}

pub(in crate::trace) fn protocol(text: &str) -> u8 {
    let known = protocol_number(text).or_else(|| whole(text)?.try_into().ok());
    known.unwrap_or(OTHER_PROTOCOL)
}

/// As a number, as letters such as `...AP.SF`, or as names such as `ACK,FIN`.
pub(super) fn tcp_flags(text: &str, is_hex: bool) -> Option<u8> {
    const NAMES: [&str; 8] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"];
    if let Some(digits) = text.strip_prefix("0x").or(is_hex.then_some(text)) {
        return u16::from_str_radix(digits, 16).ok().map(|flags| flags as u8);
    }
    if let Some(flags) = whole(text) {
        return Some(flags as u8);
    }
    let bits = |is_set: &dyn Fn(&str) -> bool| {
        NAMES.iter().rev().fold(0, |flags, name| flags << 1 | u8::from(is_set(name)))
    };
    let text = text.to_ascii_uppercase();
    Some(match bits(&|name| text.contains(name)) {
        0 => bits(&|name| text.contains(&name[..1])),
        named => named,
    })
}

/// A count. No count has a fraction, so `1,234` and `1.234` have thousands.
pub(super) fn whole(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| {
        let value = match read_number(text)? {
            Number::Plain(value, _) => value,
            Number::Ambiguous { as_thousands, .. } => as_thousands,
        };
        (value >= 0.0 && value.fract() == 0.0).then_some(value as u64)
    })
}

/// A measure in a `unit` of so many seconds or bytes. Those under a millisecond are counted whole.
pub(super) fn measure(text: &str, unit: f64) -> Option<f64> {
    let value = match read_number(text)? {
        Number::Ambiguous { as_thousands, .. } if unit < 1e-3 => as_thousands,
        Number::Ambiguous { as_decimal: value, .. } | Number::Plain(value, _) => value,
    };
    Some(value * unit)
}

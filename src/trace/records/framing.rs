//! NetFlow v9 (RFC 3954) and IPFIX (RFC 7011): a header, then sets of templates or of records.

use nom::bytes::complete::take;
use nom::number::complete::{be_u16, be_u32};
use nom::{IResult, Parser};

use super::record::MIN_DATE;
use super::template::Version;
use crate::trace::time::SECOND;

const SET_HEADER_BYTES: usize = 4;
pub(super) const FIRST_DATA_SET: u16 = 256;

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub version: Version,
    pub domain: u32,
    pub number: u32,
    pub export_unix_ns: i64,
    pub uptime_milliseconds: Option<u32>,
    /// Of the whole message. v9 does not say.
    length: Option<usize>,
}

pub(super) fn header(input: &[u8]) -> IResult<&[u8], Header, ()> {
    let (rest, (version, count_or_length)) = (be_u16, be_u16).parse(input)?;
    let (rest, version, uptime_milliseconds, length) = match version {
        9 => be_u32(rest).map(|(rest, uptime)| (rest, Version::Netflow9, Some(uptime), None))?,
        10 if count_or_length >= 16 => (rest, Version::Ipfix, None, Some(count_or_length.into())),
        _ => return Err(nom::Err::Error(())),
    };
    let (rest, (seconds, number, domain)) = (be_u32, be_u32, be_u32).parse(rest)?;
    let export_unix_ns = i64::from(seconds) * SECOND;
    Ok((rest, Header { version, domain, number, export_unix_ns, uptime_milliseconds, length }))
}

/// A set's id and its body.
pub(super) fn set(input: &[u8]) -> IResult<&[u8], (u16, &[u8]), ()> {
    let (rest, (id, length)) = (be_u16, be_u16).parse(input)?;
    let body_bytes =
        usize::from(length).checked_sub(SET_HEADER_BYTES).ok_or(nom::Err::Error(()))?;
    take(body_bytes).map(|body| (id, body)).parse(rest)
}

/// `message` may be only the start of a datagram of `length` bytes.
pub(super) fn is_plausible(message: &[u8], length: usize) -> bool {
    let Ok((rest, header)) = header(message) else { return false };
    let header_bytes = message.len() - rest.len();
    match header.length {
        Some(stated) if stated <= length => stated == length,
        stated => begins_with_set(rest, stated.unwrap_or(length).saturating_sub(header_bytes)),
    }
}

/// Whether a message begins here, in a stream that does not say where it ends.
pub(super) fn begins_ipfix(bytes: &[u8]) -> bool {
    header(bytes).is_ok_and(|(rest, header)| {
        let room = header.length.map(|length| length - (bytes.len() - rest.len()));
        room.is_some_and(|room| begins_with_set(rest, room)) && header.export_unix_ns > MIN_DATE
    })
}

fn begins_with_set(bytes: &[u8], room: usize) -> bool {
    let head: IResult<_, _, ()> = (be_u16, be_u16).parse(bytes);
    matches!(head, Ok((_, (0..=3 | FIRST_DATA_SET.., length)))
        if (SET_HEADER_BYTES..=room).contains(&length.into()))
}

/// Of the message that `bytes` begin with. One of v9 ends where its sets do, and any zeros after
/// them: no set's id is a version number.
pub(super) fn length(bytes: &[u8]) -> Option<usize> {
    const MIN_TEMPLATE_BYTES: usize = 8;
    let (mut rest, header) = header(bytes).ok()?;
    if header.length.is_some() {
        return header.length;
    }
    while let Ok((after, (id, body))) = set(rest)
        && (id == 1 || id >= FIRST_DATA_SET || (id == 0 && body.len() >= MIN_TEMPLATE_BYTES))
    {
        rest = after;
    }
    // The last zero before anything else is the upper byte of the next version.
    let zeros =
        rest.iter().position(|&byte| byte != 0).map_or(rest.len(), |other| other.saturating_sub(1));
    let is_followed_well = matches!(rest[zeros..], [] | [0, 5 | 9 | 10, ..]);
    Some(if is_followed_well { bytes.len() - rest.len() + zeros } else { bytes.len() })
}

//! NetFlow v9 (RFC 3954) and IPFIX (RFC 7011): a header, then sets of templates or of records.

use foldhash::HashMap;
use nom::bytes::complete::take;
use nom::number::complete::{be_u16, be_u32};
use nom::{IResult, Parser};

use super::fields::{Context, Values};
use super::record::{Record, Uptime};
use super::template::{Template, Version};
use crate::trace::tally::{Skip, Tally};

const SET_HEADER_BYTES: usize = 4;
const FIRST_DATA_SET: u16 = 256;

struct Header {
    version: Version,
    domain: u32,
    export_unix_ns: i64,
    uptime_milliseconds: Option<u32>,
    /// Of the whole message. v9 does not say.
    length: Option<usize>,
}

fn header(input: &[u8]) -> IResult<&[u8], Header, ()> {
    let (rest, (version, count_or_length)) = (be_u16, be_u16).parse(input)?;
    let (rest, version, uptime_milliseconds, length) = match version {
        9 => be_u32(rest).map(|(rest, uptime)| (rest, Version::Netflow9, Some(uptime), None))?,
        10 => (rest, Version::Ipfix, None, Some(count_or_length.into())),
        _ => return Err(nom::Err::Error(())),
    };
    let (rest, (seconds, _sequence, domain)) = (be_u32, be_u32, be_u32).parse(rest)?;
    Ok((
        rest,
        Header {
            version,
            domain,
            export_unix_ns: i64::from(seconds) * 1_000_000_000,
            uptime_milliseconds,
            length,
        },
    ))
}

/// A set's id and its body.
fn set(input: &[u8]) -> IResult<&[u8], (u16, &[u8]), ()> {
    let (rest, (id, length)) = (be_u16, be_u16).parse(input)?;
    let body_bytes =
        usize::from(length).checked_sub(SET_HEADER_BYTES).ok_or(nom::Err::Error(()))?;
    take(body_bytes).map(|body| (id, body)).parse(rest)
}

pub(super) fn is_plausible(message: &[u8]) -> bool {
    let Ok((rest, header)) = header(message) else { return false };
    let has_sound_set = matches!(set(rest), Ok((_, (0..=3 | FIRST_DATA_SET.., _))));
    match header.length {
        Some(length) => length == message.len() || (length > message.len() && has_sound_set),
        None => has_sound_set,
    }
}

/// What one exporter has said so far.
#[derive(Default)]
pub(super) struct Exporter {
    domains: HashMap<(Version, u32), Domain>,
}

#[derive(Default)]
struct Domain {
    templates: HashMap<u16, Template>,
    boot_time: Option<i64>,
    sampling_rate: u32,
}

impl Exporter {
    /// `None` if the message is malformed. The records before the fault are kept.
    pub fn decode(
        &mut self,
        message: &[u8],
        records: &mut Vec<Record>,
        tally: &mut Tally,
    ) -> Option<()> {
        let (mut rest, header) = header(message).ok()?;
        let domain = self.domains.entry((header.version, header.domain)).or_default();
        // Some exporters fill the datagram with zeros.
        while rest.iter().any(|&byte| byte != 0) {
            let (id, body);
            (rest, (id, body)) = set(rest).ok()?;
            match (header.version, id) {
                (Version::Netflow9, 0 | 1) | (Version::Ipfix, 2 | 3) => {
                    domain.define(body, header.version, id % 2 == 1)?
                }
                (_, FIRST_DATA_SET..) if domain.templates.contains_key(&id) => {
                    domain.read(id, body, &header, records)?
                }
                (_, FIRST_DATA_SET..) => tally.skip(Skip::SetWithoutTemplate),
                _ => return None,
            }
        }
        Some(())
    }
}

impl Domain {
    fn define(&mut self, mut body: &[u8], version: Version, is_options: bool) -> Option<()> {
        while body.len() >= 4 && body[..2] != [0, 0] {
            let (id, template);
            (body, (id, template)) = Template::parse(body, version, is_options).ok()?;
            match (id, template.least_bytes) {
                (FIRST_DATA_SET.., 0) => drop(self.templates.remove(&id)),
                (FIRST_DATA_SET.., _) => drop(self.templates.insert(id, template)),
                // The id of the set itself withdraws all templates of its kind.
                (2 | 3, 0) => self.templates.retain(|_, kept| kept.is_options != is_options),
                _ => return None,
            }
        }
        Some(())
    }

    fn read(
        &mut self,
        id: u16,
        mut body: &[u8],
        header: &Header,
        records: &mut Vec<Record>,
    ) -> Option<()> {
        let template = self.templates.get(&id)?;
        let export_unix_ns = header.export_unix_ns;
        let uptime = (header
            .uptime_milliseconds
            .map(|milliseconds| Uptime { unix_ns: export_unix_ns, milliseconds }))
        .or(self.boot_time.map(|boot| Uptime::since(boot, export_unix_ns)));
        let context = Context { export_unix_ns, uptime, sampling_rate: self.sampling_rate };
        let mut values = Values::default();
        // What is too short for a record is padding.
        while body.len() >= template.least_bytes {
            (body, ()) = template.read(body, &mut values).ok()?;
            if template.is_options {
                self.boot_time = values.boot_time().or(self.boot_time);
                self.sampling_rate = values.sampling_rate().unwrap_or(self.sampling_rate);
            } else {
                records.push(values.record(&context));
            }
        }
        Some(())
    }
}

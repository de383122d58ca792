//! Templates, which give the layout of NetFlow v9 and IPFIX records.

use nom::bytes::complete::take;
use nom::combinator::cond;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

use super::fields::{Field, Values};

const ENTERPRISE_BIT: u16 = 0x8000;
const VARIABLE_LENGTH: u16 = 0xffff;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Version {
    Netflow9,
    Ipfix,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Template {
    /// Runs of fields that go unread are merged into one step.
    steps: Vec<Step>,
    pub least_bytes: usize,
    /// Whether its records describe the exporter, and not flows.
    pub is_options: bool,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Read(Field, u16),
    Skip(usize),
    SkipVariable,
}

impl Template {
    /// Parses one template record, and gives its id. No fields means that it is withdrawn.
    pub fn parse(
        input: &[u8],
        version: Version,
        is_options: bool,
    ) -> IResult<&[u8], (u16, Self), ()> {
        let (mut rest, (id, count)) = (be_u16, be_u16).parse(input)?;
        let (mut scopes, mut fields) = (0, u32::from(count));
        if is_options && (version == Version::Netflow9 || count > 0) {
            let (after, second) = be_u16(rest)?;
            rest = after;
            // v9 gives two lengths in bytes, and numbers its scopes apart from its fields.
            if version == Version::Netflow9 {
                (scopes, fields) = (u32::from(count / 4), u32::from(count / 4 + second / 4));
            }
        }
        let mut template = Self { is_options, ..Self::default() };
        for position in 0..fields {
            let (after, (number, length)) = (be_u16, be_u16).parse(rest)?;
            let has_enterprise = version == Version::Ipfix && number & ENTERPRISE_BIT != 0;
            let (after, enterprise) = cond(has_enterprise, be_u32).parse(after)?;
            let number = if has_enterprise { number & !ENTERPRISE_BIT } else { number };
            template.add(
                Field::of(enterprise.unwrap_or(0), number).filter(|_| position >= scopes),
                length,
            );
            rest = after;
        }
        Ok((rest, (id, template)))
    }

    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    fn add(&mut self, field: Option<Field>, length: u16) {
        if length == VARIABLE_LENGTH {
            self.least_bytes += 1;
            return self.steps.push(Step::SkipVariable);
        }
        self.least_bytes += usize::from(length);
        match (field.filter(|field| field.fits(length)), self.steps.last_mut()) {
            (Some(field), _) => self.steps.push(Step::Read(field, length)),
            (None, Some(Step::Skip(bytes))) => *bytes += usize::from(length),
            (None, _) => self.steps.push(Step::Skip(length.into())),
        }
    }

    /// Reads one record into `values`.
    #[inline]
    pub fn read<'a>(&self, mut input: &'a [u8], values: &mut Values) -> IResult<&'a [u8], (), ()> {
        values.clear();
        for &step in &self.steps {
            let length = match step {
                Step::Read(_, length) => length.into(),
                Step::Skip(bytes) => bytes,
                Step::SkipVariable => {
                    let length;
                    (input, length) = variable_length(input)?;
                    length.into()
                }
            };
            let bytes;
            (input, bytes) = take(length).parse(input)?;
            if let Step::Read(field, _) = step {
                values.set(field, bytes);
            }
        }
        Ok((input, ()))
    }
}

/// One byte, or 255 and then two (RFC 7011, section 7).
fn variable_length(input: &[u8]) -> IResult<&[u8], u16, ()> {
    match be_u8(input)? {
        (rest, 255) => be_u16(rest),
        (rest, length) => Ok((rest, length.into())),
    }
}

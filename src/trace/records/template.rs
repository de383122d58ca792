//! Templates, which give the layout of NetFlow v9 and IPFIX records.

use nom::combinator::cond;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

use super::fields::{Field, section_link_type, selects_flows};
use super::values::Values;

const ENTERPRISE_BIT: u16 = 0x8000;
const VARIABLE_LENGTH: u16 = 0xffff;
/// Of the scopes of v9, only these are read, as the elements that IPFIX has for them.
const INTERFACE_SCOPE: u16 = 2;
const TEMPLATE_SCOPE: u16 = 5;
const TEMPLATE_ID: (u32, u16) = (0, 145);
const INPUT_INTERFACE: (u32, u16) = (0, 10);
const RESERVED: (u32, u16) = (0, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Version {
    Netflow9,
    Ipfix,
}

pub(super) type Head<'a> = (u16, &'a [u8]);

#[derive(Clone, Debug, Default)]
pub(super) struct Template {
    /// A field of variable length stands between each run and the next.
    runs: Vec<FieldRun>,
    pub min_bytes: usize,
    /// Whether its records describe the exporter, and not flows.
    pub is_options: bool,
    /// Whether they say that only some flows are exported.
    pub selects_flows: bool,
    /// Where its records have the head of a packet in place of addresses.
    section: Option<Section>,
}

#[derive(Clone, Copy, Debug)]
struct Section {
    link_type: u16,
    run: usize,
    /// Its offset in that run and its length. `None` if it is the variable field before the run.
    fixed: Option<(usize, usize)>,
}

/// Fields of fixed length in a row, so that each lies at a known offset.
#[derive(Clone, Debug, Default)]
struct FieldRun {
    bytes: usize,
    /// The numbers that are read, each with its offset and the bits of a word that lie beyond it.
    numbers: Vec<(Field, usize, u8)>,
    /// Those of IPv6, with their offsets.
    addresses: Vec<(Field, usize)>,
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
        let mut template = Self { runs: vec![FieldRun::default()], is_options, ..Self::default() };
        let mut known = Vec::new();
        for position in 0..fields {
            let (after, (number, length)) = (be_u16, be_u16).parse(rest)?;
            let has_enterprise = version == Version::Ipfix && number & ENTERPRISE_BIT != 0;
            let (after, enterprise) = cond(has_enterprise, be_u32).parse(after)?;
            let number = if has_enterprise { number & !ENTERPRISE_BIT } else { number };
            let element = match number {
                _ if position >= scopes => (enterprise.unwrap_or(0), number),
                INTERFACE_SCOPE => INPUT_INTERFACE,
                TEMPLATE_SCOPE => TEMPLATE_ID,
                _ => RESERVED,
            };
            // An element that comes again describes an inner header (RFC 7011, section 8).
            let field = Field::of(element.0, element.1)
                .filter(|field| field.fits(length) && !known.contains(&element));
            template.selects_flows |= selects_flows(element);
            known.extend(field.map(|_| element));
            let offset = template.runs.last().map_or(0, |run| run.bytes);
            template.add(field, length);
            template.section =
                template.section.or(section_link_type(element).map(|link_type| Section {
                    link_type,
                    run: template.runs.len() - 1,
                    fixed: (length != VARIABLE_LENGTH).then_some((offset, length.into())),
                }));
            rest = after;
        }
        let has_addresses = known.iter().any(|element| matches!(element, (0, 8 | 27)));
        template.section.take_if(|_| has_addresses);
        Ok((rest, (id, template)))
    }

    /// The fields that are read, and those of variable length.
    pub fn steps(&self) -> usize {
        self.runs.len() - 1
            + self.runs.iter().map(|run| run.numbers.len() + run.addresses.len()).sum::<usize>()
    }

    fn add(&mut self, field: Option<Field>, length: u16) {
        if length == VARIABLE_LENGTH {
            self.min_bytes += 1;
            self.runs.push(FieldRun::default());
        } else if let Some(run) = self.runs.last_mut() {
            match field {
                Some(field) if length <= 8 => {
                    run.numbers.push((field, run.bytes, 64 - 8 * length as u8))
                }
                Some(field) => run.addresses.push((field, run.bytes)),
                None => {}
            }
            run.bytes += usize::from(length);
            self.min_bytes += usize::from(length);
        }
    }

    /// For [`Self::read`] to fill.
    pub fn values(&self) -> Values {
        let numbers = self.runs.iter().flat_map(|run| &run.numbers).map(|&(field, ..)| field);
        Values::of(numbers.filter(|field| !(self.selects_flows && field.is_of_any_selection())))
    }

    /// Reads one record into `values`. Gives what follows it, and any head of a packet with its link type.
    #[inline]
    pub fn read<'a>(
        &self,
        mut input: &'a [u8],
        values: &mut Values,
    ) -> Option<(&'a [u8], Option<Head<'a>>)> {
        let mut head = None;
        for (index, run) in self.runs.iter().enumerate() {
            let mut variable = &[][..];
            if index > 0 {
                let (rest, length) = variable_length(input).ok()?;
                (variable, input) = rest.split_at_checked(length.into())?;
            }
            if let Some(Section { link_type, fixed, .. }) =
                self.section.filter(|of| of.run == index)
            {
                let data =
                    fixed.map_or(Some(variable), |(at, length)| input.get(at..at + length))?;
                head = Some((link_type, data));
            }
            let after = input.get(run.bytes..)?;
            for &(field, offset, unused_bits) in &run.numbers {
                let word = input.get(offset..offset.wrapping_add(8));
                match word.and_then(|word| word.try_into().ok()) {
                    Some(word) => values.set_from_word(field, word, unused_bits),
                    None => values.set(field, &input[offset..], 8 - usize::from(unused_bits / 8)),
                }
            }
            for &(field, offset) in &run.addresses {
                values.set(field, &input[offset..], 16);
            }
            input = after;
        }
        Some((input, head))
    }
}

/// One byte, or 255 and then two (RFC 7011, section 7).
fn variable_length(input: &[u8]) -> IResult<&[u8], u16, ()> {
    match be_u8(input)? {
        (rest, 255) => be_u16(rest),
        (rest, length) => Ok((rest, length.into())),
    }
}

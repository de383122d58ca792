//! Picks flows by prefix, port, protocol, exporter or interface.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;
use schemars::json_schema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::base::error::{Error, Result};
use crate::base::settings::{apply, words};
use crate::base::units::inline_schema;
use crate::model::flow::{Flow, protocol_number};

#[apply(words)]
pub(crate) enum FilterField {
    Src,
    Dst,
    /// Of either end, as is `Port`.
    Prefix,
    Port,
    Protocol,
    Exporter,
    /// Where the opener's packets came in.
    Interface,
}

/// A flow passes if, for each trait that has values, it has one of them.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Filter([Vec<(String, Value)>; FilterField::EVERY.len()]);

inline_schema!(Filter, |_| {
    let values = |of: &FilterField| {
        let value = json_schema!({"type": ["string", "integer"], "x-form": of.name()});
        (of.name(), json_schema!({"type": "array", "items": value, "minItems": 1}))
    };
    json_schema!({"type": "object", "properties": BTreeMap::from_iter(FilterField::EVERY.iter().map(values))})
});

impl Serialize for Filter {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let fields = FilterField::EVERY.iter().map(|&of| (of, Vec::from_iter(self.texts(of))));
        to.collect_map(fields.filter(|(_, texts)| !texts.is_empty()))
    }
}

impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut filter = Self::default();
        for (name, texts) in BTreeMap::<String, Vec<String>>::deserialize(from)? {
            let of = name.parse().map_err(de::Error::custom)?;
            texts.iter().try_for_each(|text| filter.add(of, text)).map_err(de::Error::custom)?;
        }
        Ok(filter)
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Value {
    Prefix(IpNet),
    Numbers(RangeInclusive<u32>),
}

/// What a flow may be looked up by: a prefix of one of its addresses, or one of its ports or its interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum IndexKey {
    Prefix(IpNet),
    Number(u32),
}

impl Filter {
    /// Every flow that passes has one of these. Empty if there are no such keys.
    pub fn index_keys(&self) -> Vec<IndexKey> {
        let key = |(_, value): &(String, Value)| match value {
            Value::Prefix(prefix) => Some(IndexKey::Prefix(prefix.trunc())),
            Value::Numbers(range) => {
                (range.start() == range.end()).then_some(IndexKey::Number(*range.start()))
            }
        };
        let narrowness = |keys: &Vec<IndexKey>| {
            let bits = |key: &IndexKey| {
                if let IndexKey::Prefix(prefix) = key {
                    prefix.prefix_len()
                } else {
                    u16::BITS as u8
                }
            };
            keys.iter().map(bits).min()
        };
        let fields =
            FilterField::EVERY.iter().zip(&self.0).filter(|(of, _)| **of != FilterField::Protocol);
        let keyed =
            fields.filter_map(|(_, values)| values.iter().map(key).collect::<Option<Vec<_>>>());
        keyed.max_by_key(narrowness).unwrap_or_default()
    }

    pub fn add(&mut self, of: FilterField, text: &str) -> Result<()> {
        let value = match of {
            FilterField::Src | FilterField::Dst | FilterField::Prefix | FilterField::Exporter => {
                Value::Prefix(prefix(text)?)
            }
            FilterField::Port => {
                numbers(text, u16::MAX.into(), "a port, or a range such as 8000-8080")?
            }
            FilterField::Interface => numbers(text, u32::MAX, "an interface's number")?,
            FilterField::Protocol => match protocol_number(text) {
                Some(number) => Value::Numbers(number.into()..=number.into()),
                None => numbers(text, u8::MAX.into(), "tcp, udp or a protocol number")?,
            },
        };
        self.0[of as usize].push((text.into(), value));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Vec::is_empty)
    }

    /// The values of a trait, as they were given.
    pub fn texts(&self, of: FilterField) -> impl Iterator<Item = &str> {
        self.0[of as usize].iter().map(|(text, _)| text.as_str())
    }

    pub fn passes(&self, flow: &Flow) -> bool {
        let has = |of: FilterField, value: &Value| match value {
            Value::Prefix(prefix) => {
                let addresses = match of {
                    FilterField::Src => [flow.src, None],
                    FilterField::Dst => [flow.dst, None],
                    FilterField::Exporter => [flow.exporter, None],
                    _ => [flow.src, flow.dst],
                };
                addresses.iter().flatten().any(|address| prefix.contains(address))
            }
            Value::Numbers(range) => {
                let numbers = match of {
                    FilterField::Port => {
                        [flow.src_port, flow.dst_port].map(|port| port.map(u32::from))
                    }
                    FilterField::Protocol => [Some(flow.protocol.into()), None],
                    _ => [flow.interface, None],
                };
                numbers.iter().flatten().any(|number| range.contains(number))
            }
        };
        FilterField::EVERY.iter().zip(&self.0).all(|(&of, values)| {
            values.is_empty() || values.iter().any(|(_, value)| has(of, value))
        })
    }
}

/// A prefix, or one address.
pub(crate) fn prefix(text: &str) -> Result<IpNet> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.map_err(|_| {
        Error::usage(format!("`{text}` is not an address or a prefix"))
            .remedy("write it as in 10.0.0.0/8 or 2001:db8::/32")
    })
}

fn numbers(text: &str, most: u32, expected: &str) -> Result<Value> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first
        .parse()
        .ok()
        .zip(last.parse().ok())
        .filter(|&(first, last)| first <= last && last <= most);
    let refuse =
        || Error::usage(format!("`{text}` is not {expected}")).remedy(format!("write {expected}"));
    range.map(|(first, last)| Value::Numbers(first..=last)).ok_or_else(refuse)
}

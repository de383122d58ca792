//! JSON objects, in a list or a line each.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use super::{Row, Take};
use crate::base::error::{Error, Result};
use crate::trace::detect::head;
use crate::trace::read_stats::ReadStats;
use crate::trace::source::Source;

const USUAL_OBJECT_BYTES: usize = 16 << 10;
const MAX_OBJECT_BYTES: usize = 1 << 20;
const MAX_SNIFFED_OBJECTS: usize = 50;
/// Keys past these are looked up afresh each time, and longer ones not at all.
const MAX_REMEMBERED_KEYS: usize = 4096;
const MAX_KEY_BYTES: usize = 256;

type Object = Map<String, Value>;

fn separators(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| b"[],\xef\xbb\xbf \t\r\n".contains(byte)).count()
}

pub(super) fn is_json(source: &mut Source) -> Result<bool> {
    let bytes = head(source)?;
    Ok(bytes.get(separators(bytes)) == Some(&b'{'))
}

/// The object that `bytes` begin with, and its length.
fn object(bytes: &[u8]) -> Option<serde_json::Result<(Object, usize)>> {
    let mut objects = serde_json::Deserializer::from_slice(bytes).into_iter();
    Some(objects.next()?.map(|object| (object, objects.byte_offset())))
}

/// Shows each value that is not an object, with the keys that lead to it.
fn each_leaf(object: &Object, path: &mut String, visit: &mut impl FnMut(&str, &Value)) {
    let length = path.len();
    for (key, value) in object.iter().filter(|(key, _)| length + key.len() <= MAX_KEY_BYTES) {
        path.push_str(key);
        match value {
            Value::Object(inner) => {
                path.push('.');
                each_leaf(inner, path, visit);
            }
            _ => visit(path, value),
        }
        path.truncate(length);
    }
}

fn malformed(cause: &serde_json::Error, source: &Source) -> Error {
    Error::new(format!("a JSON object of up to 1 MiB should begin here: {cause}"))
        .at(source.place())
        .remedy("export the file again")
}

/// Fails if not even the first object can be read.
pub(super) fn first_keys(source: &mut Source) -> Result<Vec<String>> {
    let (bytes, mut keys) = (source.fill(MAX_OBJECT_BYTES)?, Vec::new());
    let mut rest = &bytes[..bytes.len().min(MAX_OBJECT_BYTES)];
    for number in 0..MAX_SNIFFED_OBJECTS {
        rest = &rest[separators(rest)..];
        match object(rest) {
            Some(Ok((object, length))) => {
                each_leaf(&object, &mut String::new(), &mut |key, _| keys.push(key.to_owned()));
                rest = &rest[length..];
            }
            Some(Err(cause)) if number == 0 => return Err(malformed(&cause, source)),
            _ => break,
        }
    }
    keys.sort();
    keys.dedup();
    Ok(keys)
}

/// Gives the keys.
pub(super) fn each_row(
    mut source: Source,
    row: &mut Row,
    stats: &mut ReadStats,
    take: Take<'_>,
) -> Result<Vec<String>> {
    let (mut known, mut path, mut wanted) =
        (BTreeMap::<String, Vec<usize>>::new(), String::new(), USUAL_OBJECT_BYTES);
    loop {
        let bytes = source.fill(wanted)?;
        let (is_last, bytes) = (bytes.len() < wanted, &bytes[..bytes.len().min(wanted)]);
        let between = separators(bytes);
        let length = match (between == 0).then(|| object(bytes)) {
            None => between,
            Some(None) => break stats.end_of(&source, 0),
            Some(Some(Err(cause))) if cause.is_eof() && is_last => {
                break stats.cut_off(source.place());
            }
            Some(Some(Err(cause))) if cause.is_eof() && wanted < MAX_OBJECT_BYTES => {
                wanted = MAX_OBJECT_BYTES;
                continue;
            }
            Some(Some(Err(cause))) => break Err(malformed(&cause, &source)),
            Some(Some(Ok((object, length)))) => {
                row.clear();
                each_leaf(&object, &mut path, &mut |key, value| match known.get(key) {
                    Some(places) => set(row, places, value),
                    None => {
                        let places = row.places(key);
                        set(row, &places, value);
                        if known.len() < MAX_REMEMBERED_KEYS {
                            known.insert(key.to_owned(), places);
                        }
                    }
                });
                take(row, stats).map_err(|error| error.at(source.place()))?;
                length
            }
        };
        source.take(length);
        wanted = USUAL_OBJECT_BYTES;
    }
    .map(|()| known.into_keys().collect())
}

fn set(row: &mut Row, places: &[usize], value: &Value) {
    for &place in places {
        match value {
            Value::String(text) => row.set(place, text),
            _ => row.set(place, &value.to_string()),
        }
    }
}

//! A scenario file as a tree of values, and where in its text each of them stands.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use serde_json::Value;
use toml_edit::Item;

use super::Scenario;
use super::outline::{self, MAX_DEPTH};
use crate::base::error::{Error, ErrorKind, Result, file_name};
use crate::base::units::{Buffer, Capacity};
use crate::base::{memory, text_file};

const EXCERPT_CHARACTERS: usize = 100;

/// The network when only a link's flags are given. Connections are opened from `client`.
const SINGLE_LINK: &str = r#"
link = [{ from = "client", to = "server" }]
group = [{ name = "trace", from = "client", to = "server", default = true }]
"#;

#[derive(Clone, Default)]
pub(crate) struct Document {
    /// `None` for the single link, which has no file.
    path: Option<PathBuf>,
    text: Arc<str>,
    pub(super) root: Value,
    /// Those that are made once it has been read into its types.
    pub(super) edits: Vec<Edit>,
    /// How many groups have been put before those of the file.
    pub(super) added_groups: usize,
    /// Its scenario as far as no trace bears on it, once that has been read. An edit clears it.
    pub(super) routed: OnceLock<Scenario>,
}

/// A change to it. One of a link is for both its directions.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    /// A dotted key and its value, as a user typed them. In a list it sets every member, unless the
    /// next part is a member's position or name.
    Set(String, String),
    Capacity {
        link: usize,
        capacity: Capacity,
    },
    Buffer {
        link: usize,
        buffer: Buffer,
    },
    Growth(f64),
}

#[derive(Clone, Copy)]
pub(super) enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

impl<'a> Step<'a> {
    pub fn key(&self) -> Option<&'a str> {
        if let Self::Key(key) = self { Some(key) } else { None }
    }
}

impl Document {
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(text_file::read(path, "a scenario", "give traces with --flows")?, path)
    }

    pub fn single_link() -> Result<Self> {
        Ok(Self { path: None, ..Self::parse(SINGLE_LINK.into(), Path::new(""))? })
    }

    pub fn parse(text: String, path: &Path) -> Result<Self> {
        let document = Self { path: Some(path.into()), text: text.into(), ..Self::default() };
        let needed = outline::memory_to_parse(&document.text)
            .map_err(|place| document.locate(too_deep(), Some(place..place)))?;
        memory::require("reading it", needed).map_err(|error| {
            error.in_file(path).remedy("write fewer tables and values, or give it more memory")
        })?;
        match toml_edit::Document::parse(&*document.text).map(toml_edit::Document::into_item) {
            Ok(parsed) => Ok(Self { root: to_json(&parsed, 0), ..document }),
            // Of a dotted key.
            Err(fault) if fault.message().contains("recursion") => {
                Err(document.locate(too_deep(), fault.span()))
            }
            Err(fault) => {
                let remedy = match fault.message().contains("duplicate") {
                    true => "give it only once",
                    false => "put text and quantities in quotes, as in capacity = \"100Mbps\"",
                };
                let error =
                    Error::new(format!("not valid TOML: {}", fault.message())).remedy(remedy);
                Err(document.locate(error, fault.span()).in_file(path))
            }
        }
    }

    pub fn is_single_link(&self) -> bool {
        self.path.is_none()
    }

    pub fn has_duration(&self) -> bool {
        self.root.get("duration").is_some()
    }

    /// The folder that its paths are relative to.
    pub(super) fn folder(&self) -> &Path {
        self.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    /// Points at a value or its key or, if that is left out, at its table. The text is parsed again
    /// for this, so that a scenario without faults need not keep the place of every value.
    pub(super) fn blame(&self, error: Error, path: &[Step<'_>], is_of_key: bool) -> Error {
        let of_flag = |error: Error| error.of_kind(ErrorKind::Usage).at("the command line");
        let Ok(parsed) = toml_edit::Document::parse(&*self.text) else { return error };
        let (mut value, mut item, mut key_span) = (&self.root, parsed.as_item(), None);
        for (depth, &step) in path.iter().enumerate() {
            let next = match step {
                Step::Key(key) => value.get(key).map(|value| (value, item.get(key))),
                Step::Index(index) => {
                    let is_group = depth == 1 && path[0].key() == Some("group");
                    let in_file = index.checked_sub(if is_group { self.added_groups } else { 0 });
                    value.get(index).map(|value| (value, in_file.and_then(|index| item.get(index))))
                }
            };
            match next {
                None if depth == 0 => return self.locate(error, None),
                None => break,
                Some((_, None)) => return of_flag(error),
                Some((own, Some(in_file))) => {
                    key_span = step.key().and_then(|key| item.as_table_like()?.key(key)?.span());
                    (value, item) = (own, in_file);
                }
            }
        }
        // A flag that sets one key of a table leaves the table as the file's.
        let is_table = value.is_object() && item.is_table_like() || value[0].is_object();
        match !is_table && *value != to_json(item, 0) {
            true if !is_of_key => of_flag(error),
            _ => self.locate(
                error.of_kind(ErrorKind::Input),
                item.span().filter(|_| !is_of_key).or(key_span),
            ),
        }
    }

    /// Says where in the file an error lies.
    pub(super) fn locate(&self, error: Error, span: Option<Range<usize>>) -> Error {
        let Some(path) = &self.path else { return error };
        let Some((before, after)) = span.and_then(|span| self.text.split_at_checked(span.start))
        else {
            return error.in_file(path);
        };
        let number = before.matches('\n').count() + 1;
        let lead = before.rsplit('\n').next().unwrap_or("");
        let column = lead.chars().count();
        let error = error.at(format!("{}:{number}:{}", file_name(path), column + 1));
        if column >= EXCERPT_CHARACTERS {
            return error;
        }
        let line =
            lead.chars().chain(after.chars()).take_while(|&c| c != '\n').take(EXCERPT_CHARACTERS);
        let line: String = line.map(|c| if c.is_control() { ' ' } else { c }).collect();
        error.excerpt(format!("  | {}\n  | {}^", line.trim_end(), " ".repeat(column)))
    }
}

fn too_deep() -> Error {
    Error::new(format!("tables and lists nest over {MAX_DEPTH} deep")).remedy(
        "close each bracket, and shorten dotted keys; no scenario needs more than a few levels",
    )
}

/// What JSON lacks, such as dates and `inf`, becomes text.
pub(super) fn to_json(item: &Item, depth: usize) -> Value {
    let inner = |item| to_json(item, depth + 1);
    match (item.as_table_like(), item.as_value()) {
        // Dotted keys in nested tables can go deeper than the stack, and than any key that is read.
        _ if depth > MAX_DEPTH => Value::Null,
        (Some(table), _) => table.iter().map(|(key, item)| (key, inner(item))).collect(),
        (_, Some(toml_edit::Value::String(text))) => text.value().as_str().into(),
        (_, Some(toml_edit::Value::Integer(whole))) => (*whole.value()).into(),
        (_, Some(toml_edit::Value::Boolean(flag))) => (*flag.value()).into(),
        (_, Some(toml_edit::Value::Float(number))) if number.value().is_finite() => {
            (*number.value()).into()
        }
        (_, Some(toml_edit::Value::Float(number))) => number.value().to_string().into(),
        (_, Some(toml_edit::Value::Datetime(date))) => date.value().to_string().into(),
        _ => (0..).map_while(|index: usize| item.get(index)).map(inner).collect(),
    }
}

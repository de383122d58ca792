//! A topology as its file has it, whatever the format.

use std::path::Path;

use crate::base::error::{Error, Result};

const MAX: usize = 20_000;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Graph {
    pub is_directed: bool,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Node {
    pub id: String,
    pub attributes: Attributes,
    /// The file and the line, for messages.
    pub place: String,
}

#[derive(Debug, PartialEq)]
pub(super) struct Edge {
    pub ends: [String; 2],
    pub attributes: Attributes,
    pub place: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Attributes(pub Vec<(String, String)>);

impl Graph {
    pub fn refuse_if_too_large(&self, path: &Path) -> Result<()> {
        if self.nodes.len().max(self.edges.len()) <= MAX {
            return Ok(());
        }
        Err(Error::new("has over 20,000 nodes or edges")
            .in_file(path)
            .remedy("export a part of it"))
    }
}

impl Attributes {
    /// That of the first of the `names` which it has, in any case.
    pub fn text(&self, names: &[&str]) -> Option<&str> {
        let find = |name: &&str| {
            let (_, text) = self.0.iter().rfind(|(own, _)| own.eq_ignore_ascii_case(name))?;
            Some(text.trim())
        };
        names.iter().filter_map(find).find(|text| !text.is_empty())
    }

    pub fn number(&self, names: &[&str]) -> Option<f64> {
        self.text(names)?.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite())
    }
}

/// The line of each offset in a text.
pub(super) struct Lines<'a> {
    file: &'a Path,
    starts: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &str, file: &'a Path) -> Self {
        Self { file, starts: text.match_indices('\n').map(|(offset, _)| offset + 1).collect() }
    }

    pub fn place(&self, offset: usize) -> String {
        let line = 1 + self.starts.partition_point(|&start| start <= offset);
        format!("{}:{line}", self.file.display())
    }
}

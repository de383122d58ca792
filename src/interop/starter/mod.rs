//! Commented scenarios to start from.

mod draft;
mod examples;
mod gml;
mod graph;
mod graphml;
mod of_graph;
mod of_platform;
mod of_trace;
mod platform;
mod platform_routes;
mod speeds;
mod templates;
#[cfg(test)]
mod tests;
mod xml;

use std::io::Read;
use std::path::Path;

pub(crate) use draft::Draft;
pub(crate) use examples::Example;
pub(crate) use of_trace::from_trace;
pub(crate) use templates::Template;

use crate::base::error::Result;
use crate::base::text_file;
use crate::base::units::Capacity;

/// By its name or its first words.
pub(crate) fn is_topology(path: &Path) -> bool {
    let is_named = path.extension().is_some_and(|kind| {
        kind.eq_ignore_ascii_case("graphml") || kind.eq_ignore_ascii_case("gml")
    });
    let mut head = Vec::new();
    if path.is_file()
        && std::fs::File::open(path).and_then(|file| file.take(4096).read_to_end(&mut head)).is_ok()
    {
        let head = text_file::decode(&head);
        let words: String = head.split_whitespace().collect();
        return is_named
            || !head.contains('\0') && (words.starts_with('<') || words.contains("graph["));
    }
    is_named
}

pub(crate) fn from_topology(path: &Path, capacity: Option<Capacity>) -> Result<Draft> {
    let remedy = "give GraphML, GML or a SimGrid platform, not compressed";
    let text = text_file::read(path, "a topology", remedy)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if text.contains("<platform") {
        return of_platform::draft(&platform::read(&text, path)?, &name, capacity)
            .map_err(|error| error.in_file(path));
    }
    let read = if text.trim_start().starts_with('<') { graphml::read } else { gml::read };
    let graph = read(&text, path)?;
    of_graph::draft(&graph, &name, capacity).map_err(|error| error.in_file(path))
}

//! Reads GraphML: nodes and edges, with `data` under the names that its `key` elements declare.

use std::path::Path;

use foldhash::HashMap;

use super::graph::{Attributes, Edge, Graph, Lines, Node};
use super::xml::{self, Element};
use crate::base::error::{Error, Result};

/// A default is copied to every element, so there must not be many.
const MAX_DEFAULTS: usize = 100;

pub(super) fn read(text: &str, path: &Path) -> Result<Graph> {
    let (document, lines) = (xml::parse(text, path)?, Lines::new(text, path));
    let root = document.root_element();
    let is_graphml = root.tag_name().name() == "graphml";
    let Some(graph) = children(root, "graph").next().filter(|_| is_graphml) else {
        let error = Error::new("is XML, but has no <graph> within <graphml>").in_file(path);
        return Err(error.remedy("give a GraphML or GML file"));
    };
    let names: HashMap<&str, &str> = children(root, "key")
        .filter_map(|key| Some((key.attribute("id")?, name_of(key)?)))
        .collect();
    let defaults = |kind: &str| -> Vec<(String, String)> {
        let keys = children(root, "key")
            .filter(|key| key.attribute("for").is_none_or(|of| of == kind || of == "all"));
        let pairs =
            keys.filter_map(|key| Some((name_of(key)?, children(key, "default").next()?.text()?)));
        pairs
            .filter(|(name, text)| name.len() + text.len() < 100)
            .take(MAX_DEFAULTS)
            .map(|(name, text)| (name.into(), text.into()))
            .collect()
    };
    let (of_nodes, of_edges) = (defaults("node"), defaults("edge"));
    let attributes = |element: Element<'_>, defaults: &[(String, String)]| {
        let own = children(element, "data").filter_map(|data| {
            // yEd keeps a node's label within its drawing.
            let drawn = data.descendants().find(|inner| inner.tag_name().name() == "NodeLabel");
            let key = data.attribute("key")?;
            let name =
                if drawn.is_some() { "label" } else { names.get(key).copied().unwrap_or(key) };
            Some((name.to_owned(), drawn.unwrap_or(data).text()?.to_owned()))
        });
        Attributes(defaults.iter().cloned().chain(own).collect())
    };
    let mut read = Graph {
        is_directed: graph.attribute("edgedefault") == Some("directed"),
        ..Graph::default()
    };
    for element in graph.descendants() {
        let place = || lines.place(xml::offset(text, element));
        let required = |name| {
            xml::required(element, name).map(String::from).map_err(|error| error.at(place()))
        };
        match element.tag_name().name() {
            "node" => read.nodes.push(Node {
                id: required("id")?,
                attributes: attributes(element, &of_nodes),
                place: place(),
            }),
            "edge" => read.edges.push(Edge {
                ends: [required("source")?, required("target")?],
                attributes: attributes(element, &of_edges),
                place: place(),
            }),
            "hyperedge" => {
                return Err(Error::new("a <hyperedge> is not a link")
                    .at(place())
                    .remedy("replace it with a node and an edge to each end"));
            }
            _ => {}
        }
        read.refuse_if_too_large(path)?;
    }
    Ok(read)
}

fn children<'a>(parent: Element<'a>, name: &'static str) -> impl Iterator<Item = Element<'a>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

fn name_of(key: Element<'_>) -> Option<&str> {
    key.attribute("attr.name")
}

//! Parses XML within limits.

use std::path::Path;

use roxmltree::{Document, ParsingOptions};

use crate::base::error::{Error, Result};

pub(super) type Element<'a> = roxmltree::Node<'a, 'a>;

/// The parser calls itself once for each level.
const MAX_DEPTH: usize = 64;

pub(super) fn parse<'a>(text: &'a str, path: &Path) -> Result<Document<'a>> {
    let refuse = |fault: String| {
        Error::new(fault).in_file(path).remedy("export it again from the program that made it")
    };
    if text.contains("<!ENTITY") {
        return Err(refuse("defines entities, which are not read".into()));
    }
    if is_too_deep(text) {
        return Err(refuse(format!("nests elements over {MAX_DEPTH} deep")));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    Document::parse_with_options(text.trim_start(), options)
        .map_err(|cause| refuse(format!("is not valid XML: {cause}")))
}

/// Where it begins in the text, which was parsed without its leading spaces.
pub(super) fn offset(text: &str, element: Element<'_>) -> usize {
    element.range().start + text.len() - text.trim_start().len()
}

pub(super) fn required<'a>(element: Element<'a>, name: &str) -> Result<&'a str> {
    element.attribute(name).ok_or_else(|| {
        Error::new(format!("<{}> has no `{name}`", element.tag_name().name())).remedy("add it")
    })
}

fn is_too_deep(mut text: &str) -> bool {
    let mut depth = 0;
    while let Some((_, tag)) = text.split_once('<') {
        let closer = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")]
            .into_iter()
            .find(|(opener, _)| tag.starts_with(opener));
        let mut quote = None;
        let is_end = |letter: char| {
            if quote == Some(letter) || quote.is_none() && matches!(letter, '"' | '\'') {
                quote = quote.xor(Some(letter));
            }
            letter == '>' && quote.is_none()
        };
        let Some((inside, rest)) =
            closer.map_or_else(|| tag.split_once(is_end), |(_, closer)| tag.split_once(closer))
        else {
            return false;
        };
        if inside.starts_with('/') {
            depth = usize::saturating_sub(depth, 1);
        } else if !inside.starts_with(['!', '?']) && !inside.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        text = rest;
    }
    false
}

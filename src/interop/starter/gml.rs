//! Reads GML: keys with values, which are numbers, texts in quotes, or lists of the same in brackets.

use std::path::Path;

use super::graph::{Attributes, Edge, Graph, Lines, Node};
use crate::base::error::{Error, Result};

const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Text(&'a str),
    Unclosed,
}

/// A list that has been opened: its key, where that stands, and its plain values so far.
struct List<'a>(&'a str, usize, Attributes);

pub(super) fn read(text: &str, path: &Path) -> Result<Graph> {
    let lines = Lines::new(text, path);
    let refuse = |offset: usize, fault: String| {
        Error::new(fault).at(lines.place(offset)).remedy(
            "write GML as in graph [ node [ id 0 label \"a\" ] edge [ source 0 target 1 ] ]",
        )
    };
    let (mut graph, mut open, mut tokens) =
        (Graph::default(), Vec::<List<'_>>::new(), tokens(text));
    while let Some((offset, token)) = tokens.next() {
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let List(kind, offset, attributes) =
                    open.pop().ok_or_else(|| refuse(offset, "this `]` closes nothing".into()))?;
                let required = |name: &str| {
                    let missing = || refuse(offset, format!("this {kind} has no `{name}`"));
                    attributes.text(&[name]).map(String::from).ok_or_else(missing)
                };
                match (open.len(), kind.to_lowercase().as_str()) {
                    (0, "graph") => {
                        graph.is_directed = attributes.number(&["directed"]) == Some(1.0);
                        return Ok(graph);
                    }
                    (1, "node") => graph.nodes.push(Node {
                        id: required("id")?,
                        attributes,
                        place: lines.place(offset),
                    }),
                    (1, "edge") => graph.edges.push(Edge {
                        ends: [required("source")?, required("target")?],
                        attributes,
                        place: lines.place(offset),
                    }),
                    _ => {}
                }
                graph.refuse_if_too_large(path)?;
                continue;
            }
            _ => return Err(refuse(offset, "a key should stand here".into())),
        };
        match tokens.next().map(|(_, value)| value) {
            Some(Token::Open) if open.len() == MAX_DEPTH => {
                return Err(refuse(offset, format!("lists nest over {MAX_DEPTH} deep")));
            }
            Some(Token::Open) => open.push(List(key, offset, Attributes::default())),
            Some(Token::Word(value) | Token::Text(value)) => {
                open.last_mut()
                    .into_iter()
                    .for_each(|List(_, _, own)| own.0.push((key.into(), unescaped(value))));
            }
            Some(Token::Unclosed) => {
                return Err(refuse(offset, "this text has no closing quote".into()));
            }
            Some(Token::Close) | None => {
                let key: String = key.chars().take(40).collect();
                return Err(refuse(offset, format!("`{key}` has no value")));
            }
        }
    }
    Err(match open.last() {
        Some(&List(_, offset, _)) => {
            refuse(offset, "this list is never closed, so the file may be cut off".into())
        }
        None => refuse(0, "there is no `graph`".into()),
    })
}

/// With their offsets. `#` begins a comment.
fn tokens(text: &str) -> impl Iterator<Item = (usize, Token<'_>)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once(['\n', '\r']).map_or("", |(_, next)| next.trim_start());
        }
        let offset = text.len() - rest.len();
        let token;
        (token, rest) = match rest.chars().next()? {
            '[' => (Token::Open, &rest[1..]),
            ']' => (Token::Close, &rest[1..]),
            '"' => rest[1..]
                .split_once('"')
                .map_or((Token::Unclosed, ""), |(inside, after)| (Token::Text(inside), after)),
            _ => {
                let is_end = |letter: char| letter.is_whitespace() || "[]\"".contains(letter);
                let (word, after) = rest.split_at(rest.find(is_end).unwrap_or(rest.len()));
                (Token::Word(word), after)
            }
        };
        Some((offset, token))
    })
}

/// Letters outside ASCII, and the quote, are written as in HTML. One that is unknown stays as it is.
fn unescaped(text: &str) -> String {
    let letter = |name: &str| match name.strip_prefix('#') {
        Some(code) => char::from_u32(
            code.strip_prefix(['x', 'X'])
                .map_or(code.parse(), |digits| u32::from_str_radix(digits, 16))
                .ok()?,
        ),
        None => [("amp", '&'), ("quot", '"'), ("lt", '<'), ("gt", '>'), ("apos", '\'')]
            .into_iter()
            .find_map(|(known, letter)| (known == name).then_some(letter)),
    };
    let mut parts = text.split('&');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |done, part| {
        match part.split_once(';').and_then(|(name, rest)| Some((letter(name)?, rest))) {
            Some((letter, rest)) => done + letter.encode_utf8(&mut [0; 4]) + rest,
            None => done + "&" + part,
        }
    })
}

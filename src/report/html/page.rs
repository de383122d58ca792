//! The frame and the parts that every page has. Markup is built by macros that escape all text.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::discreet;
use crate::base::PROGRAM_VERSION;
use crate::base::privacy::without_addresses;
use crate::base::units::human;
use crate::model::outcome::Warning;
use crate::report::text::printable;
use crate::report::text::tables::Rows;

/// Whatever a name may hold, the browser fetches nothing.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
const MAX_INPUTS: usize = 3;

pub(super) fn frame(kind: &str, inputs: &[String], body: Markup) -> String {
    let names = inputs.iter().take(MAX_INPUTS).map(|input| discreet::last_name(input));
    let mut subject = without_addresses(&Vec::from_iter(names).join(", "));
    let body = PreEscaped(without_addresses(&body.into_string()));
    if inputs.len() > MAX_INPUTS {
        subject += &format!(" and {} more", inputs.len() - MAX_INPUTS);
    }
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                link rel="icon" href="data:,";
                title { (kind) ": " (subject) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                main {
                    p.subject { strong { (kind) } " · " (subject) }
                    (body)
                    footer { "Made by shrink " (PROGRAM_VERSION) "." }
                }
                div id="tip" hidden {}
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    // A checkout on Windows has other line ends in the style and the script.
    printable(&page.into_string().replace("\r\n", "\n"))
}

pub(super) fn section(title: &str, body: Markup) -> Markup {
    html! { section { h2 { (title) } (body) } }
}

/// Nothing, if there is no figure.
pub(super) fn figures(title: &str, caption: &str, figures: Vec<Markup>) -> Markup {
    html! {
        @if !figures.is_empty() {
            (section(title, html! {
                p.caption { (caption) }
                div.figures { @for figure in figures { (figure) } }
            }))
        }
    }
}

pub(super) fn figure(title: &str, [width, height]: [f64; 2], drawing: Markup) -> Markup {
    html! {
        figure {
            svg xmlns="http://www.w3.org/2000/svg" viewBox=(format!("0 0 {width} {height}")) role="img" aria-label=(title) {
                text.title x="0" y="15" { (title) }
                (drawing)
            }
            button type="button" hidden { "Save SVG" }
        }
    }
}

pub(super) fn table(rows: &Rows) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { @for heading in rows.first().into_iter().flatten() { th { (heading) } } } }
            tbody { @for row in rows.iter().skip(1) { tr { @for cell in row {
                td colspan=[(row.len() == 1).then_some(rows[0].len())] { (unbroken(cell)) }
            } } } }
        } }
    }
}

/// Those that end in the same remedy give it once.
pub(super) fn warnings(warnings: &[Warning], inputs: &[String]) -> Markup {
    let remedy =
        |warning: &Warning| warning.message.rsplit_once("; ").map(|(_, remedy)| remedy.to_owned());
    let mut groups = Vec::<Vec<&Warning>>::new();
    for warning in warnings {
        let own = remedy(warning);
        match groups.iter_mut().find(|group| own.is_some() && remedy(group[0]) == own) {
            Some(group) => group.push(warning),
            None => groups.push(vec![warning]),
        }
    }
    let text = |group: &[&Warning], place: usize| {
        let message = &*group[place].message;
        let cause = message.rsplit_once("; ").filter(|_| place + 1 < group.len());
        let text = with_code(&match cause.map_or(message, |(cause, _)| cause) {
            text if inputs.iter().any(|input| text.starts_with(input)) => format!("{text}."),
            text => sentence(text),
        });
        PreEscaped(discreet::files_marked(&text.into_string(), inputs))
    };
    html! {
        @if !warnings.is_empty() {
            div.warnings id="doubts" {
                h2 { "Reasons for doubt" }
                ul { @for group in &groups { li {
                    @for place in 0..group.len() { (text(group, place)) " " }
                    @for Warning { code, .. } in group { code { (code) } " " }
                } } }
            }
        }
    }
}

/// For the top of a page, which leaves the method's own words to the list below.
pub(super) fn doubts(warnings: &[Warning]) -> Markup {
    html! {
        @if !warnings.is_empty() {
            p.doubts { a href="#doubts" { (human::counted(warnings.len() as u64, "reason")) " for doubt" } ": read below before you rely on this." }
        }
    }
}

pub(super) fn assumed(notes: &[(String, String)]) -> Markup {
    section(
        "What was assumed",
        html! { dl { @for (label, text) in notes { dt { (label) } dd { (with_code(text)) } } } },
    )
}

pub(super) fn command(command: Option<&String>) -> Markup {
    html! { @if let Some(command) = command.map(|command| discreet::command(command)) { (section("To repeat it", html! { pre { @for word in command.split_inclusive([' ', '\n']) { @if word.starts_with('-') { span.flag { (word.trim_end()) } (word[word.trim_end().len()..]) } @else { (word) } } } })) } }
}

/// A name of the user's keeps its case, so only a plain first word is capitalized.
pub(super) fn sentence(text: &str) -> String {
    let word = text.split(' ').next().unwrap_or_default();
    let is_word = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_lowercase());
    if is_word {
        format!("{}{}.", text[..1].to_uppercase(), &text[1..])
    } else {
        format!("{text}.")
    }
}

/// Messages quote keys in backticks.
fn with_code(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 1 { kbd { (part) } } @else { (part) } } }
}

/// Keeps each figure on one line with its unit.
pub(super) fn unbroken(text: &str) -> String {
    let is_unit = |word: &str| {
        let word = word.trim_end_matches([')', ',', '.', ';']);
        word.ends_with("bps") || ["ns", "us", "ms", "s", "h"].contains(&word)
    };
    let mut words = text.split(' ');
    let first = words.next().unwrap_or_default().to_owned();
    words.fold(first, |done, word| {
        let is_bound = done.ends_with(|last: char| last.is_ascii_digit()) && is_unit(word);
        done + if is_bound { "\u{a0}" } else { " " } + word
    })
}

/// For a place that cannot wrap.
pub(super) fn shortened(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some(_) => text.chars().take(max_chars - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warnings_that_share_a_remedy_give_it_once() {
        let all = [
            ("a", "few flows; raise --alpha"),
            ("b", "no route; add a link"),
            ("c", "a small buffer; raise --alpha"),
        ];
        let all = all.map(|(code, message)| Warning { code: code.into(), message: message.into() });
        let list = warnings(&all, &[]).into_string();
        assert!(list.contains("Few flows. A small buffer; raise --alpha."), "{list}");
        assert_eq!(list.matches("<li>").count(), 2);
    }
}

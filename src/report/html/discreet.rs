//! Keeps the user's folders out of a page, and takes the files and the command out on request.

use std::path::Path;

use maud::html;

use crate::base::privacy::without_addresses;

const SEPARATORS: [char; 2] = ['/', '\\'];
/// Their values may have slashes of their own.
const FLAGS_WITHOUT_PATHS: [&str; 9] = [
    "--set",
    "--vary",
    "--require",
    "--target",
    "--link",
    "--column",
    "--inside",
    "--prefix",
    "--interface",
];
const FOLDER: &str = "FOLDER";
const FILE_MARKS: [&str; 2] = ["<span class=\"file\">", "</span>"];

fn is_folder(path: &str) -> bool {
    let on_disk = Path::new(path);
    path.ends_with(SEPARATORS)
        || on_disk.is_dir()
        || (path.contains(SEPARATORS) && !on_disk.exists() && on_disk.extension().is_none())
}

/// A file's own name, without the way to it.
pub(super) fn last_name(path: &str) -> &str {
    if is_folder(path) { FOLDER } else { path.rsplit(SEPARATORS).next().unwrap_or(path) }
}

/// A line for each stage, for a shell.
pub(super) fn command(lines: &str) -> String {
    let line = |line: &str| {
        let words = shlex::split(line).unwrap_or_default();
        let shown = words.iter().enumerate().map(|(place, word)| {
            let (flag, value) = match word.split_once('=') {
                Some((flag, value)) if flag.starts_with("--") => (flag, value),
                _ => (&*words[place.saturating_sub(1)], &**word),
            };
            let (value, hidden) = match (flag, value.split_once('=')) {
                ("--set" | "--vary", Some((key, paths))) if key.ends_with("flows") => {
                    (paths, last_name(paths))
                }
                ("-o" | "--output", _) if Path::new(value).extension().is_none() => (value, FOLDER),
                _ if place < 2 || FLAGS_WITHOUT_PATHS.contains(&flag) => (value, value),
                _ => (value, last_name(value)),
            };
            let word = format!("{}{hidden}", &word[..word.len() - value.len()]);
            shlex::try_quote(&word).map(String::from).unwrap_or_default()
        });
        Vec::from_iter(shown).join(" ")
    };
    Vec::from_iter(lines.lines().map(line)).join("\n")
}

/// Markup in which each file of the `inputs` stands by its own name, marked so that it can be taken out.
pub(super) fn files_marked(markup: &str, inputs: &[String]) -> String {
    let mut inputs = Vec::from_iter(
        inputs.iter().map(|input| (html! { (input) }.into_string(), is_folder(input))),
    );
    inputs.sort_by_cached_key(|(path, _)| std::cmp::Reverse(path.len()));
    let (mut done, mut rest) = (String::new(), markup);
    while let Some(letter) = rest.chars().next() {
        let begins_word = !done.ends_with(|last: char| last.is_alphanumeric() || last == '<');
        let path = inputs.iter().filter(|_| begins_word).find_map(|(path, is_folder)| {
            let after = rest
                .strip_prefix(path.trim_end_matches(SEPARATORS))
                .filter(|after| after.len() < rest.len())?;
            // A file in a folder is named up to its place or the end of its clause.
            let within = after.find([':', ',', ';', '<']).unwrap_or(after.len());
            match is_folder {
                true => after
                    .starts_with(SEPARATORS)
                    .then(|| &rest[..rest.len() - after.len() + within]),
                false => (!after.starts_with(char::is_alphanumeric) && path.contains(['.', '/']))
                    .then(|| &rest[..path.len()]),
            }
        });
        match path {
            Some(path) => {
                let name = path.rsplit(SEPARATORS).next().unwrap_or("");
                done.extend([FILE_MARKS[0], name, FILE_MARKS[1]]);
            }
            None => done.push(letter),
        }
        rest = &rest[path.map_or(letter.len_utf8(), str::len)..];
    }
    done
}

/// A whole page without its command, its files' names or any address.
pub(crate) fn anonymized(page: &str) -> String {
    let parts = [
        (["<title>", "</title>"], 1, "<title>Report</title>"),
        (["</strong> · ", "</p>"], 1, "</strong></p>"),
        (["<section><h2>To repeat it</h2>", "</section>"], 1, ""),
        (FILE_MARKS, usize::MAX, "a file"),
    ];
    let without = |page: String, ([from, to], count, instead): ([&str; 2], usize, &str)| {
        let mut pieces = page.splitn(count.saturating_add(1), from);
        let head = pieces.next().unwrap_or("").to_owned();
        pieces.fold(head, |done, piece| {
            done + instead + piece.split_once(to).map_or("", |(_, after)| after)
        })
    };
    without_addresses(&parts.into_iter().fold(page.into(), without))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_loses_its_folders_and_keeps_its_other_slashes() {
        let given = "shrink predict acme/day=1/a.csv --set traffic.flows=acme/b.csv --set group.0.name=a/b --flows=acme/c.csv -o acme";
        let shown = "shrink predict a.csv --set traffic.flows=b.csv --set group.0.name=a/b --flows=c.csv -o FOLDER";
        assert_eq!(shlex::split(&command(given)), shlex::split(shown));
    }
}

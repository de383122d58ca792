//! The command line as a whole: what has been released, and what each command owes its reader.

use std::collections::BTreeSet;

use clap::{Arg, Command, CommandFactory};

use super::Cli;

const SNAPSHOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/command-line.txt");

/// Each with the words that lead to it.
fn commands() -> Vec<(String, Command)> {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let mut commands = vec![("shrink".to_owned(), root)];
    let mut next = 0;
    while let Some((name, command)) = commands.get(next).cloned() {
        let inner = command.get_subcommands().filter(|inner| inner.get_name() != "help");
        commands.extend(inner.map(|inner| (format!("{name} {}", inner.get_name()), inner.clone())));
        next += 1;
    }
    commands
}

/// All that a script can rely on. A line for each value, so that a new one changes no other line.
fn promises(command: &str, arg: &Arg) -> Vec<String> {
    let name = arg.get_long().map_or("INPUT".into(), |long| format!("--{long}"));
    let mut line = format!("{command} {name}");
    line.extend(arg.get_short().map(|short| format!(" -{short}")));
    if !arg.get_action().takes_values() {
        return vec![line];
    }
    line +=
        if matches!(arg.get_action(), clap::ArgAction::Append) { " repeated" } else { " value" };
    line.extend(arg.get_value_delimiter().map(|mark| format!(" split({mark})")));
    line.extend(arg.is_required_set().then_some(" required"));
    line.extend(
        arg.get_default_values().iter().map(|value| format!(" default({})", value.display())),
    );
    let values = arg.get_possible_values();
    let values = values.iter().map(|value| format!("{command} {name} = {}", value.get_name()));
    [line].into_iter().chain(values).collect()
}

#[test]
fn the_command_line_is_that_of_the_snapshot() {
    let commands = commands();
    let lines = commands.iter().flat_map(|(name, command)| {
        let own =
            command.get_arguments().filter(move |arg| name == "shrink" || !commands_share(arg));
        own.flat_map(|arg| promises(name, arg)).chain([name.clone()])
    });
    let now: BTreeSet<String> = lines.collect();
    let snapshot = std::fs::read_to_string(SNAPSHOT).unwrap();
    let released: BTreeSet<String> = snapshot.lines().map(String::from).collect();
    // A flag that is no longer required breaks nothing.
    let is_lost = |line: &&String| !now.contains(line.trim_end_matches(" required"));
    let lost = Vec::from_iter(released.difference(&now).filter(is_lost).cloned()).join("\n");
    let new = Vec::from_iter(now.difference(&released).cloned()).join("\n");
    assert!(lost.is_empty(), "these were released, and must keep working:\n{lost}");
    assert!(new.is_empty(), "add these to tests/released/command-line.txt:\n{new}");
}

fn commands_share(arg: &Arg) -> bool {
    ["help", "json", "quiet", "threads"].contains(&arg.get_id().as_str())
}

#[test]
fn each_help_explains_every_flag_and_has_an_example_that_parses() {
    for (name, command) in commands() {
        for arg in command.get_arguments() {
            let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.starts_with(char::is_alphabetic), "{name}: {}", arg.get_id());
        }
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let examples = Vec::from_iter(help.lines().filter_map(|line| line.strip_prefix("  ")));
        assert!(examples.iter().any(|example| example.starts_with(&name)), "{name}");
        for example in examples {
            let words = shlex::split(example).unwrap().into_iter().take_while(|word| word != ">");
            if let Err(error) = Cli::command().try_get_matches_from(words) {
                panic!("{example}\n{error}");
            }
        }
    }
}

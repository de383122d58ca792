//! A shell script that builds the network from namespaces, and takes it down again.

use super::Gaps;
use super::layout::{Layout, device};
use crate::report::text::printable;

const TEMPLATE: &str = include_str!("templates/network.sh");

/// Within double quotes, as one line.
fn escaped(text: &str) -> String {
    let letters = printable(text).replace('\n', " ");
    letters
        .chars()
        .flat_map(|letter| "\"$`\\".contains(letter).then_some('\\').into_iter().chain([letter]))
        .collect()
}

pub(super) fn script(layout: &Layout<'_>, gaps: &Gaps) -> String {
    let name = |node: usize| &layout.nodes[node].0;
    let lines = |commands: &[(usize, String)]| {
        String::from_iter(
            commands.iter().map(|(node, command)| format!("  inside {} {command}\n", name(*node))),
        )
    };
    let cables = layout.cables.iter().enumerate().map(|(cable, &[one, other])| {
        format!("  join {} {} {} {}\n", name(one), device(cable, 0), name(other), device(cable, 1))
    });
    let legend = layout.nodes.iter().map(|(name, meaning)| {
        format!("  printf '%s\\n' \"$prefix-{name}: {}\"\n", escaped(meaning))
    });
    let nodes = Vec::from_iter(layout.nodes.iter().map(|(name, _)| name.as_str())).join(" ");
    let (cables, legend) = (String::from_iter(cables), String::from_iter(legend));
    let (commands, delays) = (lines(&layout.commands), lines(&layout.delays));
    let network = format!(
        "nodes='{nodes}'\n\nbuild() {{\n{cables}{commands}}}\n\ndelay() {{\n  :\n{delays}}}\n\nlegend() {{\n{legend}}}\n"
    );
    let body = TEMPLATE.replace("# The network goes here.\n", &network);
    format!("#!/bin/sh\n{}{body}", gaps.heading(layout.scenario, "# "))
}

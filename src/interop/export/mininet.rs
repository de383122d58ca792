//! A Mininet script. Its nodes are Linux routers, and it shapes them as the shell script does.

use super::Gaps;
use super::layout::{Layout, device};

const TEMPLATE: &str = include_str!("templates/mininet.py.txt");

/// A string of JSON is one of Python too.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

pub(super) fn script(layout: &Layout<'_>, gaps: &Gaps) -> String {
    let name = |node: usize| layout.nodes[node].0.as_str();
    let list = |title: &str, rows: Vec<Vec<&str>>| {
        let rows = rows.into_iter().map(|row| {
            format!("    ({}),\n", Vec::from_iter(row.into_iter().map(quoted)).join(", "))
        });
        format!("{title} = [\n{}]\n", String::from_iter(rows))
    };
    let commands = |title, commands: &[(usize, String)]| {
        list(title, commands.iter().map(|(node, command)| vec![name(*node), command]).collect())
    };
    let devices =
        Vec::from_iter((0..layout.cables.len()).map(|cable| [0, 1].map(|end| device(cable, end))));
    let cables = layout.cables.iter().zip(&devices);
    let cables =
        cables.map(|(&[one, other], [first, second])| vec![name(one), first, name(other), second]);
    let nodes = layout.nodes.iter().map(|(name, meaning)| vec![name.as_str(), meaning]);
    let network = [
        list("NODES", nodes.collect()),
        list("CABLES", cables.collect()),
        commands("COMMANDS", &layout.commands),
        commands("DELAYS", &layout.delays),
    ];
    let body = TEMPLATE.replace("# The network goes here.\n", &network.concat());
    format!("#!/usr/bin/env python3\n{}{body}", gaps.heading(layout.scenario, "# "))
}

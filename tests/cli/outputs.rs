//! An output appears whole or not at all, and takes the place of nothing but an earlier result.

use crate::support::Sandbox;

const PREDICT: &str = "predict trace.pcap --capacity 20Mbps";

fn refusal(sandbox: &Sandbox, arguments: &str) -> String {
    let output = sandbox.attempt(arguments, Vec::new());
    assert!(!output.status.success(), "{arguments}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_result_is_replaced_only_by_a_complete_one_and_keeps_the_users_files() {
    let sandbox = Sandbox::with_network();
    sandbox.run(&format!("{PREDICT} -o out"));
    sandbox.write("out/notes.txt", "mine");
    let first = sandbox.text("out/run.json");
    refusal(&sandbox, &format!("{PREDICT} --law slow --alpha 1e-7 -o out"));
    assert_eq!(sandbox.text("out/run.json"), first);
    sandbox.run(&format!("{PREDICT} --alpha 0.5 -o out"));
    assert!(sandbox.text("out/run.json").contains("\"alpha\": 0.5"));
    assert_eq!(sandbox.text("out/notes.txt"), "mine");
    assert_eq!(sandbox.list(""), ["net.toml", "out", "trace.pcap"]);
}

#[test]
fn other_folders_and_inputs_are_left_alone() {
    let sandbox = Sandbox::with_network();
    sandbox.write("thesis/run.json", "{}");
    assert!(
        refusal(&sandbox, &format!("{PREDICT} -o thesis"))
            .contains("thesis: holds files that are not a result")
    );
    assert!(refusal(&sandbox, &format!("{PREDICT} -o net.toml")).contains("net.toml: is a file"));
    assert!(refusal(&sandbox, "ingest trace.pcap -o ./trace.pcap").contains("is an input too"));
    assert!(
        refusal(&sandbox, "scale net.toml --flows trace.pcap --alpha 0.5 -o net.toml")
            .contains("is an input too")
    );
    assert_eq!(sandbox.list("thesis"), ["run.json"]);
}

#[test]
fn a_result_of_a_later_version_is_refused() {
    let sandbox = Sandbox::with_network();
    sandbox.run("replay net.toml --flows trace.pcap -o run");
    sandbox.write(
        "run/run.json",
        sandbox.text("run/run.json").replace("\"format_version\": 1", "\"format_version\": 2"),
    );
    assert!(refusal(&sandbox, "extrapolate run -o out").contains("upgrade shrink"));
}

#[test]
fn a_trace_inside_the_result_folder_is_not_replaced() {
    let sandbox = Sandbox::with_network();
    sandbox.run(&format!("{PREDICT} -o out"));
    sandbox.run("ingest trace.pcap -o out/flows.parquet");
    assert!(
        refusal(&sandbox, "predict out/flows.parquet --capacity 1Gbps -o out")
            .contains("is an input too")
    );
}

#[test]
fn what_a_killed_run_left_is_removed_but_not_what_a_live_one_holds() {
    let sandbox = Sandbox::with_network();
    let [_dead, live] = [".shrink-staging-dead", ".shrink-staging-live"].map(|name| {
        let file = std::fs::File::create(sandbox.path(name)).unwrap();
        file.set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
        file
    });
    live.lock().unwrap();
    sandbox.run(&format!("{PREDICT} -o out"));
    assert_eq!(sandbox.list(""), [".shrink-staging-live", "net.toml", "out", "trace.pcap"]);
}

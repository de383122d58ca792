//! The commands of the README and the guides run, and print what is shown. Those that need root or Python are run by
//! `tests/peers/test_manual.py`.

use std::fs;
use std::path::Path;

use crate::support::Sandbox;

/// The first is what runs this, and `.ci/run` installs the package.
const RUN_ELSEWHERE: [&str; 2] = ["cargo test\n", "cargo install --locked --path .\n"];

const NEED_ROOT: [&str; 3] = ["testbed.md", "device.md", "application.md"];

#[track_caller]
fn follow(sandbox: &Sandbox, page: &str) {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    let (text, mut printed) = (text.replace("\r\n", "\n"), String::new());
    assert!(!text.contains("\n\n    "), "{page} has a block that is not fenced, and so not run");
    for (kind, block) in
        text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
    {
        if kind == "sh" {
            let script = RUN_ELSEWHERE
                .iter()
                .fold(block.to_owned(), |script, line| script.replace(line, ""));
            let output = sandbox
                .shell(&script.replace("cargo run --release --", "shrink"))
                .output()
                .unwrap();
            assert!(output.status.success(), "{script}{}", String::from_utf8_lossy(&output.stderr));
            printed = String::from_utf8(output.stdout).unwrap();
        }
        for line in block.lines().filter(|_| kind == "text") {
            assert!(
                printed.contains(line),
                "{page} shows\n{line}\nbut the commands print\n{printed}"
            );
        }
    }
    assert!(!printed.is_empty(), "{page}");
}

#[test]
fn the_readme() {
    let sandbox = Sandbox::new();
    sandbox.copy_in("traces", "traces");
    follow(&sandbox, "README.md");
}

#[test]
fn each_guide_in_an_empty_folder() {
    let guides = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/guides")).unwrap();
    for name in guides.map(|guide| guide.unwrap().file_name().into_string().unwrap()) {
        if !NEED_ROOT.contains(&name.as_str()) {
            follow(&Sandbox::new(), &format!("docs/guides/{name}"));
        }
    }
}

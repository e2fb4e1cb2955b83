//! Runs the README's commands as printed, from the top of the repository.
//!
//! This is a test binary of its own because `cargo run` may replace the shell that other tests run.

#![cfg(unix)]

use std::path::Path;
use std::process::Command;

#[test]
fn the_commands_of_the_readme_run_as_printed() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let readme = std::fs::read_to_string(root.join("README.md")).unwrap();
    let blocks = readme.split("```sh\n").skip(1);
    let lines = blocks.flat_map(|block| block.split_once("```").unwrap().0.lines());
    // `cargo test` is what runs this test.
    let lines = Vec::from_iter(lines.filter(|line| *line != "cargo test"));
    assert!(!lines.is_empty());
    for line in lines {
        let mut command = Command::new("sh");
        command.current_dir(&root).args(["-ec", line]);
        // Build scripts watch the variables that Cargo sets for a test, and would run again.
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
                command.env_remove(name);
            }
        }
        let output = command.output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{line}\n{errors}");
        assert!(!output.stdout.is_empty(), "{line}");
    }
}

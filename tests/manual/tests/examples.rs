//! What the cluster's tests of the examples rely on, and what they cannot run.

use std::process::Command;

use ringward_manual::{pages, root};
use serde_json::Value;

/// Examples are chosen for a test by their language, so YAML under another name would go unchecked.
#[test]
fn every_block_names_its_language_and_only_yaml_blocks_hold_objects() {
    let mut wrong = Vec::new();
    for page in pages() {
        for block in &page.blocks {
            let has_object = block.text.lines().any(|line| line.starts_with("apiVersion:"));
            let is_misnamed = ["", "yml", "YAML"].contains(&block.language.as_str());
            if is_misnamed || (has_object && block.language != "yaml") {
                wrong.push(format!("{}:{}", page.path.display(), block.line));
            }
        }
    }
    assert!(wrong.is_empty(), "mark these blocks as yaml, sh, console, text or the like: {wrong:#?}");
}

/// The README begins with `cargo run -- demo`, which cargo refuses unless it knows which binary is meant.
#[test]
fn cargo_run_means_ringward() {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo.args(["metadata", "--no-deps", "--format-version=1"]).current_dir(root()).output();
    let metadata: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    let defaults: Vec<_> = packages.iter().filter_map(|package| package["default_run"].as_str()).collect();
    assert_eq!(defaults, ["ringward"]);
}

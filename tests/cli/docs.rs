//! The examples in the docs show real output.
//!
//! A page is run from top to bottom in one folder. A `yaml` block that starts with `# NAME.yaml` is saved
//! under that name, and in a `console` block each `$` line must print the lines below it.

use crate::shell::Shell;

fn check(page: &str) {
    let shell = Shell::new();
    let mut commands = 0;
    for block in page.split("```").skip(1).step_by(2) {
        let (language, text) = block.split_once('\n').unwrap();
        let file = text
            .lines()
            .next()
            .and_then(|line| line.strip_prefix("# "))
            .filter(|name| name.ends_with(".yaml"));
        match (language, file) {
            ("yaml", Some(name)) => shell.write(name, text),
            ("console", _) => {
                for example in format!("\n{text}").split("\n$ ").skip(1) {
                    let (line, shown) = example.split_once('\n').unwrap_or((example, ""));
                    let printed = shell.text(&format!("exec 2>&1; {line}"));
                    assert!(printed.trim_end() == shown.trim_end(), "`{line}` now prints:\n{printed}");
                    commands += 1;
                }
            }
            _ => {}
        }
    }
    assert!(commands >= 5, "found only {commands} examples");
}

#[test]
fn the_command_line_page() {
    check(include_str!("../../docs/reference/cli.md"));
}

#[test]
fn the_planning_page() {
    check(include_str!("../../docs/guides/planning.md"));
}

#[test]
fn the_routing_page() {
    check(include_str!("../../docs/guides/routing.md"));
}

#[test]
fn the_ring_file_page() {
    check(include_str!("../../docs/reference/ring-file.md"));
}

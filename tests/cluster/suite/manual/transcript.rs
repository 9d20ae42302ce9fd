//! The commands of a page, and whether they print what it shows.
//!
//! Each line of an `sh` block is a command that must succeed. In a `console` block, each `$` line must also print
//! the lines below it. A `\` at the end of a line continues the command.

use ringward_manual::Page;

/// Table columns that differ from run to run.
const VARYING_COLUMNS: [&str; 3] = ["ADDRESS", "AGE", "GENERATION"];

#[derive(Debug, PartialEq)]
pub struct Step {
    pub command: String,
    /// `None` if the page does not show the output.
    pub shown: Option<String>,
}

pub fn steps(page: &Page) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for block in page.blocks.iter().filter(|block| ["sh", "console"].contains(&&*block.language)) {
        for line in block.text.lines() {
            match (steps.last_mut(), line.strip_prefix("$ ")) {
                (Some(last), _) if last.command.ends_with('\\') => last.command += &format!("\n{line}"),
                _ if block.language == "sh" => steps.push(Step { command: line.into(), shown: None }),
                (_, Some(command)) => {
                    steps.push(Step { command: command.into(), shown: Some(String::new()) })
                }
                (Some(Step { shown: Some(shown), .. }), None) => *shown += &format!("{line}\n"),
                _ => panic!("{}:{}: output with no command", page.path.display(), block.line),
            }
        }
    }
    steps
}

/// The words of each line, without those that differ from run to run: addresses, ages and generations.
pub fn stable_words(output: &str) -> Vec<Vec<&str>> {
    let (mut lines, mut heading) = (Vec::new(), Vec::new());
    for line in output.trim_end().lines() {
        let mut words: Vec<_> = line.split_whitespace().collect();
        if words.is_empty() || words.iter().any(|word| VARYING_COLUMNS.contains(word)) {
            heading.clone_from(&words);
        } else {
            for index in 1..words.len() {
                let in_varying_column = heading.get(index).is_some_and(|it| VARYING_COLUMNS.contains(it));
                if in_varying_column || words[index - 1] == "generation" {
                    words[index] = "*";
                }
            }
        }
        lines.push(words);
    }
    lines
}

#[test]
fn commands_are_read_with_their_output() {
    let page =
        Page::parse("page.md", "```sh\na \\\n b\n```\n```console\n$ c\nd\n$ e\n```\n```text\nf\n```\n");
    let step =
        |command: &str, shown: Option<&str>| Step { command: command.into(), shown: shown.map(Into::into) };
    assert_eq!(steps(&page), [step("a \\\n b", None), step("c", Some("d\n")), step("e", Some(""))]);
}

#[test]
fn only_addresses_ages_and_generations_may_differ() {
    let shown = "generation 4, digest ab\nNAME AGE READY\ncache 5s 3\n\nuser-1 cache-1\n";
    let matches = |old, new| stable_words(shown) == stable_words(&shown.replace(old, new));
    assert!(matches("4,", "12,") && matches("5s", "  1m5s"));
    assert!(!matches("ab", "cd") && !matches(" 3", " 2") && !matches("cache-1", "cache-2"));
}

//! The tables of cli.md, from `-h`.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

use super::page::{generate, row};
use crate::shell::Shell;

/// Several commands have these, and the page lists them once.
const SHARED: [(&str, &[&str]); 2] = [
    ("cluster flags", &["--namespace", "--context", "--kubeconfig"]),
    ("log flags", &["--log-format", "--log-level"]),
];

struct Entry {
    /// Such as `-o, --output <FORMAT>`.
    usage: String,
    help: String,
}

/// The titled lists of a help text, up to its examples.
fn sections(shell: &Shell, command: &str) -> Vec<(String, Vec<Entry>)> {
    // So wide that each entry takes one line.
    let help = shell.text(&format!("COLUMNS=10000 ringward {command} -h"));
    let entry = |line: &str| {
        let (usage, help) = line.trim().split_once("  ").unwrap_or_else(|| panic!("no help for {line}"));
        Entry { usage: usage.into(), help: help.trim().into() }
    };
    let is_listed = |entry: &Entry| !["-h, --help", "help"].contains(&&*entry.usage);
    help.split("\n\n")
        .filter_map(|section| section.split_once(":\n"))
        .take_while(|(title, _)| !title.starts_with("Example") && *title != "Routes")
        .map(|(title, lines)| (title.to_owned(), lines.lines().map(entry).filter(is_listed).collect()))
        .collect()
}

impl Entry {
    fn is(&self, flag: &str) -> bool {
        self.usage.split(' ').any(|word| word == flag)
    }

    /// The text of a note such as `[env: NAME=]`.
    fn note(&self, name: &str) -> Option<&str> {
        self.help.split_once(&format!(" [{name}: "))?.1.split(']').next()
    }

    /// The flag, its default, its meaning and its variable.
    fn cells(&self) -> [String; 4] {
        let notes = Regex::new(r" \[(env|default|possible values): .*").unwrap();
        let flags = Regex::new(r"(^| )(--[a-z][a-z-]+|KEY<TAB>[A-Z<>]+)").unwrap();
        let as_code = |text: &str| flags.replace_all(text, "$1`$2`").into_owned();
        let mut meaning = as_code(&notes.replace(&self.help, "")) + ".";
        if let Some(values) = self.note("possible values") {
            meaning += &format!(" One of `{}`.", values.replace(", ", "`, `"));
        }
        let default = self.note("default").map_or(String::new(), |text| as_code(text.trim_matches('"')));
        let variable = self.note("env").map(|name| format!("`{}`", name.trim_end_matches('=')));
        [format!("`{}`", self.usage.replace(['<', '>'], "")), default, meaning, variable.unwrap_or_default()]
    }
}

fn table(entries: &[Entry]) -> String {
    let width = if entries.iter().any(|entry| entry.note("env").is_some()) { 4 } else { 3 };
    let rows = entries.iter().map(|entry| row(&entry.cells().each_ref().map(String::as_str)[..width]));
    let head = row(&["Flag", "Default", "Meaning", "Variable"][..width]) + &"|---".repeat(width) + "|\n";
    head + &rows.collect::<String>()
}

#[test]
fn the_page_has_every_command_and_flag() {
    let (shell, mut blocks) = (Shell::new(), BTreeMap::<String, String>::new());
    let (_, commands) = sections(&shell, "").into_iter().find(|(title, _)| title == "Commands").unwrap();
    let mut index = String::from("| Command | Purpose |\n|---|---|\n");
    for Entry { usage: command, help } in commands {
        index += &row(&[&format!("[`{command}`](#{command})"), &help]);
        let (mut groups, mut links) = (Vec::<(String, Vec<Entry>)>::new(), BTreeSet::new());
        for (title, mut entries) in sections(&shell, &command) {
            for (name, flags) in SHARED {
                let shared: Vec<_> =
                    entries.extract_if(.., |it| flags.iter().any(|flag| it.is(flag))).collect();
                if !shared.is_empty() {
                    let first = blocks.entry(name.into()).or_insert_with(|| table(&shared));
                    assert_eq!(*first, table(&shared), "the {name} of {command} differ from those of others");
                    links.insert(format!("It also takes the [{name}](#{}).\n\n", name.replace(' ', "-")));
                }
            }
            match groups.last_mut() {
                Some((_, arguments)) if title == "Options" => arguments.extend(entries),
                _ if entries.is_empty() => {}
                _ => groups.push((title, entries)),
            }
        }
        let tables = groups.iter().enumerate().map(|(index, (title, entries))| match index {
            0 => table(entries) + "\n",
            _ => format!("{title}:\n\n{}\n", table(entries)),
        });
        blocks.insert(command, tables.chain(links).collect());
    }
    blocks.insert("commands".into(), index);
    generate("cli", blocks);
}

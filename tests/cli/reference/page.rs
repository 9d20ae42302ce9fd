//! Reading and rewriting the tables of a reference page.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use regex::{Captures, Regex};

pub fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

pub fn read(path: &str) -> String {
    fs::read_to_string(checkout(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
}

/// Checks the text between each `<!-- generated: NAME -->` and `<!-- end -->`, or with UPDATE_DOCS replaces it.
pub fn generate(page: &str, mut blocks: BTreeMap<String, String>) {
    let path = format!("docs/reference/{page}.md");
    let old = read(&path);
    let marked = Regex::new(r"(?s)<!-- generated: (.*?) -->\n.*?<!-- end -->").unwrap();
    let new = marked.replace_all(&old, |found: &Captures| {
        let name = &found[1];
        let text =
            blocks.remove(name).unwrap_or_else(|| panic!("{path}: the block {name} is stale or repeated"));
        format!("<!-- generated: {name} -->\n\n{}\n\n<!-- end -->", text.trim())
    });
    assert!(blocks.is_empty(), "{path} needs a generated block for each of {:?}", blocks.keys());
    if new == old {
        return;
    }
    assert!(
        std::env::var_os("UPDATE_DOCS").is_some(),
        "{path} is out of date: run UPDATE_DOCS=1 cargo test --workspace reference"
    );
    fs::write(checkout(&path), &*new).unwrap();
}

/// A row of a table, in which no text can be taken for the end of a cell or for HTML.
pub fn row(cells: &[&str]) -> String {
    let escape = |cell: &&str| {
        let spans = cell.split('`').enumerate();
        let spans =
            spans.map(|(index, span)| if index % 2 == 0 { span.replace('<', "&lt;") } else { span.into() });
        spans.collect::<Vec<_>>().join("`").replace('|', "\\|")
    };
    format!("| {} |\n", cells.iter().map(escape).collect::<Vec<_>>().join(" | ")).replace("|  |", "| |")
}

/// The rows of the page's tables whose first column has one of these titles. A row that begins with several
/// names in backticks counts for each. The other cells come without their backticks.
pub fn table(page: &str, titles: &[&str]) -> BTreeMap<String, Vec<String>> {
    let (mut rows, text) = (BTreeMap::new(), read(&format!("docs/reference/{page}.md")));
    let is_wanted = |table: &&str| titles.iter().any(|title| table.starts_with(&format!("| {title} |")));
    for row in text.split("\n\n").filter(is_wanted).flat_map(|table| table.lines().skip(2)) {
        let mut cells = row.split('|').skip(1);
        let names = cells.next().unwrap().split('`').skip(1).step_by(2);
        let rest: Vec<_> = cells.map(|cell| cell.trim().replace('`', "")).collect();
        for name in names {
            assert!(rows.insert(name.to_owned(), rest.clone()).is_none(), "{page}.md lists {name} twice");
        }
    }
    rows
}

#[track_caller]
pub fn assert_same(listed: impl IntoIterator<Item = String>, actual: impl IntoIterator<Item = String>) {
    let (listed, actual) = (BTreeSet::from_iter(listed), BTreeSet::from_iter(actual));
    assert!(!actual.is_empty(), "found nothing in the code; has it moved?");
    assert!(
        listed == actual,
        "the reference lacks {:?}, and the code lacks {:?}",
        actual.difference(&listed).collect::<Vec<_>>(),
        listed.difference(&actual).collect::<Vec<_>>()
    );
}

//! The handwritten tables, against the chart's files and the names in the source code.

use std::fs;
use std::path::Path;

use regex::Regex;
use ringward_ring::yaml;
use serde_json::Value;

use super::page::{assert_same, checkout, read, table};

/// The product's code in a file or a folder, without its tests.
fn code(path: &Path) -> String {
    if ["tests", "benches"].iter().any(|name| path.file_stem().is_some_and(|stem| stem == *name)) {
        String::new()
    } else if path.is_dir() {
        fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect()
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        fs::read_to_string(path).unwrap().split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned()
    } else {
        String::new()
    }
}

/// The first group of each match of `pattern` in the code under `path`.
fn in_code(path: &str, pattern: &str) -> Vec<String> {
    let found = find(&code(&checkout(path)), pattern);
    assert!(!found.is_empty(), "nothing in {path} matches {pattern}; has it moved?");
    found
}

fn find(text: &str, pattern: &str) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}

fn chart_file(path: &str) -> Value {
    yaml::from_str(&read(&format!("charts/ringward/{path}"))).unwrap()
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

#[test]
fn headers() {
    let listed = table("headers", &["Header"]).into_keys();
    let own = in_code("crates", r#"(?i)"(x-ring-[a-z-]+)""#);
    let deadlines = in_code("crates/router/src/route/deadline.rs", r#"field\.is\("([a-z-]+)"\)"#);
    assert_same(
        listed.map(|name| name.split(':').next().unwrap().to_lowercase()),
        own.iter().chain(&deadlines).map(|name| name.to_lowercase()),
    );
}

#[test]
fn annotations_and_their_defaults() {
    let (file, values) = (chart_file("files/annotations.yaml"), chart_file("values.yaml"));
    let actual = file["annotations"].as_array().unwrap().iter().map(|annotation| {
        let default = match annotation["resource"].as_array() {
            Some(path) => &values["injection"]["resources"][text(&path[0])][text(&path[1])],
            None => &annotation["default"],
        };
        format!("ringward.dev/{}={}", text(&annotation["name"]), text(default))
    });
    let listed = table("annotations", &["Annotation"]);
    assert_same(listed.iter().map(|(name, cells)| format!("{name}={}", cells[0])), actual);

    let in_rust = in_code("crates", r#""(ringward\.dev/[a-z-]+)""#);
    assert_same(
        table("annotations", &["Label", "Name"]).into_keys(),
        in_rust.into_iter().filter(|name| !listed.contains_key(name)),
    );
}

#[test]
fn alerts_with_their_severities_and_delays() {
    let file = chart_file("files/alerts.yaml");
    let rules =
        file["groups"].as_array().unwrap().iter().flat_map(|group| group["rules"].as_array().unwrap());
    assert_same(
        table("metrics", &["Alert"]).iter().map(|(name, cells)| format!("{name} {} {}", cells[0], cells[1])),
        rules.map(|rule| [&rule["alert"], &rule["labels"]["severity"], &rule["for"]].map(text).join(" ")),
    );
}

#[test]
fn reasons_of_conditions_rebalancing_and_events() {
    const WORD: &str = r#""([A-Z][a-z]+(?:[A-Z][a-z]+)*)""#;
    let operator = |file: &str, pattern: &str| in_code(&format!("crates/operator/src/{file}"), pattern);
    let listed = |title| table("hashring", &[title]).into_keys();

    // All but the kind in a patch are reasons.
    let problems = operator("problem.rs", WORD).into_iter().filter(|word| word != "HashRing");
    assert_same(
        listed("Reason of `Ready`"),
        problems.chain(operator("reconcile/status.rs", &format!(r"\({WORD}, "))),
    );

    assert_same(listed("Reason of `Exclusive`"), operator("reconcile/exclusive_status.rs", WORD));

    // A ring for which it is `Off` has no such status.
    let rounds = in_code("crates/ring/src/balance/round.rs", WORD).into_iter().filter(|word| word != "Off");
    assert_same(listed("Reason"), rounds.chain(operator("reconcile/rounds.rs", &format!("reason: {WORD}"))));

    let events = operator("", &format!(r"Event::new\(\s*(?:Severity::)?(?:Normal|Warning),\s*{WORD}"));
    assert_same(
        listed("Event"),
        [events, operator("reconcile/events.rs", &format!("&str = {WORD}"))].concat(),
    );
}

#[test]
fn paths_of_the_admin_ports() {
    const ARM: &str = r#""(/[a-z]*)" =>"#;
    let listed =
        |page| table(page, &["Path"]).into_keys().map(|path| path.split('?').next().unwrap().to_owned());
    let status_page = in_code("crates/router/src/admin/page/mod.rs", r#"path == "(/)""#);
    assert_same(listed("router"), [in_code("crates/router/src/admin/mod.rs", ARM), status_page].concat());
    assert_same(listed("operator"), in_code("crates/operator/src/admin.rs", ARM));
}

/// The names that the fields of a public struct of the ring crate have in a file.
fn serialized_fields(name: &str) -> Vec<String> {
    let body = in_code("crates/ring/src", &format!(r"(?s)pub struct {name} \{{(.*?)\n\}}")).concat();
    let camel_case = |field: &String| {
        let mut words = field.split('_');
        let first = words.next().unwrap().to_owned();
        words.fold(first, |name, word| name + &word[..1].to_uppercase() + &word[1..])
    };
    find(&body, r"(?m)^    pub (\w+):").iter().map(camel_case).collect()
}

#[test]
fn fields_of_a_ring_file_and_their_defaults() {
    let (top, member) = (table("ring-file", &["Field"]), table("ring-file", &["Member's field"]));
    let sections = serialized_fields("FullDocument").into_iter().filter(|name| name != "document");
    assert_same(top.keys().cloned(), sections.chain(serialized_fields("Document")));
    assert_same(member.keys().cloned(), serialized_fields("Member"));

    let least = "members: [{name: required, address: 'required:1'}]";
    let document = ringward_ring::Document::parse(least).unwrap().document;
    let mut filled = serde_json::json!(document);
    // It is not written while it has its default.
    filled["members"][0]["protocol"] = serde_json::json!(document.members[0].protocol);
    for (fields, filled) in [(top, &filled), (member, &filled["members"][0])] {
        for (name, cells) in
            fields.iter().filter(|(name, cells)| cells[0] != "required" && *name != "settings")
        {
            assert_eq!(cells[0], text(&filled[name]), "the default of {name}");
        }
    }
}

//! The tables of fields in hashring.md, from the CRD.

use std::collections::BTreeMap;

use serde_json::Value;

use super::page::{generate, row};
use crate::shell::Shell;

/// The page's tables, each with the top-level fields that it holds. All other fields of the spec are `placement`.
const GROUPS: [(&str, &[&str]); 6] = [
    ("members", &["service", "holdSeconds", "settleSeconds", "overrides", "readers"]),
    ("requests", &["key", "onUnavailable", "maxLoadPercent", "replicas", "handoffSeconds"]),
    ("routing", &["routing"]),
    ("trial", &["trial"]),
    ("exclusive", &["exclusive"]),
    ("rebalance", &["rebalance"]),
];

/// Their fields are those of every Kubernetes condition, and those of `routing.keys[]`.
const DESCRIBED_ELSEWHERE: [&str; 2] = ["conditions", "join"];

fn allowed_values(schema: &Value) -> String {
    if let Some(choices) = schema["enum"].as_array() {
        let choices: Vec<_> =
            choices.iter().map(|choice| format!("`{}`", choice.as_str().unwrap())).collect();
        return choices.join(", ");
    }
    let number = |bound: &str| schema[bound].as_f64();
    match (schema["type"].as_str(), number("minimum"), number("maximum"), number("maxItems")) {
        (_, Some(least), Some(most), _) => format!("{least} to {most}"),
        (_, Some(least), None, _) if least > 0.0 => format!("{least} or more"),
        (Some("array"), .., Some(most)) => format!("list of up to {most}"),
        (Some("array"), ..) => "list".into(),
        (Some("object"), ..) if schema.get("additionalProperties").is_some() => "map".into(),
        (Some(other), ..) => other.into(),
        (None, ..) => "string or integer".into(),
    }
}

/// Adds the path, the allowed values, the default and the meaning of a field, and then of those inside it.
fn describe(parent: &Value, prefix: &str, name: &str, rows: &mut Vec<[String; 4]>) {
    let (schema, path) = (&parent["properties"][name], format!("{prefix}{name}"));
    let description = schema["description"].as_str().unwrap_or_else(|| panic!("{path} has no description"));
    let is_required = parent["required"].as_array().is_some_and(|names| names.contains(&name.into()));
    let (meaning, default) = description
        .split_once(" Default: ")
        .unwrap_or((description, if is_required { "required" } else { "" }));
    rows.push([
        format!("`{path}`"),
        allowed_values(schema),
        default.trim_end_matches('.').into(),
        meaning.into(),
    ]);
    if DESCRIBED_ELSEWHERE.contains(&name) {
        return;
    }
    for (inner, step) in
        [(schema, "."), (&schema["items"], "[]."), (&schema["additionalProperties"], ".POD.")]
    {
        field_names(inner).for_each(|name| describe(inner, &format!("{path}{step}"), name, rows));
    }
}

fn field_names(schema: &Value) -> impl Iterator<Item = &str> {
    schema["properties"].as_object().into_iter().flat_map(|fields| fields.keys().map(String::as_str))
}

fn rows<'a>(parent: &Value, names: impl IntoIterator<Item = &'a str>) -> Vec<[String; 4]> {
    let mut rows = Vec::new();
    names.into_iter().for_each(|name| describe(parent, "", name, &mut rows));
    rows
}

#[test]
fn the_page_has_every_field_of_the_crd() {
    let crd = Shell::new().json("ringward crd -o json");
    let root = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"];
    let (spec, status) = (&root["spec"], &root["status"]);
    let others: Vec<_> =
        field_names(spec).filter(|name| GROUPS.iter().all(|(_, names)| !names.contains(name))).collect();

    let mut blocks = BTreeMap::new();
    for (group, names) in GROUPS.into_iter().chain([("placement", &others[..])]) {
        let mut table = String::from("| Field | Values | Default | Meaning |\n|---|---|---|---|\n");
        let fields = rows(spec, names.iter().copied());
        table.extend(fields.iter().map(|cells| row(&cells.each_ref().map(String::as_str))));
        blocks.insert(group.to_owned(), table);
    }
    let mut table = String::from("| Field | Type | Meaning |\n|---|---|---|\n");
    table.extend(
        rows(status, field_names(status)).iter().map(|[path, kind, _, text]| row(&[path, kind, text])),
    );
    blocks.insert("status".into(), table);
    generate("hashring", blocks);
}

//! Gives every YAML example to the program that would read it.
//!
//! | A document that | Is | And goes to |
//! |---|---|---|
//! | is in a block that starts with `# values.yaml` | chart values | Helm, which applies the chart's schema |
//! | has `members` | a ring file | `ringward plan`, which must not warn |
//! | has `kind` | a whole object | `ringward inject`, and then the API server |
//! | has `spec.template` or `spec.strategy`, or only `metadata` | part of a Deployment, or of its pod template | the same |
//! | has `spec.ports` | part of a Service | the same |
//! | is anything else | part of a HashRing, or of its spec | the same |
//!
//! The API server refuses unknown fields, so a document that is none of these fails.

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use crate::harness::{Namespace, Tool, repository, ringward_command};

#[tokio::test]
async fn every_yaml_example_is_accepted() {
    let namespace = Namespace::new("examples").await;
    // Examples leave out the security context, for brevity.
    namespace.kubectl(["label", "namespace", &namespace.name, "pod-security.kubernetes.io/enforce-"]).await;
    let pages = ringward_manual::pages();
    let blocks = pages.iter().flat_map(|page| page.blocks.iter().map(move |block| (page, block)));
    let examples: Vec<_> = blocks.filter(|(_, block)| block.language == "yaml").collect();
    assert!(examples.len() >= 25, "found only {} examples", examples.len());

    let verdicts = stream::iter(examples).then(async |(page, block)| {
        let verdict = check(&namespace, &block.text).await;
        verdict.err().map(|why| format!("{}:{}: {why}", page.path.display(), block.line))
    });
    let refused: Vec<_> = verdicts.filter_map(std::future::ready).collect().await;
    assert!(refused.is_empty(), "{}", refused.join("\n"));
}

#[tokio::test]
async fn a_mistake_in_each_kind_of_example_is_found() {
    let namespace = Namespace::new("mistakes").await;
    for (example, named) in [
        ("# values.yaml\nreplica: 2", "replica"),
        ("setings: {}\nmembers: [{name: a, address: 'a:1'}]", "setings"),
        ("{apiVersion: v1, kind: ConfigMap, metadata: {name: a}, date: {}}", "date"),
        ("spec: {template: {spec: {hostNetwrk: true}}}", "hostNetwrk"),
        ("metadata: {labels: {ringward.dev/inject: a}, annotations: {ringward.dev/thread: '2'}}", "thread"),
        ("spec: {ports: [{port: 80, target: 7400}]}", "target"),
        ("spec: {algorithm: maglev, tableSize: 10}", "prime"),
        ("algorithm: slots\n---\nholdSecs: 5", "holdSecs"),
        ("- a list", "mapping"),
        ("# only a comment", "mapping"),
    ] {
        let refusal = check(&namespace, example).await.expect_err(example);
        assert!(refusal.contains(named), "{example}: {refusal}");
    }
}

async fn check(namespace: &Namespace, text: &str) -> Result<(), String> {
    let documents: Vec<Value> = ringward_ring::yaml::from_stream(text).map_err(|error| error.to_string())?;
    if documents.is_empty() || !documents.iter().all(Value::is_object) {
        return Err("each document must be a mapping".into());
    }
    for document in documents {
        if text.starts_with("# values.yaml") {
            let helm =
                Tool::new("helm").args(["template", "--values=-"]).args([repository("charts/ringward")]);
            helm.args(["--kube-version=1.36.0"]).input(&document.to_string()).try_run().await?;
        } else if document.get("members").is_some() {
            check_ring_file(text)?;
        } else {
            check_object(namespace, whole_object(document)).await?;
        }
    }
    Ok(())
}

fn check_ring_file(text: &str) -> Result<(), String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let output = ringward_command().args(["plan"]).arg(file.path()).output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr).into_owned();
    if output.status.success() && complaints.is_empty() { Ok(()) } else { Err(complaints) }
}

async fn check_object(namespace: &Namespace, mut object: Value) -> Result<(), String> {
    object["metadata"]["namespace"] = namespace.name.as_str().into();
    let injected = Tool::ringward().args(["inject"]).input(&object.to_string()).try_run().await?;
    let create = ["create", "--dry-run=server", "--validate=strict", "--filename=-"];
    namespace.kubectl_tool().args(create).input(&injected).try_run().await.map(drop)
}

/// Lays a fragment over the smallest valid object of its kind.
fn whole_object(fragment: Value) -> Value {
    let object = |version, kind, spec| json!({"apiVersion": version, "kind": kind, "metadata": {"name": "example"}, "spec": spec});
    let labels = json!({"example": "yes"});
    let template =
        json!({"metadata": {"labels": labels}, "spec": {"containers": [{"name": "app", "image": "app"}]}});
    let deployment =
        object("apps/v1", "Deployment", json!({"selector": {"matchLabels": labels}, "template": template}));
    let hash_ring = object("ringward.dev/v1", "HashRing", json!({"service": {"name": "example"}}));

    let has = |pointer| fragment.pointer(pointer).is_some();
    let (mut whole, place) = if has("/kind") {
        return fragment;
    } else if has("/spec/template") || has("/spec/strategy") {
        (deployment, "")
    } else if has("/spec/ports") {
        (object("v1", "Service", json!({})), "")
    } else if has("/spec") {
        (hash_ring, "")
    } else if has("/metadata") {
        (deployment, "/spec/template")
    } else {
        (hash_ring, "/spec")
    };
    merge(whole.pointer_mut(place).unwrap(), fragment);
    whole
}

fn merge(base: &mut Value, change: Value) {
    match change {
        Value::Object(fields) if base.is_object() => {
            fields.into_iter().for_each(|(name, value)| merge(&mut base[name], value));
        }
        other => *base = other,
    }
}

//! What the chart renders, and what that lets the operator do.

use serde_json::{Value, json};

use crate::harness::{Namespace, Release, Tool, repository};
use crate::scene::objects;

pub async fn render(values: Value) -> Result<Vec<Value>, String> {
    let helm =
        Tool::new("helm").args(["template", "ringward", "--values=-"]).args([repository("charts/ringward")]);
    Ok(objects(&helm.input(&values.to_string()).try_run().await?))
}

pub fn of_kind<'a>(objects: &'a [Value], kind: &str) -> Vec<&'a Value> {
    objects.iter().filter(|object| object["kind"] == kind).collect()
}

#[tokio::test]
async fn the_generated_files_are_up_to_date() {
    let generate = repository("manifests/generate");
    let binary = concat!("RINGWARD=", env!("CARGO_BIN_EXE_ringward"));
    Tool::new("env").args([binary, generate.to_str().unwrap(), "--check"]).run().await;
}

#[tokio::test]
async fn by_default_two_operators_spread_out_under_a_budget() {
    let objects = render(json!({})).await.unwrap();
    let operator = &of_kind(&objects, "Deployment")[0]["spec"];
    assert_eq!(operator["replicas"], 2);
    assert!(operator["template"]["spec"]["affinity"]["podAntiAffinity"].is_object());
    assert_eq!(of_kind(&objects, "PodDisruptionBudget")[0]["spec"]["selector"], operator["selector"]);
    assert!(of_kind(&objects, "MutatingAdmissionPolicy").is_empty(), "no cluster said that it has that API");
}

#[tokio::test]
async fn values_reach_the_objects_and_none_is_a_webhook() {
    let scheduling = json!({
        "imagePullSecrets": [{"name": "pull"}],
        "affinity": {"nodeAffinity": {}},
        "nodeSelector": {"pool": "system"},
        "tolerations": [{"key": "system", "operator": "Exists"}],
        "topologySpreadConstraints": [{"maxSkew": 1, "topologyKey": "zone"}],
        "priorityClassName": "high",
    });
    let mut values = scheduling.clone();
    values["image"] = json!({"repository": "team/ringward", "tag": 20260101});
    values["resources"] = json!({"limits": {"memory": "1Gi"}});
    values["commonLabels"] = json!({"team": "platform"});
    values["podLabels"] = json!({"tier": "control"});
    values["podAnnotations"] = json!({"note": "a: b"});
    values["injection"] = json!({"enabled": true});
    values["monitoring"] =
        json!({"podMonitors": true, "alerts": true, "dashboard": true, "labels": {"a": "b"}});
    let objects = render(values).await.unwrap();

    let pod = &of_kind(&objects, "Deployment")[0]["spec"]["template"];
    for (field, value) in scheduling.as_object().unwrap() {
        assert_eq!(pod["spec"][field], *value);
    }
    assert_eq!(pod["spec"]["containers"][0]["image"], "team/ringward:20260101");
    assert_eq!(pod["spec"]["containers"][0]["resources"]["limits"]["memory"], "1Gi");
    assert_eq!(pod["metadata"]["labels"]["tier"], "control");
    assert_eq!(pod["metadata"]["annotations"]["note"], "a: b");
    for (kind, count) in [("PodMonitor", 2), ("PrometheusRule", 1), ("ConfigMap", 1)] {
        let labelled =
            of_kind(&objects, kind).into_iter().filter(|object| object["metadata"]["labels"]["a"] == "b");
        assert_eq!(labelled.count(), count, "{kind}");
    }
    for object in &objects {
        assert_eq!(object["metadata"]["labels"]["team"], "platform", "{object}");
        assert!(!object["kind"].as_str().unwrap().contains("Webhook"));
    }
}

#[tokio::test]
async fn the_right_to_member_leases_comes_with_its_policies_and_can_be_withheld() {
    let namespaced = json!({"watchNamespaces": ["shop"], "crd": {"install": false}});
    let mut asked_for = namespaced.clone();
    asked_for["memberLeases"] = json!({"enabled": true});
    for (values, is_granted) in [
        (json!({}), true),
        (json!({"memberLeases": null}), true),
        (json!({"memberLeases": {"enabled": false}}), false),
        (namespaced, false),
        (asked_for, true),
    ] {
        let objects = render(values.clone()).await.unwrap();
        let mut rules = objects.iter().filter_map(|object| object["rules"].as_array()).flatten();
        let lists_leases = rules.any(|rule| rule["resources"][0] == "leases" && rule["verbs"][1] == "list");
        let policies = of_kind(&objects, "ValidatingAdmissionPolicy").len();
        assert_eq!((lists_leases, policies), (is_granted, if is_granted { 2 } else { 0 }), "{values}");
    }
}

#[tokio::test]
async fn a_wrong_value_is_refused_by_name() {
    for (values, name) in [
        (json!({"replicaCount": 3}), "replicaCount"),
        (json!({"log": {"level": "loud"}}), "level"),
        (json!({"watchNamespaces": "shop"}), "watchNamespaces"),
        (json!({"image": {"tag": "1\" + x"}}), "tag"),
        (json!({"image": {"tag": format!("@sha256:{}", "0".repeat(64))}}), "tag"),
        (json!({"monitoring": null}), "monitoring"),
    ] {
        let refusal = render(values).await.unwrap_err();
        assert!(refusal.contains("schema") && refusal.contains(name), "{refusal}");
    }
}

#[tokio::test]
async fn a_namespaced_operator_has_no_rights_elsewhere_and_passes_helm_test() {
    let home = Namespace::new("home").await;
    let watched = home.neighbour("watched").await;
    let release =
        Release::install(&home, &["replicas=1", &format!("watchNamespaces={{{}}}", watched.name)]).await;
    release.helm("test").run().await;

    let rights = async |account: &str, namespace: &str| {
        let account = format!("--as=system:serviceaccount:{}:{account}", home.name);
        Tool::new("kubectl").args(["auth", "can-i", "--list", "--namespace", namespace, &account]).run().await
    };
    assert_eq!(rights(&home.name, "default").await, rights("nobody", "default").await);
    assert!(!rights(&home.name, &home.name).await.contains("configmaps"));
    let granted = rights(&home.name, &watched.name).await;
    assert!(granted.contains("configmaps") && !granted.contains("secrets"), "{granted}");
}

/// GitOps tools forgive a field that the server adds to a map, but many compare a list as a whole.
fn find_drift(path: &str, rendered: &Value, stored: &Value, in_list: bool, found: &mut Vec<String>) {
    match (rendered, stored) {
        (Value::Object(fields), Value::Object(stored_fields)) => {
            let added = stored_fields.keys().filter(|name| in_list && !fields.contains_key(*name));
            for name in fields.keys().chain(added) {
                find_drift(&format!("{path}.{name}"), &rendered[name], &stored[name], in_list, found);
            }
        }
        (Value::Array(items), Value::Array(stored_items)) if items.len() == stored_items.len() => {
            for (index, (item, stored_item)) in items.iter().zip(stored_items).enumerate() {
                find_drift(&format!("{path}[{index}]"), item, stored_item, true, found);
            }
        }
        _ if rendered == stored
            || rendered.as_f64().is_some_and(|number| stored.as_f64() == Some(number)) => {}
        _ => found.push(format!("{path}: {rendered} is stored as {stored}")),
    }
}

#[tokio::test]
async fn the_api_server_stores_what_the_chart_renders() {
    let namespace = Namespace::new("drift").await;
    let apis = Tool::new("kubectl").args(["api-resources", "--output=name"]).run().await;
    let injection = format!("--set=injection.enabled={}", apis.contains("mutatingadmissionpolicies"));
    let watched =
        format!("--set=watchNamespaces={{{}}},resources=null,monitoring.dashboard=true", namespace.name);
    let gateway = "--set=gateway.enabled=true,gateway.rings={cache,shop/carts},gateway.tlsSecret=tls";
    let gateway_alone = "--set=operator.enabled=false,gateway.enabled=true,gateway.rings={shop/carts},\
        gateway.service.type=LoadBalancer,gateway.service.externalTrafficPolicy=Local,gateway.service.nodePort=30080";
    let mut found = Vec::new();
    for values in [gateway, gateway_alone, &watched] {
        let template =
            ["template", &namespace.name, "--namespace", &namespace.name, "--no-hooks", &injection, values];
        let text = Tool::new("helm").args(template).args([repository("charts/ringward")]).run().await;
        for rendered in objects(&text).into_iter().filter(Value::is_object) {
            let apply = [
                "apply",
                "--server-side",
                "--force-conflicts",
                "--dry-run=server",
                "--filename=-",
                "--output=json",
            ];
            let stored = namespace.kubectl_tool().args(apply).input(&rendered.to_string()).run().await;
            let kind = rendered["kind"].as_str().unwrap();
            find_drift(kind, &rendered, &serde_json::from_str(&stored).unwrap(), false, &mut found);
        }
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

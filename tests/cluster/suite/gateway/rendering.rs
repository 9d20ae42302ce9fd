//! What the chart renders for a gateway.

use serde_json::{Value, json};

use crate::chart::{of_kind, render};

/// The values for a gateway of the ring `cache`, with `more` in its section.
fn gateway(more: Value) -> Value {
    let mut section = json!({"enabled": true, "rings": ["cache"]});
    section.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!({"gateway": section})
}

fn of_gateway<'a>(objects: &'a [Value], kind: &str) -> Option<&'a Value> {
    of_kind(objects, kind).into_iter().find(|object| object["metadata"]["name"] == "ringward-gateway")
}

#[tokio::test]
async fn it_is_off_by_default_and_for_the_values_of_an_older_chart() {
    let objects = render(json!({})).await.unwrap();
    assert!(objects.iter().all(|object| !object.to_string().contains("ringward-gateway")));
    assert_eq!(render(json!({"gateway": null, "operator": null})).await.unwrap(), objects);
}

#[tokio::test]
async fn each_selector_matches_the_pods_of_its_own_component_alone() {
    let mut values = gateway(json!({"podLabels": {"app.kubernetes.io/component": "operator"}}));
    values["monitoring"] = json!({"podMonitors": true});
    let objects = render(values).await.unwrap();
    let mut matches = Vec::new();
    for object in &objects {
        let selector = &object["spec"]["selector"];
        let Some(wanted) = selector.get("matchLabels").unwrap_or(selector).as_object() else { continue };
        for deployment in of_kind(&objects, "Deployment") {
            let labels = &deployment["spec"]["template"]["metadata"]["labels"];
            if wanted.iter().all(|(name, value)| labels[name] == *value) {
                let [kind, name, pods] =
                    [&object["kind"], &object["metadata"]["name"], &deployment["metadata"]["name"]]
                        .map(|text| text.as_str().unwrap());
                matches.push(format!("{kind} {name}: {pods}"));
            }
        }
    }
    matches.sort();
    let expected = [
        "Deployment ringward-gateway: ringward-gateway",
        "Deployment ringward: ringward",
        "PodDisruptionBudget ringward-gateway: ringward-gateway",
        "PodDisruptionBudget ringward: ringward",
        "PodMonitor ringward-gateway: ringward-gateway",
        "PodMonitor ringward-operator: ringward",
        "Service ringward-gateway: ringward-gateway",
    ];
    assert_eq!(matches, expected);
}

#[tokio::test]
async fn its_values_reach_its_objects() {
    let scheduling = json!({
        "affinity": {"nodeAffinity": {}},
        "nodeSelector": {"pool": "edge"},
        "tolerations": [{"key": "edge", "operator": "Exists"}],
        "topologySpreadConstraints": [{"maxSkew": 2, "topologyKey": "zone"}],
        "priorityClassName": "edge",
    });
    let mut values = gateway(scheduling.clone());
    let section = &mut values["gateway"];
    section["service"] = json!({
        "type": "LoadBalancer",
        "port": 8080,
        "nodePort": 30080,
        "annotations": {"internal": "true"},
        "externalTrafficPolicy": "Local",
        "loadBalancerSourceRanges": ["10.0.0.0/8"],
    });
    section["drain"] = json!({"delaySeconds": 20, "timeoutSeconds": 300});
    section["extraArgs"] = json!(["--member-ca", "/ca/a: #b"]);
    section["extraVolumes"] = json!([{"name": "ca", "configMap": {"name": "ca"}}]);
    section["extraVolumeMounts"] = json!([{"name": "ca", "mountPath": "/ca"}]);
    section["replicas"] = Value::Null;
    values["imagePullSecrets"] = json!([{"name": "pull"}]);
    values["bindAddress"] = json!("[::]");
    let objects = render(values).await.unwrap();

    let service = of_gateway(&objects, "Service").unwrap();
    assert_eq!(service["metadata"]["annotations"]["internal"], "true");
    assert_eq!(service["spec"]["externalTrafficPolicy"], "Local");
    assert_eq!(service["spec"]["loadBalancerSourceRanges"][0], "10.0.0.0/8");
    let port =
        json!({"name": "http", "port": 8080, "targetPort": "http", "nodePort": 30080, "protocol": "TCP"});
    assert_eq!(service["spec"]["ports"], json!([port]), "the admin port is not on the Service");

    let deployment = &of_gateway(&objects, "Deployment").unwrap()["spec"];
    assert!(deployment.get("replicas").is_none() && of_gateway(&objects, "PodDisruptionBudget").is_some());
    let pod = &deployment["template"]["spec"];
    for (field, value) in scheduling.as_object().unwrap() {
        assert_eq!(pod[field], *value);
    }
    assert_eq!(
        (&pod["imagePullSecrets"][0]["name"], &pod["volumes"][1]["name"]),
        (&json!("pull"), &json!("ca"))
    );
    assert_eq!(pod["containers"][0]["volumeMounts"][1]["mountPath"], "/ca");
    assert_eq!(pod["terminationGracePeriodSeconds"], 325);
    let args = pod["containers"][0]["args"].as_array().unwrap();
    for arg in ["--listen=[::]:7400", "--drain-delay=20s", "--drain-timeout=300s", "--member-ca", "/ca/a: #b"]
    {
        assert!(args.contains(&json!(arg)), "{arg} in {args:?}");
    }
}

#[tokio::test]
async fn it_mounts_each_ring_of_its_own_namespace_once() {
    let objects =
        render(gateway(json!({"rings": ["cache", "default/cache", "shop/carts", "default/123"]}))).await;
    let objects = objects.unwrap();
    let pod = &of_gateway(&objects, "Deployment").unwrap()["spec"]["template"]["spec"];
    let args = pod["containers"][0]["args"].as_array().unwrap().iter();
    let rings: Vec<_> = args.filter_map(|arg| arg.as_str()?.strip_prefix("--ring=")).collect();
    assert_eq!(rings, ["cache", "shop/carts", "123"]);
    let sources = pod["volumes"][0]["projected"]["sources"].as_array().unwrap();
    assert_eq!(Vec::from_iter(sources.iter().map(|it| &it["configMap"]["name"])), ["cache-ring", "123-ring"]);
}

#[tokio::test]
async fn without_the_operator_a_release_has_the_gateway_alone() {
    let mut values = gateway(json!({}));
    values["operator"] = json!({"enabled": false});
    values["injection"] = json!({"enabled": true});
    values["monitoring"] = json!({"podMonitors": true});
    let objects = render(values).await.unwrap();
    let kinds = ["Deployment", "PodDisruptionBudget", "PodMonitor", "Service", "ServiceAccount"];
    assert!(kinds.iter().all(|kind| of_gateway(&objects, kind).is_some()));
    assert_eq!(objects.len(), kinds.len());
}

#[tokio::test]
async fn values_that_cannot_work_are_refused_with_the_cause() {
    for (values, cause) in [
        (gateway(json!({"rings": []})), "gateway.rings is empty"),
        (gateway(json!({"rings": "cache"})), "rings"),
        (gateway(json!({"rings": ["cache,carts"]})), "rings"),
        (gateway(json!({"tls": true})), "tls"),
        (gateway(json!({"extraArgs": ["--drain-timeout=1m"]})), "use gateway.drain.timeoutSeconds instead"),
        (gateway(json!({"extraArgs": ["--ring", "carts"]})), "use gateway.rings instead"),
        (gateway(json!({"service": {"externalTrafficPolicy": "Local"}})), "type NodePort or LoadBalancer"),
        (json!({"operator": {"enabled": false}}), "would run nothing"),
    ] {
        let refusal = render(values).await.unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

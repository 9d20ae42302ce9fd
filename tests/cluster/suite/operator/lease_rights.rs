//! What the chart lets the operator, and the operator lets members, do with Leases.

use serde_json::{Value, json};

use super::sidecars::{ACCOUNT, Sidecars};
use crate::harness::{Namespace, Release, eventually};

const SOME_LEASE: &str = "ringward-00000000-0000-0000-0000-000000000000";

/// A dry run of a kubectl command on this object, as a ServiceAccount of the namespace.
async fn try_as(namespace: &Namespace, account: &str, verb: &str, object: &Value) -> Result<String, String> {
    let account = format!("--as=system:serviceaccount:{}:{account}", namespace.name);
    let kubectl = namespace.kubectl_tool().args([verb, &account, "--dry-run=server", "--filename=-"]);
    kubectl.input(&object.to_string()).try_run().await
}

fn object(api: &str, kind: &str, name: &str, mut fields: Value) -> Value {
    (fields["apiVersion"], fields["kind"]) = (format!("{api}.k8s.io/v1").into(), kind.into());
    fields["metadata"] = json!({"name": name});
    fields
}

fn lease(name: &str) -> Value {
    object("coordination", "Lease", name, json!({}))
}

#[tokio::test]
async fn members_and_the_operator_can_write_only_members_leases() {
    let namespace = Namespace::new("lease-rights").await;
    let _release = Release::install(&namespace, &["replicas=1"]).await;
    let sidecars = Sidecars::serving(&namespace, json!({})).await;
    sidecars.promise("Enforced").await;
    namespace.apply(&lease("other").to_string()).await;

    let mut own = json!(sidecars.lease(0).await);
    eventually("the member's right", async || try_as(&namespace, ACCOUNT, "replace", &own).await.ok()).await;
    for (account, verb, object) in [
        ("default", "replace", &own),
        (ACCOUNT, "delete", &own),
        (ACCOUNT, "replace", &lease("other")),
        (ACCOUNT, "create", &lease(SOME_LEASE)),
    ] {
        let refusal = try_as(&namespace, account, verb, object).await.unwrap_err();
        assert!(refusal.contains("cannot"), "{refusal}");
    }
    own["metadata"]["labels"]["ringward.dev/ring"] = "other".into();
    let refusal = try_as(&namespace, ACCOUNT, "replace", &own).await.unwrap_err();
    assert!(refusal.contains("of a member's Lease cannot be changed"), "{refusal}");

    let role = |names: Value| {
        let rule = json!({"apiGroups": ["coordination.k8s.io"], "resources": ["leases"], "verbs": ["update"], "resourceNames": names});
        object("rbac.authorization", "Role", "x-ring-member", json!({"rules": [rule]}))
    };
    let own_role = json!({"kind": "Role", "name": format!("{0}.{0}", namespace.name)});
    let binding = object("rbac.authorization", "RoleBinding", "x", json!({"roleRef": own_role}));
    for (verb, object) in [
        ("create", lease("ringward-x")),
        ("replace", lease("other")),
        ("delete", lease("other")),
        ("create", role(json!([]))),
        ("create", role(json!([SOME_LEASE, "other"]))),
        ("create", binding),
    ] {
        let refusal = try_as(&namespace, &namespace.name, verb, &object).await.unwrap_err();
        assert!(refusal.contains("the Ringward operator may"), "{refusal}");
    }
    let empty_role = object("rbac.authorization", "Role", "x-ring-member", json!({}));
    for object in [lease(SOME_LEASE), role(json!([SOME_LEASE])), empty_role] {
        try_as(&namespace, &namespace.name, "create", &object).await.unwrap();
    }
}

#[tokio::test]
async fn with_the_right_withheld_a_ring_says_so_and_turns_exclusive_once_it_is_granted() {
    let namespace = Namespace::new("lease-withheld").await;
    let release = Release::install(&namespace, &["replicas=1", "memberLeases.enabled=false"]).await;
    let sidecars = Sidecars::create(&namespace, json!({})).await;
    assert!(sidecars.cache.reason("LeasesForbidden").await.contains("memberLeases.enabled"));
    assert!(sidecars.promise("NotPublished").await.contains("memberLeases.enabled"));
    sidecars.cache.ring_of(3).await;

    release.upgrade(&["memberLeases.enabled=true"]).await;
    sidecars.answer(0..3).await;
    sidecars.promise("Enforced").await;
}

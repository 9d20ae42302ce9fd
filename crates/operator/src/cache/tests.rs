//! Objects as the API server sends them, handed straight to the cache.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use jiff::Timestamp;
use k8s_openapi::api::rbac::v1::Role;
use ringward_ring::{Member, Protocol};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::namespace::{Cached, Namespace};
use super::observe::observe;
use super::trim::{LabelledPod, Service, Slice, Trim};
use crate::hashring::ServiceRef;
use crate::member_objects::MemberLease;
use crate::objects::Ring;
use crate::planner::{Endpoint, Observed, Workload};
use crate::problem::Problem;
use crate::reconcile::{Observation, SliceLag};

fn namespace() -> Namespace {
    let mut namespace = Namespace::new("shop", mpsc::unbounded_channel().0);
    let spec =
        json!({"ports": [{"name": "http", "port": 80}], "ipFamilies": ["IPv4"], "selector": {"a": "b"}});
    put::<Service>(&mut namespace, "cache", json!({"spec": spec}));
    namespace
}

fn put<T: Cached>(namespace: &mut Namespace, name: &str, object: Value) {
    namespace.watched(name, 1, Some(T::read(&object).unwrap()));
}

fn slice(family: &str, port: u16, endpoints: Value) -> Value {
    json!({
        "metadata": {"labels": {"kubernetes.io/service-name": "cache"}},
        "addressType": family,
        "ports": [{"name": "metrics", "port": 9}, {"name": "http", "port": port}],
        "endpoints": endpoints,
    })
}

fn pod_at(name: &str, ip: &str) -> Value {
    json!({"addresses": [ip], "targetRef": {"kind": "Pod", "name": name}})
}

fn observe_port(namespace: &mut Namespace, port: Value) -> Result<Observed, Problem> {
    Ok(observe_members(namespace, port, &[])?.observed)
}

fn observe_members(namespace: &mut Namespace, port: Value, names: &[&str]) -> Result<Observation, Problem> {
    let service: ServiceRef = serde_json::from_value(json!({"name": "cache", "port": port})).unwrap();
    let members: Vec<_> = names.iter().map(|name| Member::new(*name, "10.0.0.9:80")).collect();
    observe(namespace, "ring", &service, &members, Timestamp::UNIX_EPOCH)
}

fn endpoints(namespace: &mut Namespace) -> Vec<Endpoint> {
    observe_port(namespace, Value::Null).unwrap().endpoints
}

#[test]
fn a_dual_stack_pod_counts_in_the_services_first_family() {
    let mut namespace = namespace();
    put::<Slice>(&mut namespace, "v4", slice("IPv4", 80, json!([pod_at("a", "10.0.0.1")])));
    put::<Slice>(&mut namespace, "v6", slice("IPv6", 80, json!([pod_at("a", "fd00::1")])));
    assert_eq!(endpoints(&mut namespace), [Endpoint::new("a", "10.0.0.1:80")]);

    let spec = json!({"ports": [{"name": "http", "port": 80}], "ipFamilies": ["IPv6", "IPv4"]});
    put::<Service>(&mut namespace, "cache", json!({"spec": spec}));
    assert_eq!(endpoints(&mut namespace), [Endpoint::new("a", "[fd00::1]:80")]);
}

#[test]
fn the_port_is_read_from_each_slice_and_an_endpoint_with_no_pod_goes_by_its_address() {
    let mut namespace = namespace();
    put::<Slice>(&mut namespace, "new", slice("IPv4", 8081, json!([pod_at("a", "10.0.0.1")])));
    put::<Slice>(&mut namespace, "old", slice("IPv4", 8080, json!([{"addresses": ["10.0.0.2"]}])));
    let expected = [Endpoint::new("a", "10.0.0.1:8081"), Endpoint::new("10.0.0.2:8080", "10.0.0.2:8080")];
    assert_eq!(endpoints(&mut namespace), expected);
}

#[test]
fn serving_counts_and_ready_only_stands_in_for_it() {
    for (conditions, serving, terminating) in [
        (json!({"ready": true, "serving": false}), false, false),
        (json!({"ready": true, "serving": true, "terminating": true}), true, true),
        (json!({"ready": false}), false, false),
        (json!({}), true, false),
        (json!(null), true, false),
    ] {
        let mut namespace = namespace();
        let listed = json!([{"addresses": ["10.0.0.1"], "conditions": conditions}]);
        put::<Slice>(&mut namespace, "one", slice("IPv4", 80, listed));
        let endpoint = endpoints(&mut namespace).remove(0);
        assert_eq!((endpoint.serving, endpoint.terminating), (serving, terminating), "{conditions}");
    }
}

#[test]
fn null_endpoints_are_none_but_no_slice_at_all_is_no_answer() {
    let mut namespace = namespace();
    assert_eq!(observe_port(&mut namespace, Value::Null).unwrap_err().reason(), "EndpointsPending");
    let mut empty = slice("IPv4", 80, Value::Null);
    empty["ports"] = Value::Null;
    put::<Slice>(&mut namespace, "empty", empty);
    assert_eq!(endpoints(&mut namespace), []);
}

#[test]
fn the_app_protocol_selects_http2() {
    let http2 = ["kubernetes.io/h2c", "grpc", "http2", "h2c"].map(|name| (name, Protocol::Http2));
    for (name, protocol) in http2.into_iter().chain([("http", Protocol::Http1)]) {
        let mut namespace = namespace();
        let spec = json!({"ports": [{"name": "http", "port": 80, "appProtocol": name}]});
        put::<Service>(&mut namespace, "cache", json!({"spec": spec}));
        put::<Slice>(&mut namespace, "one", slice("IPv4", 80, json!([pod_at("a", "10.0.0.1")])));
        assert_eq!(endpoints(&mut namespace)[0].protocol, protocol, "{name}");
    }
}

#[test]
fn a_port_is_chosen_by_name_or_number_among_the_tcp_ports() {
    let mut namespace = namespace();
    let ports = json!([
        {"name": "dns", "port": 80, "protocol": "UDP"},
        {"name": "http", "port": 80},
        {"name": "metrics", "port": 90},
    ]);
    put::<Service>(&mut namespace, "cache", json!({"spec": {"ports": ports}}));
    put::<Slice>(&mut namespace, "one", slice("IPv4", 8080, json!([pod_at("a", "10.0.0.1")])));
    for port in [json!("http"), json!(80), json!("80")] {
        assert_eq!(observe_port(&mut namespace, port).unwrap().endpoints[0].address, "10.0.0.1:8080");
    }
    for (port, reason) in
        [(json!(null), "PortAmbiguous"), (json!(8080), "PortNotFound"), (json!("dns"), "PortNotFound")]
    {
        let problem = observe_port(&mut namespace, port).unwrap_err();
        assert_eq!(problem.reason(), reason);
        assert!(problem.to_string().ends_with("set spec.service.port to one of: http (80), metrics (90)"));
    }
}

#[test]
fn slices_are_incomplete_until_they_follow_a_ports_new_name() {
    let incomplete = |selector: Value, slices: &[&[&str]]| {
        let mut namespace = namespace();
        let ports = json!([{"name": "web", "port": 80}, {"name": "metrics", "port": 9}]);
        put::<Service>(&mut namespace, "cache", json!({"spec": {"ports": ports, "selector": selector}}));
        for (number, names) in slices.iter().enumerate() {
            let mut slice = slice("IPv4", 80, json!([pod_at(&format!("pod-{number}"), "10.0.0.1")]));
            slice["ports"] = names.iter().map(|name| json!({"name": name, "port": 80})).collect();
            put::<Slice>(&mut namespace, &number.to_string(), slice);
        }
        observe_members(&mut namespace, json!(80), &[]).unwrap().lag.is_some()
    };
    let selector = || json!({"a": "b"});
    assert!(incomplete(selector(), &[&[""]]), "named");
    assert!(incomplete(selector(), &[&["http", "metrics"]]), "renamed");
    assert!(incomplete(selector(), &[&["metrics"]]), "added");
    assert!(incomplete(selector(), &[&["web"], &["http"]]), "half rewritten");
    assert!(!incomplete(selector(), &[&["web"], &["web"]]), "rewritten");
    assert!(!incomplete(selector(), &[&["web", "metrics"], &["metrics"], &[]]), "some pods lack the port");
    assert!(!incomplete(Value::Null, &[&["http"]]), "written by hand");
}

#[test]
fn an_orphaned_stateful_pod_can_come_back() {
    let workload = |labels: Value| {
        LabelledPod::read(&json!({"metadata": {"generateName": "x-", "labels": labels}}))
            .unwrap()
            .pod
            .workload
    };
    assert_eq!(workload(json!({"statefulset.kubernetes.io/pod-name": "x-0"})), None);
    assert_eq!(workload(json!({"app": "x"})), Some(Workload::Generated));
}

#[test]
fn a_pods_controller_tells_whether_its_name_can_come_back() {
    let workload = |api_version: &str, kind: &str, generate_name: Option<&str>| {
        let owner =
            json!({"apiVersion": api_version, "kind": kind, "name": "x", "uid": "", "controller": true});
        let pod = json!({"metadata": {"ownerReferences": [owner], "generateName": generate_name}});
        LabelledPod::read(&pod).unwrap().pod.workload
    };
    assert_eq!(workload("apps/v1", "ReplicaSet", Some("x-")), Some(Workload::Generated));
    assert_eq!(workload("apps/v1", "DaemonSet", Some("x-")), Some(Workload::Generated));
    assert_eq!(workload("apps/v1", "StatefulSet", Some("x-")), Some(Workload::StatefulSet("x".into())));
    assert_eq!(workload("example.com/v1", "StatefulSet", Some("x-")), None);
    assert_eq!(workload("example.com/v1", "Database", None), None);
}

#[test]
fn a_ring_is_woken_only_by_what_it_depends_on() {
    let mut namespace = namespace();
    let listed = slice("IPv4", 80, json!([pod_at("a", "10.0.0.1")]));
    put::<Slice>(&mut namespace, "one", listed.clone());
    namespace.inbox("ring");
    endpoints(&mut namespace);

    put::<LabelledPod>(&mut namespace, "stranger", json!({"metadata": {}}));
    put::<Service>(&mut namespace, "other", json!({}));
    put::<Slice>(&mut namespace, "one", listed);
    assert_eq!(namespace.inbox("ring").changes, 0);

    put::<LabelledPod>(&mut namespace, "a", json!({"metadata": {}}));
    put::<LabelledPod>(&mut namespace, "a", json!({"metadata": {"labels": {"unused": "field"}}}));
    assert_eq!(namespace.inbox("ring").changes, 1);

    // A deletion that the watch missed shows only as absence from the next list.
    namespace.listed::<Slice>(HashMap::new());
    assert_eq!(namespace.inbox("ring").changes, 2);
    assert!(namespace.slices_of_service.is_empty());

    assert!(namespace.ring_or_forget("ring").is_none());
    assert!(namespace.pod_users.of("a").is_empty());
}

#[test]
fn neither_a_late_event_nor_a_late_answer_brings_an_old_version_back() {
    let role = |version: &str| -> Role {
        serde_json::from_value(json!({"metadata": {"name": "x", "resourceVersion": version}})).unwrap()
    };
    let mut namespace = namespace();
    namespace.wrote("x", "10", Arc::new(role("10")));
    namespace.watched("x", 9, Some(Arc::new(role("9"))));
    assert_eq!(Arc::<Role>::table(&mut namespace).get("x"), Some(&Arc::new(role("10"))));

    namespace.watched::<Arc<Role>>("x", 12, None);
    namespace.wrote("x", "11", Arc::new(role("11")));
    assert_eq!(Arc::<Role>::table(&mut namespace).get("x"), None);
}

#[test]
fn a_hash_ring_with_an_unreadable_spec_is_kept_with_the_cause() {
    let spec = json!({"service": {"name": "cache"}, "algorithm": "future"});
    let ring = Ring::read(&json!({"metadata": {"name": "ring"}, "spec": spec, "status": 7})).unwrap();
    assert!(ring.spec.unwrap_err().contains("unknown variant `future`"));
}

#[test]
fn a_member_is_excluded_once_neither_the_selector_nor_a_slice_has_it() {
    let mut namespace = namespace();
    let excluded = |namespace: &mut Namespace| {
        Vec::from_iter(observe_members(namespace, Value::Null, &["blue"]).unwrap().observed.excluded)
    };
    put::<LabelledPod>(&mut namespace, "blue", json!({"metadata": {"labels": {"a": "b", "c": "d"}}}));
    put::<Slice>(&mut namespace, "one", slice("IPv4", 80, json!([])));
    namespace.inbox("ring");
    assert!(excluded(&mut namespace).is_empty(), "it may be on its way to another slice");

    put::<LabelledPod>(&mut namespace, "blue", json!({"metadata": {"labels": {"a": "d", "c": "b"}}}));
    assert_eq!(namespace.inbox("ring").changes, 1);
    assert_eq!(excluded(&mut namespace), ["blue"]);

    put::<Slice>(&mut namespace, "one", slice("IPv4", 80, json!([pod_at("blue", "10.0.0.1")])));
    assert!(excluded(&mut namespace).is_empty(), "its replacement comes with the slice");
}

#[test]
fn a_named_target_port_excludes_the_pods_that_lack_it_unless_all_do() {
    let mut namespace = namespace();
    let ports = json!([{"name": "http", "port": 80, "targetPort": "wbe"}]);
    put::<Service>(&mut namespace, "cache", json!({"spec": {"ports": ports, "selector": {"a": "b"}}}));
    let mut portless = slice("IPv4", 80, json!([pod_at("old", "10.0.0.1")]));
    portless["ports"] = Value::Null;
    put::<Slice>(&mut namespace, "old", portless);
    let seen = observe_members(&mut namespace, Value::Null, &["old"]).unwrap();
    let problem = Problem::TargetPortNotFound { service: "cache".into(), target: "wbe".into() };
    assert_eq!((seen.lag, seen.observed.excluded.len()), (Some(SliceLag::Total(problem)), 0));

    put::<Slice>(&mut namespace, "new", slice("IPv4", 80, json!([pod_at("new", "10.0.0.2")])));
    let seen = observe_members(&mut namespace, Value::Null, &["old"]).unwrap();
    assert_eq!((seen.lag, Vec::from_iter(seen.observed.excluded)), (None, vec!["old".to_owned()]));
    assert!(seen.warnings[0].contains("no container port named wbe"));
}

#[test]
fn a_lease_wakes_its_ring_for_a_new_report_and_not_for_a_renewal_or_a_load() {
    let mut namespace = namespace();
    let notify = namespace.inbox("ring").notify.clone();
    for (version, released, wakes) in [("1", 0, true), ("2", 0, false), ("3", 7, true)] {
        let report = json!({"ring": "ring", "claim": "new", "generation": 7, "released": released});
        let metadata = json!({
            "resourceVersion": version,
            "labels": {"ringward.dev/ring": "ring"},
            "annotations": {"ringward.dev/report": report.to_string(), "ringward.dev/load": version},
        });
        put::<Arc<MemberLease>>(&mut namespace, "ringward-1", json!({"metadata": metadata}));
        assert_eq!(notify.notified().now_or_never().is_some(), wakes, "version {version}");
    }
}

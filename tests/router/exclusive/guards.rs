//! What callers, copies and edits cannot do.

use ringward_test_support::{Port, Router, TestRing};
use serde_json::json;

use super::scene::{RELEASE_PATH, Scene};
use crate::{assert_has, request, ringward, router};

#[tokio::test]
async fn a_caller_can_neither_make_the_release_call_nor_set_the_epoch() {
    let mut scene = Scene::with_release_call(60);
    let a = scene.join("a", &[]).await;
    let epoch = a.serves("k").await;
    for path in
        [RELEASE_PATH, "/ring/release?x", "/Ring/./%72elease/", "//x/ring/release", "http://x/ring/release"]
    {
        for fields in [&[("x-ring-key", "k"), ("x-ring-release", "1")][..], &[]] {
            assert_eq!(
                a.sidecar.send(request("POST", path, fields)).await.error(),
                (403, "reserved-path"),
                "{path}"
            );
        }
    }
    let names = ["x-ring-release", "x_ring_release", "x-ring-epoch", "x-ring_epoch"];
    let fields = [&names.map(|name| (name, "1"))[..], &[("x-ring-key", "k")]].concat();
    tokio::join!(a.sidecar.send(request("GET", "/", &fields)), async {
        let call = a.call().await;
        assert_eq!(names.map(|name| call.headers.get_all(name).iter().count()), [0, 0, 1, 0]);
        assert_eq!(call.number("x-ring-epoch"), epoch);
        call.answer(200);
    });
}

#[tokio::test]
async fn a_sidecar_takes_nobodys_word_for_who_owns_a_key() {
    let mut scene = Scene::new(json!({}));
    let ([_, of_b], a, b) = (scene.keys(), scene.join("a", &[]).await, scene.join("b", &[]).await);
    scene.settles().await;
    scene.reaches(&a).await;
    for why in ["owner", "failover", "spill", "session", "any", "member"] {
        let note = format!("ring=app, member=a, generation=1, reason={why}, wait=60000, hold=30000");
        let fields = [("x-ring-key", &*of_b), ("x-ring-route", &note), ("x-ring-hops", "1")];
        let (answer, ()) =
            tokio::join!(a.sidecar.send(request("GET", "/", &fields)), async { b.call().await.answer(200) });
        assert_eq!(answer.owner(), "b", "{why}");
    }
    // A router whose ring is from before `b`.
    let stale = router(&TestRing::of(&[a.sidecar.address]), &[]).await;
    let (answer, ()) = tokio::join!(stale.send(crate::get(&of_b)), async { b.call().await.answer(200) });
    assert_eq!(answer.owner(), "b");
    assert!(a.has_had_no_call().await);
}

#[tokio::test]
async fn neither_a_mounted_copy_nor_an_edited_config_map_nor_a_file_grants_a_slot() {
    let mut scene = Scene::new(json!({}));
    let a = scene.join("a", &[]).await;
    a.serves("k").await;
    let (folder, api_server, app) = (tempfile::tempdir().unwrap(), Port::open(), Port::open());
    let (copy, text) = (folder.path().join("ring.json"), scene.ring().to_json());
    std::fs::write(&copy, &text).unwrap();
    let (copy, uid, app) = (copy.to_str().unwrap(), &*a.pod.uid, &*app.address.to_string());
    let own = ["--member=a", "--pod-uid", uid, "--app", app, "--wait-timeout=100ms"];

    let flags = [&own[..], &["--ring=app", "--start-from", copy]].concat();
    let sidecar = Router::start_in_cluster(ringward(), api_server.address, &flags).await;
    let (mut list, _) = api_server.request().await;
    sidecar.process.logs("serving a new ring").await;
    assert_eq!(sidecar.send(crate::get("k")).await.error(), (503, "owner-unavailable"));

    let items = json!({"metadata": {}, "items": [{"metadata": {}, "data": {"ring.json": text}}]});
    list.write(format!("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{items}")).await;
    drop(list);
    sidecar.process.logs("the ConfigMap was edited").await;
    assert_eq!(sidecar.send(crate::get("k")).await.error(), (503, "owner-unavailable"));

    let output = ringward().args(["router", "--ring-file", copy]).args(own).output().unwrap();
    assert!(!output.status.success());
    assert_has(
        &String::from_utf8_lossy(&output.stderr),
        &["an exclusive ring needs the operator", "use --ring"],
    );
}

#[tokio::test]
async fn a_header_that_the_app_will_not_get_gives_no_key() {
    let mut scene = Scene::new(json!({}));
    let routing =
        serde_json::from_value(json!({"keys": [{"header": "X-Ring-Key"}, {"query": "room"}]})).unwrap();
    scene.playground.edit(|ring| ring.routing = routing);
    let ([of_a, of_b], a, b) = (scene.keys(), scene.join("a", &[]).await, scene.join("b", &[]).await);
    scene.settles().await;
    scene.reaches(&a).await;
    let asked =
        request("GET", &format!("/?room={of_b}"), &[("x-ring-key", &of_a), ("connection", "x-ring-key")]);
    let (answer, ()) = tokio::join!(a.sidecar.send(asked), async { b.call().await.answer(200) });
    assert_eq!(answer.owner(), "b");
}

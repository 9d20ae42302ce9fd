//! Where keys come from, and which ring they are looked up in.

use http::Request;
use ringward_test_support::{Client, Member, TestRing, body};
use serde_json::json;

use crate::{assert_has, get, keyed, request, router};

#[tokio::test]
async fn each_key_reaches_its_owner_on_kept_connections() {
    let members = [Member::plain(), Member::plain(), Member::plain()];
    let ring = TestRing::of(&members.each_ref().map(|member| member.address));
    let (router, built) = (router(&ring, &[]).await, ring.built());
    let mut client = Client::http1(router.address).await;
    for key in (0..300).map(|number| format!("üser {number}")) {
        let owner = &built.members()[built.owner(key.as_bytes()).unwrap()].name;
        let answer = client.send(get(&key)).await;
        assert_eq!((answer.owner(), answer.header("seen-x-ring-owner")), (&**owner, &**owner));
    }
    assert_eq!(members.each_ref().map(Member::accepted), [1, 1, 1]);
}

#[tokio::test]
async fn a_request_without_one_clear_key_goes_nowhere() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let absent = router.send(Request::get("/").body(body("")).unwrap()).await;
    assert_eq!(absent.error(), (400, "missing-key"));
    assert_has(&absent.text, &["the header X-Ring-Key"]);
    assert_eq!(router.send(get("")).await.error(), (400, "missing-key"));
    let twice = |second| keyed("GET", "one").header("x-ring-key", second).body(body("")).unwrap();
    assert_eq!(router.send(twice("two")).await.error(), (400, "ambiguous-key"));
    assert_eq!(member.accepted(), 0);
    assert_eq!(router.send(twice("one")).await.owner(), "a");
}

#[tokio::test]
async fn the_first_source_present_gives_the_key() {
    let member = Member::plain();
    let ring = TestRing::of(&[member.address; 5])
        .with("key", json!({"header": "X-User", "query": "user", "cookie": "sid", "pathSegment": 2}))
        .with("pins", json!({"h": "a", "é +&": "b", "c=%20": "c", "p/q": "d"}))
        .with_member("e", "weight", 100);
    let router = router(&ring, &[]).await;
    let ask = async |target: &str, fields: &[(&str, &str)]| router.send(request("GET", target, fields)).await;
    let (target, cookie) =
        ("/docs/p%2Fq/edit?users=x&user=%C3%A9%20+%26", ("cookie", "xsid=1; sid=c=%20; z=2"));
    assert_eq!(ask(target, &[("x-user", "h"), cookie]).await.owner(), "a");
    assert_eq!(ask(target, &[cookie]).await.owner(), "b");
    assert_eq!(ask("/docs/p%2Fq?user=", &[cookie]).await.owner(), "c");
    assert_eq!(ask("/docs/p%2Fq/edit", &[("x-ring-key", "h")]).await.owner(), "d");
    assert_eq!(ask("/docs/", &[]).await.error(), (400, "missing-key"));
    assert_eq!(ask("/?user=1&user=2", &[]).await.error(), (400, "ambiguous-key"));
    assert_eq!(ask("/", &[("cookie", "sid=p/q; sid=h"), ("cookie", "sid=2")]).await.owner(), "d");
}

#[tokio::test]
async fn one_router_serves_several_rings() {
    let (first, second) = (Member::plain(), Member::plain());
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("docs.yaml");
    std::fs::write(&file, format!("members: [{{name: docs-0, address: '{}'}}]", second.address)).unwrap();
    let router = router(&TestRing::of(&[first.address]), &["--ring-file", file.to_str().unwrap()]).await;
    let to = |host| keyed("GET", "k").header("host", host);

    assert_eq!(router.send(to("test:7400").body(body("")).unwrap()).await.owner(), "a");
    assert_eq!(router.send(to("Docs.team.svc").body(body("")).unwrap()).await.owner(), "docs-0");
    assert_eq!(
        Client::http2(router.address).await.send(to("docs.team").body(body("")).unwrap()).await.owner(),
        "docs-0"
    );
    assert_eq!(
        router.send(to("test").header("x-ring-name", "docs").body(body("")).unwrap()).await.owner(),
        "docs-0"
    );
    let unknown = router.send(to("localhost").body(body("")).unwrap()).await;
    assert_eq!(unknown.error(), (404, "unknown-ring"));
    assert_has(&unknown.text, &["test, docs"]);
    let preflight = [
        ("origin", "https://a.test"),
        ("access-control-request-method", "PUT"),
        ("access-control-request-headers", "x-ring-key,x-ring-name"),
    ];
    assert_eq!(router.send(request("OPTIONS", "/", &preflight)).await.owner(), "a");
    assert_eq!(router.send(request("OPTIONS", "/", &preflight[..2])).await.error(), (404, "unknown-ring"));
    assert_eq!(router.admin_json("/lookup?ring=docs&key=k").await["owner"], "docs-0");
    assert_eq!(router.metric("requests_total", &[("ring", "docs")]).await, 3.0);
}

//! Following a ring file, and keeping the last good ring.

use std::fs;
use std::os::unix::fs::symlink;

use ringward_test_support::{Member, Port, Process, Router, TestRing, eventually};

use crate::{assert_has, get, ringward, router};

async fn comes_to_use(router: &Router, owner: &str) {
    eventually(owner, async || router.send(get("k")).await.header("x-ring-owner") == owner).await;
}

fn only(name: &str, member: &Member) -> String {
    format!("members:\n  - {{name: {name}, address: '{}'}}\n", member.address)
}

#[tokio::test]
async fn a_router_waits_unready_for_its_first_ring() {
    let member = Member::plain();
    let router = Router::start(ringward(), None, &[]).await;
    assert_eq!(router.send(get("k")).await.error(), (503, "no-ring"));
    let unready = router.admin("/readyz").await;
    assert_eq!((unready.status.as_u16(), router.admin("/livez").await.status.as_u16()), (503, 200));
    assert_has(&unready.text, &["ring.json"]);
    router.publish(&TestRing::of(&[member.address])).await;
    assert_eq!(
        (router.admin("/readyz").await.status.as_u16(), router.send(get("k")).await.owner()),
        (200, "a")
    );
}

#[tokio::test]
async fn a_bad_ring_is_logged_and_counted_and_the_last_good_one_stays() {
    let member = Member::plain();
    let ring = TestRing::of(&[member.address]);
    let router = router(&ring, &[]).await;
    let whole = ring.with_member("a", "name", "new").0.to_string();
    let bad = [
        &whole[..whole.len() / 2],
        "",
        "format: 99\nmembers: []",
        "settings: {algorithm: future}\nmembers: []",
    ];
    for (count, text) in (1..).zip(bad) {
        fs::write(&router.file, text).unwrap();
        router.reaches("ring_rejected_total", &[], count.into()).await;
        assert_eq!(router.send(get("k")).await.owner(), "a");
    }
    assert_has(&router.process.log(), &["keeping the last good one", "ring.json", "future"]);

    fs::remove_file(&router.file).unwrap();
    router.reaches("ring_source_up", &[], 0.0).await;
    assert_eq!(router.send(get("k")).await.owner(), "a");
    fs::write(&router.file, only("back", &member) + "colour: red\n").unwrap();
    comes_to_use(&router, "back").await;
    router.process.logs("colour").await;
}

#[tokio::test]
async fn the_kubelets_symlink_swap_is_followed() {
    let member = Member::plain();
    let router = Router::start(ringward(), None, &[]).await;
    let folder = router.file.parent().unwrap();
    symlink("..data/ring.json", &router.file).unwrap();
    for version in ["v1", "v2", "v3"] {
        fs::create_dir(folder.join(version)).unwrap();
        fs::write(folder.join(version).join("ring.json"), only(version, &member)).unwrap();
        symlink(version, folder.join("..next")).unwrap();
        fs::rename(folder.join("..next"), folder.join("..data")).unwrap();
        comes_to_use(&router, version).await;
    }
}

#[tokio::test]
async fn a_file_saved_as_utf16_with_crlf_is_followed() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let text = format!("\u{feff}{}", only("007", &member).replace('\n', "\r\n"));
    fs::write(&router.file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    comes_to_use(&router, "007").await;
}

/// Without its byte-order mark, what fits under the limit is a valid ring of fewer members.
#[tokio::test]
async fn a_file_past_the_size_limit_is_refused_and_not_cut_short() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let (first, padding) = (only("first", &member), " ".repeat(16 << 20));
    let next = router.file.with_extension("next");
    fs::write(&next, format!("\u{feff}{first}#{padding}\n  - {{name: last, address: 'last:1'}}\n")).unwrap();
    fs::rename(next, &router.file).unwrap();
    router.process.logs("larger than the limit of 16 MiB").await;
    assert_eq!(router.send(get("k")).await.owner(), "a");
}

#[tokio::test]
async fn a_mistake_at_the_start_names_its_cure() {
    let (folder, taken) = (tempfile::tempdir().unwrap(), Port::open());
    fs::write(folder.path().join("good.yaml"), "members: []").unwrap();
    fs::write(
        folder.path().join("slots.yaml"),
        "settings: {algorithm: slots}\nmembers: [{name: a, address: 'a:1'}]",
    )
    .unwrap();
    let listen_taken = format!("--ring-file=good.yaml --listen={}", taken.address);
    for (flags, status, cure) in [
        ("--ring-file=slots.yaml", 1, "ringward plan"),
        ("--ring-file=good.yaml --ring-file=good.yaml", 1, "two rings are called"),
        (&listen_taken, 1, "give another with --listen"),
        ("", 2, "--ring-file"),
        ("--ring=Cache.yaml", 2, "use --ring-file"),
        ("--ring=a --ring=b --start-from=good.yaml", 2, "one --start-from for each --ring"),
        ("--ring-file=good.yaml --listen=7400", 2, "an IP address and a port"),
    ] {
        let mut command = ringward();
        command
            .current_dir(&folder)
            .env("RINGWARD_LISTEN", "127.0.0.1:0")
            .env("RINGWARD_ADMIN", "127.0.0.1:0");
        let mut process = Process::start(command.arg("router").args(flags.split_whitespace()));
        assert_eq!(process.exit().await.code(), Some(status), "{flags}");
        process.logs(cure).await;
    }
}

#[tokio::test]
async fn the_mounted_copy_serves_while_the_api_server_is_away() {
    let (folder, member, away) = (tempfile::tempdir().unwrap(), Member::plain(), Port::closed());
    let kubeconfig = format!(
        "current-context: c\ncontexts: [{{name: c, context: {{cluster: c}}}}]\nclusters: [{{name: c, cluster: {{server: 'http://{}'}}}}]",
        away.address
    );
    fs::write(folder.path().join("kubeconfig"), kubeconfig).unwrap();
    fs::write(folder.path().join("copy.json"), only("mounted", &member)).unwrap();
    let mut command = ringward();
    command.current_dir(&folder).env("KUBECONFIG", "kubeconfig").env_remove("KUBERNETES_SERVICE_HOST");
    let router =
        Router::start(command, Some(&TestRing::of(&[])), &["--ring=app", "--start-from=copy.json"]).await;
    assert_eq!(router.send(get("k")).await.owner(), "mounted");
    router.process.logs("cannot reach the API server").await;
    fs::write(folder.path().join("copy.json"), only("later", &member)).unwrap();
    comes_to_use(&router, "later").await;
}

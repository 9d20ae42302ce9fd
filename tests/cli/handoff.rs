//! Sample members behind the real router, with rings from `ringward plan`: values follow their keys.

use std::collections::HashSet;
use std::process::Command;

use futures_util::future::join_all;
use ringward_test_support::{Client, Router, TestRing};

use crate::sample::{Sample, get, put};
use crate::shell::{BINARY, Shell};

const KEYS: usize = 200;

/// Members `a` to `e`, of which the first few are in the ring.
struct Service {
    shell: Shell,
    members: Vec<Sample>,
    router: Router,
}

impl Service {
    async fn start() -> Self {
        let shell = Shell::new();
        shell.write("ring.json", "members: []");
        let members = join_all((0..5).map(|_| Sample::start(&["--drain-delay=1h"]))).await;
        Self { shell, members, router: Router::start(Command::new(BINARY), None, &[]).await }
    }

    fn first(&self, count: usize) -> TestRing {
        TestRing::of(&Vec::from_iter(self.members[..count].iter().map(|member| member.address)))
    }

    async fn change_to(&self, wanted: TestRing) {
        self.shell.write("wanted.json", wanted.0.to_string());
        let plan = "ringward plan wanted.json --from ring.json > next.json && mv next.json ring.json && cat ring.json";
        self.router.publish(&TestRing(self.shell.json(plan))).await;
    }

    async fn write_all(&self, version: &str) {
        let mut client = Client::http1(self.router.address).await;
        for key in keys() {
            assert_eq!(client.send(put(&key, &format!("{version} of {key}"))).await.status, 200);
        }
    }

    /// How many keys do not have this version, and how many members answered.
    async fn read_all(&self, version: &str) -> (usize, usize) {
        let mut client = Client::http1(self.router.address).await;
        let (mut lost, mut owners) = (0, HashSet::new());
        for key in keys() {
            let answer = client.send(get(&key)).await;
            lost += usize::from(answer.text != format!("{version} of {key}"));
            owners.insert(answer.header("x-ring-owner").to_owned());
        }
        (lost, owners.len())
    }
}

fn keys() -> impl Iterator<Item = String> {
    (0..KEYS).map(|number| format!("user-{number}"))
}

#[tokio::test]
async fn a_scale_up_loses_no_value() {
    for algorithm in ["ring", "slots", "maglev", "ketama"] {
        let service = Service::start().await;
        service.change_to(service.first(3).with("algorithm", algorithm)).await;
        service.write_all("v1").await;
        service.change_to(service.first(4).with("algorithm", algorithm)).await;
        assert_eq!(service.read_all("v1").await, (0, 4), "{algorithm}");
    }
}

#[tokio::test]
async fn without_handoff_the_same_scale_up_loses_the_moved_values() {
    let service = Service::start().await;
    service.change_to(service.first(3).with("handoffSeconds", 0)).await;
    service.write_all("v1").await;
    let four = service.first(4).with("handoffSeconds", 0);
    service.change_to(four.clone()).await;
    let ring = four.built();
    let moved = keys().filter(|key| ring.owner(key.as_bytes()) == ring.index_of("d")).count();
    assert_eq!(service.read_all("v1").await, (moved, 4));
}

#[tokio::test]
async fn values_survive_several_changes_and_a_router_that_starts_after_them() {
    let mut service = Service::start().await;
    service.change_to(service.first(2)).await;
    service.write_all("v1").await;
    service.change_to(service.first(3)).await;
    service.change_to(service.first(5)).await;
    service.change_to(service.first(5).with("algorithm", "maglev")).await;

    let published = TestRing(service.shell.json("cat ring.json"));
    service.router = Router::start(Command::new(BINARY), Some(&published), &[]).await;
    assert_eq!(service.read_all("v1").await, (0, 5));
}

#[tokio::test]
async fn keys_that_come_back_bring_their_newer_values_from_a_member_that_is_shutting_down() {
    let service = Service::start().await;
    service.change_to(service.first(3)).await;
    service.write_all("v1").await;
    service.change_to(service.first(4)).await;
    service.write_all("v2").await;

    service.members[3].process.terminate();
    service.members[3].process.logs("draining").await;
    service.change_to(service.first(3)).await;
    assert_eq!(service.read_all("v2").await, (0, 3));
}

#[tokio::test]
async fn raising_a_trial_loses_no_value() {
    let service = Service::start().await;
    service.change_to(service.first(3)).await;
    for (percent, version) in [(30, "v1"), (100, "v2")] {
        service.write_all(version).await;
        service
            .change_to(service.first(3).with("trial", serde_json::json!({"percent": percent, "hash": "md5"})))
            .await;
        assert_eq!(service.read_all(version).await, (0, 3));
    }
}

//! Steady load through an injected sidecar or a gateway, and what the app saw.

#[path = "../../caller/record.rs"]
mod record;

use std::collections::BTreeMap;
use std::{fmt, slice};

use futures_util::AsyncReadExt;
use k8s_openapi::api::core::v1::Pod;
use kube::api::LogParams;
use ringward_ring::Ring;
use serde_json::{Value, json};

use super::rings::owner;
use super::{apply_with_sidecar, await_ready, container};
use crate::harness::{Namespace, eventually};
use record::{KEYS, Record, key};

const CALLER_IMAGE: &str = "localhost/ringward-caller:test";

/// A Deployment of one pod of `tests/cluster/caller`.
pub struct Load<'a> {
    namespace: &'a Namespace,
    pub pod: String,
}

impl<'a> Load<'a> {
    /// Returns once every key has been answered by its owner in `ring`.
    pub async fn start(namespace: &'a Namespace, ring: &Ring) -> Self {
        apply_with_sidecar(namespace, &deployment_for(slice::from_ref(ring))).await;
        Self::once_settled(namespace, ring).await
    }

    /// The same with the keys dealt to several rings. The admission policy must be in effect, with any image.
    pub async fn on_each(namespace: &'a Namespace, rings: &[Ring]) -> Self {
        namespace.apply(&deployment_for(rings).to_string()).await;
        let load = Self { namespace, pod: await_ready(namespace, "load").await };
        load.settled_on_each(rings).await;
        load
    }

    /// The same from a pod with no sidecar, which calls the gateway or the members' sidecars at this address.
    pub async fn through_gateway(namespace: &'a Namespace, ring: &Ring, address: &str) -> Self {
        namespace.apply(&deployment(&[address]).to_string()).await;
        Self::once_settled(namespace, ring).await
    }

    /// The same for a Service that leads to any member. Returns once every key has been answered.
    pub async fn unrouted(namespace: &'a Namespace, address: &str) -> Self {
        namespace.apply(&deployment(&[address]).to_string()).await;
        let load = Self { namespace, pod: await_ready(namespace, "load").await };
        load.run_for(1).await;
        load
    }

    async fn once_settled(namespace: &'a Namespace, ring: &Ring) -> Self {
        let load = Self { namespace, pod: await_ready(namespace, "load").await };
        load.settled_on(ring).await;
        load
    }

    pub async fn report(&self) -> Report {
        Report::parse(&self.namespace.api::<Pod>().logs(&self.pod, &app_log(false)).await.unwrap())
    }

    /// The pod's whole story, once each key has had a further GET and POST and is with its owner in `ring`.
    pub async fn settled_on(&self, ring: &Ring) -> Report {
        self.settled_on_each(slice::from_ref(ring)).await
    }

    pub async fn settled_on_each(&self, rings: &[Ring]) -> Report {
        // One more than two, for a request that is already on its way.
        let rounds = self.report().await.rounds + 3;
        eventually("every key to be answered by its owner", async || {
            let report = self.report().await;
            let is_home = |(key, ring): (String, &Ring)| {
                report
                    .members
                    .get(&key)
                    .and_then(|seen| seen.last())
                    .is_some_and(|last| last == owner(ring, &key))
            };
            (report.rounds >= rounds && (0..KEYS).map(key).zip(rings.iter().cycle()).all(is_home))
                .then_some(report)
        })
        .await
    }

    /// Lets every key finish this many more requests.
    pub async fn run_for(&self, rounds: u64) {
        let end = self.report().await.rounds + rounds;
        eventually("the load to go on", async || (self.report().await.rounds >= end).then_some(())).await;
    }

    /// A rolling update of the caller. Gives the old pod's story, to its very end.
    pub async fn roll(&mut self) -> Report {
        let stream = self.namespace.api::<Pod>().log_stream(&self.pod, &app_log(true)).await.unwrap();
        self.namespace.kubectl(["rollout", "restart", "deployment/load"]).await;
        let mut log = String::new();
        Box::pin(stream).read_to_string(&mut log).await.unwrap();
        let report = Report::parse(&log);
        assert!(report.finished, "the old caller did not get to finish:\n{log}");
        self.pod = await_ready(self.namespace, "load").await;
        report
    }
}

/// With a sidecar for these rings.
fn deployment_for(rings: &[Ring]) -> Value {
    let names = Vec::from_iter(rings.iter().map(|ring| ring.document().name.as_str()));
    let mut deployment = deployment(&[]);
    let pod = &mut deployment["spec"]["template"];
    pod["metadata"]["labels"]["ringward.dev/inject"] = json!(names[0]);
    // On a busy node a pod can take longer to come back than the default allows.
    pod["metadata"]["annotations"] = json!({"ringward.dev/wait-timeout": "5m"});
    if names.len() > 1 {
        pod["metadata"]["annotations"]["ringward.dev/rings"] = json!(names[1..].join(","));
        pod["spec"]["containers"][0]["env"] = json!([{"name": "RINGS", "value": names.join(",")}]);
    }
    deployment
}

fn deployment(args: &[&str]) -> Value {
    let mut app = container("app", args);
    app["image"] = json!(CALLER_IMAGE);
    json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": "load"},
        "spec": {
            "selector": {"matchLabels": {"app": "load"}},
            "template": {
                "metadata": {"labels": {"app": "load"}},
                "spec": {"automountServiceAccountToken": false, "containers": [app]},
            },
        },
    })
}

fn app_log(follow: bool) -> LogParams {
    LogParams { container: Some("app".into()), follow, ..Default::default() }
}

#[derive(Debug)]
pub struct Failure {
    pub key: String,
    pub method: String,
    pub cause: String,
}

#[derive(Default)]
pub struct Report {
    /// For each key, the members that answered, in turn.
    pub members: BTreeMap<String, Vec<String>>,
    pub failures: Vec<Failure>,
    /// The key and the seconds of each request that took over half a second.
    pub slow: Vec<(String, f64)>,
    pub requests: u64,
    rounds: u64,
    finished: bool,
}

impl Report {
    fn parse(log: &str) -> Self {
        let mut report = Self::default();
        for line in log.split_inclusive('\n').filter(|line| line.ends_with('\n')) {
            match serde_json::from_str(line).unwrap_or_else(|_| panic!("the caller said: {line}")) {
                Record::Answer { key, member } => report.members.entry(key).or_default().push(member),
                Record::Failure { key, method, cause } => {
                    report.failures.push(Failure { key, method, cause })
                }
                Record::Slow { key, seconds } => report.slow.push((key, seconds)),
                Record::Progress { requests, rounds } => {
                    (report.requests, report.rounds) = (requests, rounds)
                }
                Record::Finished => report.finished = true,
            }
        }
        report
    }

    pub fn longest_wait(&self) -> f64 {
        self.slow.iter().map(|(_, seconds)| *seconds).fold(0.0, f64::max)
    }

    /// How often the average key was answered by another member than the time before.
    pub fn moves_per_key(&self) -> f64 {
        self.members.values().map(|seen| seen.len() - 1).sum::<usize>() as f64 / KEYS as f64
    }

    pub fn assert_no_failure(&self) {
        let causes =
            self.failures.iter().map(|Failure { key, method, cause }| format!("{method} {key}: {cause}"));
        assert!(self.failures.is_empty(), "{self}\n{}", causes.take(20).collect::<Vec<_>>().join("\n"));
    }

    /// No request failed, and each key was answered by its owners in `rings` alone, in their order.
    pub fn assert_followed<'a>(&self, rings: impl IntoIterator<Item = &'a Ring> + Clone) {
        self.assert_no_failure();
        for (key, seen) in &self.members {
            let mut owners = rings.clone().into_iter().map(|ring| owner(ring, key));
            assert!(seen.iter().all(|member| owners.any(|owner| owner == member)), "{key} went to {seen:?}");
        }
    }

    pub fn assert_undisturbed(&self) {
        self.assert_no_failure();
        assert_eq!(self.moves_per_key(), 0.0, "{:?}", self.members);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} of {} requests failed, ", self.failures.len(), self.requests)?;
        match self.slow.len() {
            0 => write!(formatter, "none took over 0.5 s"),
            slow => write!(formatter, "{slow} took over 0.5 s, at most {:.1} s", self.longest_wait()),
        }
    }
}

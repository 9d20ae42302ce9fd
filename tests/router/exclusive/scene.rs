//! Real sidecars round a stand-in for Kubernetes, and apps that answer only when the test says so.

use std::net::SocketAddr;
use std::sync::Arc;

use http::{HeaderMap, Response};
use http_body_util::BodyExt;
use ringward_playground::Playground;
use ringward_ring::{FullDocument, Ring};
use ringward_test_support::{Answer, Client, Member, Router, TestBody, body, eventually, soon};
use serde_json::{Value, json};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::{get, ringward};

pub const RELEASE_PATH: &str = "/ring/release";

pub struct Scene {
    pub playground: Playground,
    wanted: FullDocument,
}

pub struct Pod {
    pub pod: ringward_playground::Pod,
    pub sidecar: Router,
    pub app: Option<Member>,
    app_address: SocketAddr,
    calls: Mutex<mpsc::UnboundedReceiver<Call>>,
}

/// A request that an app has read and not answered.
pub struct Call {
    pub path: String,
    pub headers: HeaderMap,
    pub text: String,
    pub answer: oneshot::Sender<Response<TestBody>>,
}

impl Call {
    pub fn answer(self, status: u16) {
        assert!(self.answer.send(Response::builder().status(status).body(body("")).unwrap()).is_ok());
    }

    pub fn number(&self, header: &str) -> u64 {
        self.headers[header].to_str().unwrap().parse().unwrap()
    }

    /// Waits until the sidecar has cancelled it.
    pub async fn gets_cut(mut self) {
        soon("the request to be cut", self.answer.closed()).await;
    }
}

pub fn document(exclusive: Value) -> FullDocument {
    let settings = json!({"algorithm": "slots", "tableSize": 64, "onUnavailable": "wait"});
    let text =
        json!({"name": "app", "settings": settings, "exclusive": exclusive, "members": []}).to_string();
    FullDocument::parse(&text).unwrap().document
}

impl Scene {
    /// `exclusive` is the section, or null.
    pub fn new(exclusive: Value) -> Self {
        let wanted = document(exclusive);
        Self { playground: Playground::start(wanted.clone()).unwrap(), wanted }
    }

    pub fn with_release_call(seconds: u32) -> Self {
        Self::new(json!({"releasePath": RELEASE_PATH, "releaseSeconds": seconds}))
    }

    pub fn ring(&self) -> Arc<FullDocument> {
        self.playground.rings().borrow().clone()
    }

    /// Two keys that `a` has alone. When `b` joins the first stays, and the second moves.
    pub fn keys(&self) -> [String; 2] {
        let mut last = None;
        for names in [&["a"][..], &["a", "b"]] {
            let mut wanted = self.wanted.clone();
            wanted.document.members =
                names.iter().map(|name| ringward_ring::Member::new(*name, "x:1")).collect();
            last = ringward_ring::evolve_full(wanted, last.as_ref(), jiff::Timestamp::now(), &|_| false).ok();
        }
        let ring = Ring::new(last.unwrap().document).unwrap();
        let keys = || (0..).map(|number| format!("key-{number}"));
        [0, 1].map(|owner| keys().find(|key| ring.owner(key.as_bytes()) == Some(owner)).unwrap())
    }

    /// Starts a pod, makes it a member, and waits until its sidecar knows that.
    pub async fn join(&mut self, name: &str, flags: &[&str]) -> Pod {
        let (sender, calls) = mpsc::unbounded_channel();
        let app = Member::start(move |request| {
            let sender = sender.clone();
            async move {
                let ((head, content), (answer, answered)) = (request.into_parts(), oneshot::channel());
                let text = String::from_utf8(content.collect().await.unwrap().to_bytes().into()).unwrap();
                let _ =
                    sender.send(Call { path: head.uri.path().into(), headers: head.headers, text, answer });
                match answered.await {
                    Ok(response) => response,
                    Err(_) => std::future::pending().await,
                }
            }
        });
        let app_address = app.address;
        Pod { app: Some(app), calls: calls.into(), ..self.join_with_app(name, app_address, flags).await }
    }

    /// The same for an app that the test plays itself.
    pub async fn join_with_app(&mut self, name: &str, app_address: SocketAddr, flags: &[&str]) -> Pod {
        let pod = self.playground.add_pod(name).await.unwrap();
        let sidecar = sidecar(&pod, app_address, flags).await;
        self.playground.set_ready(&pod, sidecar.address);
        let pod = Pod { pod, sidecar, app_address, app: None, calls: mpsc::unbounded_channel().1.into() };
        self.reaches(&pod).await;
        pod
    }

    pub async fn reaches(&self, pod: &Pod) {
        eventually("the sidecar to have the ring", async || {
            pod.sidecar.admin_json("/ring").await["generation"] == self.ring().document.generation
        })
        .await;
    }

    pub fn is_moving(&self) -> bool {
        !self.ring().handover.marks.is_empty()
    }

    pub async fn settles(&self) {
        eventually("the move to end", async || !self.is_moving()).await;
    }
}

async fn sidecar(pod: &ringward_playground::Pod, app: SocketAddr, flags: &[&str]) -> Router {
    let own = [format!("--member={}", pod.name), format!("--pod-uid={}", pod.uid), format!("--app={app}")];
    let flags = [&["--ring=app", "--threads=1", &own[0], &own[1], &own[2]], flags].concat();
    Router::start_in_cluster(ringward(), pod.api_server, &flags).await
}

impl Pod {
    /// Kills the sidecar, and starts another.
    pub async fn restart_sidecar(&mut self, scene: &Scene) {
        self.sidecar.process.set_frozen(true);
        self.sidecar = sidecar(&self.pod, self.app_address, &[]).await;
        scene.playground.set_ready(&self.pod, self.sidecar.address);
        scene.reaches(self).await;
    }

    /// Sends a request to the sidecar, on a connection that closes if the handle is aborted.
    pub fn ask(&self, key: &str) -> JoinHandle<Answer> {
        let (address, request) = (self.sidecar.address, get(key));
        tokio::spawn(async move { Client::http1(address).await.send(request).await })
    }

    /// The next request that reaches the app.
    pub async fn call(&self) -> Call {
        soon("a request at the app", self.calls.lock().await.recv()).await.unwrap()
    }

    pub async fn has_had_no_call(&self) -> bool {
        self.calls.lock().await.is_empty()
    }

    /// Has the app answer the next request, which must be `asked`. Gives its epoch.
    pub async fn answers(&self, asked: JoinHandle<Answer>) -> u64 {
        let call = self.call().await;
        assert_eq!(call.path, "/");
        let epoch = call.number("x-ring-epoch");
        call.answer(200);
        assert_eq!(asked.await.unwrap().owner(), self.pod.name);
        epoch
    }

    pub async fn serves(&self, key: &str) -> u64 {
        self.answers(self.ask(key)).await
    }

    /// The next request, which must be a release call that says this.
    pub async fn release_call(&self, keys: &[&str], is_complete: bool) -> Call {
        let call = self.call().await;
        assert_eq!(call.path, RELEASE_PATH);
        assert_eq!(
            serde_json::from_str::<Value>(&call.text).unwrap(),
            json!({"keys": keys, "complete": is_complete})
        );
        assert!(call.number("x-ring-release") > 0);
        call
    }

    pub async fn holds(&self, requests: u8) {
        self.sidecar.reaches("requests_waiting", &[], requests.into()).await;
    }

    pub async fn is_releasing(&self) {
        eventually("a release", async || self.sidecar.metric("releasing_seconds", &[]).await > 0.0).await;
    }
}

//! A call through the router whose caller and member the test both plays, a piece at a time.

use std::io;

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use http_body_util::channel::Sender;
use hyper::body::Incoming;
use ringward_test_support::{Client, Member, Router, TestBody, TestRing, body, soon, streamed_body};
use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::{keyed, router};

pub const EVENTS: &str = "text/event-stream";

type Arrival = (Request<Incoming>, oneshot::Sender<Response<TestBody>>);

pub struct Scene {
    pub router: Router,
    /// Whether callers speak HTTP/2.
    http2: bool,
    ring: TestRing,
    arrivals: mpsc::UnboundedReceiver<Arrival>,
    _member: Member,
}

/// A request that has reached the member.
pub struct Waiting {
    pub response: JoinHandle<hyper::Result<Response<Incoming>>>,
    answer: oneshot::Sender<Response<TestBody>>,
    request: Request<Incoming>,
}

/// A response that has begun.
pub struct Open {
    pub member: Sender<Bytes, io::Error>,
    caller: Incoming,
    _request: Request<Incoming>,
}

/// A POST of this type, with the key `k`.
pub fn rpc(content_type: &str) -> http::request::Builder {
    keyed("POST", "k").header("content-type", content_type).header("te", "trailers")
}

pub fn envelope(flags: u8, payload: &str) -> Vec<u8> {
    [&[flags][..], &(payload.len() as u32).to_be_bytes(), payload.as_bytes()].concat()
}

impl Scene {
    pub async fn new(http2: bool, flags: &[&str]) -> Self {
        let (arrive, arrivals) = mpsc::unbounded_channel();
        let member = Member::start(move |request| {
            let (answer, response) = oneshot::channel();
            arrive.send((request, answer)).unwrap();
            async { response.await.unwrap_or_else(|_| Response::new(body(""))) }
        });
        let ring = TestRing::of(&[member.address; 2]).with("pins", json!({"k": "a"}));
        Self { router: router(&ring, flags).await, http2, ring, arrivals, _member: member }
    }

    async fn client(&self) -> Client {
        if self.http2 {
            Client::http2(self.router.address).await
        } else {
            Client::http1(self.router.address).await
        }
    }

    pub async fn ask(&mut self, request: Request<TestBody>) -> Waiting {
        let mut client = self.client().await;
        let response = tokio::spawn(async move { client.begin(request).await });
        let (request, answer) = soon("the request", self.arrivals.recv()).await.unwrap();
        Waiting { response, answer, request }
    }

    /// A response of this type with no length, to a request with the key `k`.
    pub async fn open(&mut self, method: &str, content_type: &str) -> Open {
        let request = if method == "POST" { rpc(content_type) } else { keyed(method, "k") };
        self.ask(request.body(body("")).unwrap()).await.begin(&[("content-type", content_type)]).await
    }

    /// Gives `k` another owner, and waits until a stream that has no message to finish has ended.
    pub async fn move_key(&mut self) {
        let witness = self.open("GET", EVENTS).await;
        self.publish_move().await;
        witness.rest().await.unwrap();
    }

    pub async fn publish_move(&self) {
        self.router.publish(&self.ring.with("pins", json!({"k": "b"}))).await;
    }

    pub async fn move_key_back(&self) {
        self.router.publish(&self.ring).await;
    }
}

impl Waiting {
    pub async fn begin(self, fields: &[(&str, &str)]) -> Open {
        let (member, content) = streamed_body();
        let head = fields.iter().fold(Response::builder(), |head, (name, value)| head.header(*name, *value));
        self.answer.send(head.body(content).unwrap()).unwrap();
        let response = soon("the response", self.response).await.unwrap().unwrap();
        Open { member, caller: response.into_body(), _request: self.request }
    }
}

impl Open {
    pub async fn send(&mut self, data: impl AsRef<[u8]>) {
        self.member.send_data(Bytes::copy_from_slice(data.as_ref())).await.unwrap();
    }

    /// The member sends `data`, and the caller must get it.
    pub async fn pass(&mut self, data: impl AsRef<[u8]>) {
        self.send(&data).await;
        let mut received = Vec::new();
        while received.len() < data.as_ref().len() {
            received.extend(soon("data", self.caller.frame()).await.unwrap().unwrap().into_data().unwrap());
        }
        assert_eq!(received, data.as_ref());
    }

    /// What the caller gets from now on, while the member keeps its response open. An error if that is cut.
    pub async fn rest(self) -> hyper::Result<(Vec<u8>, HeaderMap)> {
        read(self.caller).await
    }

    /// The same, after the member has ended its response.
    pub async fn finish(self) -> hyper::Result<(Vec<u8>, HeaderMap)> {
        drop(self.member);
        read(self.caller).await
    }

    /// The same, after the member has cut its response.
    pub async fn break_off(self) -> hyper::Result<(Vec<u8>, HeaderMap)> {
        self.member.abort(io::ErrorKind::Other.into());
        read(self.caller).await
    }
}

async fn read(body: Incoming) -> hyper::Result<(Vec<u8>, HeaderMap)> {
    let body = soon("the end of the response", body.collect()).await?;
    let trailers = body.trailers().cloned().unwrap_or_default();
    Ok((body.to_bytes().into(), trailers))
}

//! gRPC, with tonic as both the client and the server.

use std::future::{Ready, ready};

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use http_body_util::BodyExt;
use ringward_test_support::{Member, Port, Router, TestRing, soon};
use tokio::sync::mpsc;
use tonic::server::{StreamingService, UnaryService};
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status, Streaming};
use tonic_prost::ProstCodec;

use crate::{assert_has, router};

type Codec = ProstCodec<String, String>;

struct Shout;

impl UnaryService<String> for Shout {
    type Response = String;
    type Future = Ready<Result<Response<String>, Status>>;

    fn call(&mut self, request: Request<String>) -> Self::Future {
        ready(shout(request.into_inner()).map(Response::new))
    }
}

impl StreamingService<String> for Shout {
    type Response = String;
    type ResponseStream = BoxStream<'static, Result<String, Status>>;
    type Future = Ready<Result<Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: Request<Streaming<String>>) -> Self::Future {
        ready(Ok(Response::new(request.into_inner().map(|word| shout(word?)).boxed())))
    }
}

fn shout(word: String) -> Result<String, Status> {
    if word != "fail" {
        return Ok(word.to_uppercase());
    }
    let mut status = Status::permission_denied("as asked");
    status.metadata_mut().insert("x-detail", "kept".parse().unwrap());
    Err(status)
}

fn server() -> Member {
    Member::start(async |request| {
        let mut grpc = tonic::server::Grpc::new(Codec::default());
        let response = match request.uri().path() {
            "/test.Shout/Once" => grpc.unary(Shout, request).await,
            _ => grpc.streaming(Shout, request).await,
        };
        response.map(|body| body.map_err(std::io::Error::other).boxed_unsync())
    })
}

async fn client(router: &Router) -> tonic::client::Grpc<Channel> {
    let channel =
        Channel::from_shared(format!("http://{}", router.address)).unwrap().connect().await.unwrap();
    let mut client = tonic::client::Grpc::new(channel);
    client.ready().await.unwrap();
    client
}

fn with_key<T>(key: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("x-ring-key", key.parse().unwrap());
    request
}

async fn once(router: &Router, key: &str, word: &str) -> Result<Response<String>, Status> {
    let (mut client, path) = (client(router).await, "/test.Shout/Once".parse().unwrap());
    soon("the call", client.unary(with_key(key, word.to_owned()), path, Codec::default())).await
}

struct Conversation {
    words: mpsc::UnboundedSender<String>,
    replies: Streaming<String>,
}

impl Conversation {
    async fn open(router: &Router, key: &str) -> Self {
        let (words, mut queued) = mpsc::unbounded_channel();
        let request = with_key(key, stream::poll_fn(move |cx| queued.poll_recv(cx)));
        let (mut client, path) = (client(router).await, "/test.Shout/Each".parse().unwrap());
        let response = soon("the stream", client.streaming(request, path, Codec::default())).await;
        Self { words, replies: response.unwrap().into_inner() }
    }

    async fn say(&mut self, word: &str) -> Result<Option<String>, Status> {
        self.words.send(word.into()).unwrap();
        soon("a reply", self.replies.message()).await
    }
}

#[tokio::test]
async fn unary_calls_carry_messages_and_statuses() {
    let (down, member) = (Port::closed(), server());
    let ring = TestRing::of(&[down.address, member.address]);
    let router = router(&ring, &[]).await;
    let reply = once(&router, &ring.key_of(&["a"]), &"x".repeat(1 << 20)).await.unwrap();
    assert_eq!(reply.metadata().get("x-ring-owner").unwrap(), "b");
    assert!(reply.into_inner() == "X".repeat(1 << 20));
    let status = once(&router, "k", "fail").await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::PermissionDenied, "as asked"));
    assert_eq!(member.accepted(), 1);
}

#[tokio::test]
async fn streams_flow_both_ways_and_end_with_their_trailers() {
    let member = server();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let mut talk = Conversation::open(&router, "k").await;
    assert_eq!(talk.say("one").await.unwrap().unwrap(), "ONE");
    assert_eq!(talk.say("two").await.unwrap().unwrap(), "TWO");
    let status = talk.say("fail").await.unwrap_err();
    assert_eq!(status.code(), Code::PermissionDenied);
    assert_eq!(status.metadata().get("x-detail").unwrap(), "kept");

    let Conversation { words, mut replies } = Conversation::open(&router, "k").await;
    drop(words);
    assert_eq!(soon("the end", replies.message()).await.unwrap(), None);
}

#[tokio::test]
async fn more_streams_than_one_connection_holds_all_flow() {
    let member = server();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let mut talks = futures_util::future::join_all((0..250).map(|_| Conversation::open(&router, "k"))).await;
    for talk in &mut talks {
        assert_eq!(talk.say("hi").await.unwrap().unwrap(), "HI");
    }
    assert_eq!(member.accepted(), 3);
}

#[tokio::test]
async fn the_routers_own_errors_are_grpc_statuses() {
    let down = Port::closed();
    let router = router(&TestRing::of(&[down.address]), &[]).await;
    for (key, code, error) in
        [("", Code::InvalidArgument, "missing-key"), ("k", Code::Unavailable, "owner-unavailable")]
    {
        let status = once(&router, key, "word").await.unwrap_err();
        assert_eq!(status.code(), code);
        assert_has(status.message(), &[error]);
        assert_eq!(status.metadata().get("x-ring-error").unwrap(), error);
    }
}

#[tokio::test]
async fn a_stream_whose_key_moves_or_whose_member_dies_ends_unavailable() {
    let member = server();
    let after = TestRing::of(&[member.address; 2]);
    let router = router(&after.without("b"), &["--move-grace=100ms"]).await;
    let mut moving = Conversation::open(&router, &after.key_of(&["b"])).await;
    let mut staying = Conversation::open(&router, &after.key_of(&["a"])).await;

    router.publish(&after).await;
    let status = soon("the end", moving.replies.message()).await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert_has(status.message(), &["key-moved"]);
    assert_eq!(staying.say("still").await.unwrap().unwrap(), "STILL");

    drop(member);
    assert_eq!(soon("the end", staying.replies.message()).await.unwrap_err().code(), Code::Unavailable);
}

#[tokio::test]
async fn a_call_that_streams_to_a_silent_member_ends_when_its_key_moves() {
    let listening = Member::start(ringward_test_support::whoami);
    let after = TestRing::of(&[listening.address; 2]);
    let router = router(&after.without("b"), &["--move-grace=100ms"]).await;
    let request = with_key(&after.key_of(&["b"]), stream::pending::<String>());
    let (mut client, path) = (client(&router).await, "/test.Shout/All".parse().unwrap());
    let change = async {
        router.reaches("requests_in_flight", &[], 1.0).await;
        router.publish(&after).await;
    };
    let outcome =
        tokio::join!(soon("the end", client.client_streaming(request, path, Codec::default())), change).0;
    assert_has(outcome.unwrap_err().message(), &["key-moved"]);
}

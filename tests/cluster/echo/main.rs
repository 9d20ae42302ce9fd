//! A member that speaks HTTP, gRPC and WebSocket on port 8080, and puts its host name in every answer.
//!
//! SIGUSR1 closes that port and its connections, and the next one opens it again. The process lives on, so its pod
//! stays ready.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::LazyLock;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use ringward_test_support::{TestBody, body, whoami};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::Role;
use tonic::server::{Grpc, StreamingService};
use tonic::{Status, Streaming};
use tonic_prost::ProstCodec;

static NAME: LazyLock<String> = LazyLock::new(|| hostname::get().unwrap().to_string_lossy().into_owned());

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let (mut terminate, mut toggle) =
        (signal(SignalKind::terminate())?, signal(SignalKind::user_defined1())?);
    let serve = async {
        loop {
            tokio::select! {
                outcome = listen() => outcome?,
                _ = toggle.recv() => println!("closed"),
            }
            toggle.recv().await;
        }
    };
    tokio::select! {
        outcome = serve => outcome,
        _ = terminate.recv() => Ok(()),
    }
}

async fn listen() -> anyhow::Result<()> {
    // On loopback, it can be reached through its sidecar alone.
    let listener = TcpListener::bind("127.0.0.1:8080").await?;
    println!("open");
    let mut connections = JoinSet::new();
    loop {
        connections.spawn(serve(listener.accept().await?.0));
    }
}

async fn serve(socket: TcpStream) -> anyhow::Result<()> {
    let mut start = [0; 3];
    socket.peek(&mut start).await?;
    let service = service_fn(async |request| Ok::<_, Infallible>(answer(request).await));
    let io = TokioIo::new(socket);
    if &start == b"PRI" {
        Ok(http2::Builder::new(TokioExecutor::new()).serve_connection(io, service).await?)
    } else {
        Ok(http1::Builder::new().serve_connection(io, service).with_upgrades().await?)
    }
}

/// A plain request gets the member's name, and its own headers back with `seen-` before their names. It costs
/// what its `X-Cost` says.
async fn answer(request: Request<Incoming>) -> Response<TestBody> {
    let opens_session = match request.uri().path() {
        "/socket" => return websocket(request),
        "/test.Echo/Say" => {
            let response = Grpc::new(ProstCodec::default()).streaming(Echo, request).await;
            return response.map(|body| body.map_err(std::io::Error::other).boxed_unsync());
        }
        path => path == "/open",
    };
    let cost = request.headers().get("x-cost").cloned();
    let mut response = whoami(request).await.map(|_| body(NAME.as_str()));
    response.headers_mut().extend(cost.map(|cost| (http::HeaderName::from_static("x-ring-cost"), cost)));
    if opens_session {
        response.headers_mut().insert("mcp-session-id", format!("id-of-{}", *NAME).parse().unwrap());
    }
    response
}

fn websocket(mut request: Request<Incoming>) -> Response<TestBody> {
    let upgrade = hyper::upgrade::on(&mut request);
    tokio::spawn(async {
        let socket = WebSocketStream::from_raw_socket(TokioIo::new(upgrade.await?), Role::Server, None).await;
        let (replies, messages) = socket.split();
        let texts = messages.try_filter(|message| ready(message.is_text()));
        anyhow::Ok(texts.map_ok(|text| Message::text(signed(text))).forward(replies).await?)
    });
    create_response_with_body(&request, || body("")).unwrap()
}

struct Echo;

impl StreamingService<String> for Echo {
    type Response = String;
    type ResponseStream = BoxStream<'static, Result<String, Status>>;
    type Future = Ready<Result<tonic::Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: tonic::Request<Streaming<String>>) -> Self::Future {
        ready(Ok(tonic::Response::new(request.into_inner().map_ok(signed).boxed())))
    }
}

fn signed(text: impl std::fmt::Display) -> String {
    format!("{}: {text}", *NAME)
}

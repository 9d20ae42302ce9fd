//! An HTTP client on one connection.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use http_body_util::channel::{Channel, Sender};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::soon;

/// The body of a test's request or response.
pub type TestBody = UnsyncBoxBody<Bytes, io::Error>;

/// A body of known length.
pub fn body(content: impl Into<Bytes>) -> TestBody {
    Full::new(content.into()).map_err(|never| match never {}).boxed_unsync()
}

/// A body that the test feeds.
pub fn streamed_body() -> (Sender<Bytes, io::Error>, TestBody) {
    let (sender, body) = Channel::new(1);
    (sender, body.boxed_unsync())
}

/// A response that has been read whole.
#[derive(Debug)]
pub struct Answer {
    /// Its status.
    pub status: StatusCode,
    /// Its headers.
    pub headers: HeaderMap,
    /// Its body.
    pub text: String,
    /// Its trailers, if any.
    pub trailers: HeaderMap,
}

impl Answer {
    /// Reads `response` to its end.
    pub async fn read(response: Response<Incoming>) -> hyper::Result<Self> {
        let (head, body) = response.into_parts();
        let body = soon("a response's body", body.collect()).await?;
        let trailers = body.trailers().cloned().unwrap_or_default();
        let text = String::from_utf8_lossy(&body.to_bytes()).into_owned();
        Ok(Self { status: head.status, headers: head.headers, text, trailers })
    }

    /// A header's value, or nothing if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The member that answered. Fails the test on any status but 200.
    #[track_caller]
    pub fn owner(&self) -> &str {
        assert_eq!(self.status, 200, "{self:?}");
        self.header("x-ring-owner")
    }

    /// The status and the router's error code.
    pub fn error(&self) -> (u16, &str) {
        (self.status.as_u16(), self.header("x-ring-error"))
    }
}

/// One connection. It never retries, so every failure shows.
pub enum Client {
    /// HTTP/1.1.
    Http1(http1::SendRequest<TestBody>),
    /// HTTP/2.
    Http2(http2::SendRequest<TestBody>),
}

impl Client {
    /// Connects with HTTP/1.1.
    pub async fn http1(address: SocketAddr) -> Self {
        Self::over(connect(address).await, false).await
    }

    /// Connects with HTTP/2.
    pub async fn http2(address: SocketAddr) -> Self {
        Self::over(connect(address).await, true).await
    }

    /// Speaks over a connection that the test has made.
    pub async fn over(io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, http2: bool) -> Self {
        if http2 {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            let handshake = builder.max_header_list_size(1 << 20).handshake(TokioIo::new(io));
            let (sender, connection) = handshake.await.unwrap();
            tokio::spawn(connection);
            Self::Http2(sender)
        } else {
            let handshake = http1::Builder::new().max_headers(1000).handshake(TokioIo::new(io));
            let (sender, connection) = handshake.await.unwrap();
            tokio::spawn(connection);
            Self::Http1(sender)
        }
    }

    /// Sends a request whose target is a path, and gives the response as soon as it begins.
    pub async fn begin(&mut self, mut request: Request<TestBody>) -> hyper::Result<Response<Incoming>> {
        let host = request.headers_mut().remove("host").unwrap_or(HeaderValue::from_static("app.test"));
        match self {
            Self::Http1(sender) => {
                request.headers_mut().insert("host", host);
                sender.ready().await?;
                sender.send_request(request).await
            }
            Self::Http2(sender) => {
                *request.uri_mut() =
                    format!("http://{}{}", host.to_str().unwrap(), request.uri()).parse().unwrap();
                sender.send_request(request).await
            }
        }
    }

    /// Sends a request and reads the whole response.
    pub async fn try_send(&mut self, request: Request<TestBody>) -> hyper::Result<Answer> {
        Answer::read(soon("a response", self.begin(request)).await?).await
    }

    /// Like [`Self::try_send`], failing the test if the connection does.
    pub async fn send(&mut self, request: Request<TestBody>) -> Answer {
        self.try_send(request).await.unwrap()
    }
}

async fn connect(address: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect(address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    socket
}

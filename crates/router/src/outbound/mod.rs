//! Connections to members, and one attempt to have a member answer a request.

mod dial;
mod health;
mod http1;
mod http2;
mod pool;
mod relay;

use std::io;
use std::rc::Rc;
use std::task::{Context, Poll};

use bytes::Bytes;
pub use health::pass_over;
use http::Response;
use hyper::body::{Body, Frame, Incoming};
pub use pool::Pool;

use crate::error::with_causes;
use crate::peer::Health;
use crate::proxy::{Attempt, Refusal};
use crate::worker::Worker;

pub struct Reply {
    pub response: Response<Incoming>,
    pub lease: Lease,
    /// It had a `Content-Length` beside its `Transfer-Encoding`, which hyper has removed.
    pub has_two_lengths: bool,
}

/// The connection that a response's body is still arriving on.
pub enum Lease {
    /// Driven by whoever reads the body.
    Http1(Box<http1::Link>),
    Http2 {
        _channel: Rc<http2::Channel>,
    },
    /// Driven by a task of its own, or finished with.
    None,
}

pub enum Failure {
    /// No connection, so the member has seen nothing.
    Unreachable {
        health: Health,
        cause: String,
    },
    Handshake(String),
    /// The router could not even try.
    Exhausted(io::Error),
    /// An HTTP/2 member has turned the request away untouched, as when it recycles a connection.
    Unprocessed,
    /// The connection failed before a response came.
    Broken {
        maybe_seen: bool,
        reused: bool,
        silent: bool,
        cause: String,
    },
    /// The router stopped waiting.
    GaveUp(Refusal),
}

impl Failure {
    fn broken(error: &hyper::Error, maybe_seen: bool, reused: bool) -> Self {
        let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
        let silent = causes.any(|cause| {
            let io =
                cause.downcast_ref::<io::Error>().or_else(|| cause.downcast_ref::<h2::Error>()?.get_io());
            io.is_some_and(|io| matches!(io.kind(), io::ErrorKind::TimedOut | io::ErrorKind::HostUnreachable))
        });
        Failure::Broken { maybe_seen, reused, silent, cause: with_causes(error) }
    }
}

pub async fn send(worker: &Worker, pool: &Pool, attempt: &mut Attempt<'_>) -> Result<Reply, Failure> {
    if attempt.wants_http2() {
        Box::pin(http2::send(worker, pool, attempt)).await
    } else {
        http1::send(worker, pool, attempt).await
    }
}

impl Lease {
    pub fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
        body: &mut Incoming,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let mut body = std::pin::Pin::new(body);
        match self {
            Lease::Http1(link) => link.drive(cx, |cx, _| body.as_mut().poll_frame(cx)),
            _ => body.poll_frame(cx),
        }
    }

    /// Gives the connection back, now that the response has been read whole.
    pub fn release(&mut self, pool: &Pool) {
        if let Lease::Http1(link) = std::mem::replace(self, Lease::None) {
            pool.put(link);
        }
    }
}

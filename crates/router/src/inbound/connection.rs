//! A new connection, up to the point where its version of HTTP is known.

use std::future::poll_fn;
use std::net::{SocketAddr, TcpStream};
use std::rc::Rc;
use std::task::Poll;

use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsAcceptor;
use tracing::debug;

use super::close::linger;
use super::http1_caller::Http1Caller;
use super::worker::{DRAIN_LULL, Worker};
use super::{http1, http2};
use crate::net::{Alarm, Socket, Stream};
use crate::proxy::{self, Shared};
use crate::route::{Code, Refusal};

const HTTP2_PREFACE_START: &[u8] = b"PRI * HTTP/2";

/// Serves a connection that has been counted for `worker` already.
pub fn spawn(worker: Rc<Worker>, tcp: TcpStream, address: SocketAddr) {
    tokio::task::spawn_local(async move {
        let waker = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
        let entry = worker.tasks.borrow_mut().insert(waker);
        serve(&worker, tcp, address).await;
        worker.tasks.borrow_mut().remove(entry);
        worker.connections().subtract(1);
    });
}

async fn serve(worker: &Rc<Worker>, tcp: TcpStream, address: SocketAddr) -> Option<()> {
    let (shared, opened) = (worker.shared(), Instant::now());
    let stream = match shared.tls.acceptor() {
        None => Stream::Unwatched(tcp),
        Some(acceptor) => Box::pin(handshake(acceptor, tcp, opened + shared.timeouts.header)).await?,
    };
    let mut caller = Http1Caller::new(Socket::new(stream), address, shared.head_limits, Some(worker));
    let mut alarm = Alarm::default();
    let is_http2 = poll_fn(|cx| {
        let socket = &mut caller.http.socket;
        while let Poll::Ready(read) = socket.poll_fill(cx) {
            if !matches!(read, Ok(1..)) {
                return Poll::Ready(None);
            }
            if socket.unread().len() >= HTTP2_PREFACE_START.len()
                || !HTTP2_PREFACE_START.starts_with(socket.unread())
            {
                return Poll::Ready(Some(socket.unread().starts_with(HTTP2_PREFACE_START)));
            }
        }
        let patience = if worker.is_draining() { DRAIN_LULL } else { shared.timeouts.header };
        alarm.poll_until(cx, opened + patience).map(|()| None)
    });
    if is_http2.await? {
        Box::pin(http2::serve(worker, caller.http.socket, address, &mut alarm)).await;
    } else {
        http1::serve(worker, &mut caller, &mut alarm).await;
    }
    Some(())
}

async fn handshake(acceptor: TlsAcceptor, tcp: TcpStream, deadline: Instant) -> Option<Stream> {
    let tcp = tokio::net::TcpStream::from_std(tcp).ok()?;
    let stream = timeout_at(deadline, acceptor.accept(tcp)).await.ok()?;
    let stream = stream.inspect_err(|error| debug!("a caller failed the TLS handshake: {error}")).ok()?;
    Some(Stream::Tls(Box::new(stream.into())))
}

/// Tells a caller that the router has too many connections. A TLS caller is not worth a handshake then.
pub async fn turn_away(shared: &Shared, tcp: TcpStream, address: SocketAddr) {
    if shared.tls.acceptor().is_none() {
        let limit = shared.limits.connections;
        let sentence = format!("the router has {limit} connections open already; raise --max-connections");
        let mut caller =
            Http1Caller::new(Socket::new(Stream::Unwatched(tcp)), address, shared.head_limits, None);
        proxy::refuse(&mut caller, Refusal::new(Code::Overloaded, sentence), None);
        linger(&mut caller.http.socket).await;
    }
}

//! Callers' connections, from the first byte to the close.

mod caller;
mod departure;
mod framing;
mod http1;
mod http2;
mod tunnel;

use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

pub use caller::{Busy, Caller, Framing, Phase};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;
use tracing::debug;
pub use tunnel::Tunnel;

use crate::net::{Alarm, Stream, Wire};
use crate::proxy::{Code, Refusal};
use crate::shared::Shared;
use crate::worker::Worker;

const HTTP2_PREFACE_START: &[u8] = b"PRI * HTTP/2";

/// In a drain, a connection is closed only once it has been unused this long. A busy one gets
/// `Connection: close` on its next response instead, so that no request is sent into a closing socket.
const DRAIN_LULL: Duration = Duration::from_secs(1);

/// A caller that was answered early may go on sending with pauses this long, for this long in all.
const LINGER: Duration = Duration::from_secs(2);
const LONGEST_LINGER: Duration = Duration::from_secs(30);

pub async fn serve(worker: &Rc<Worker>, socket: TcpStream, address: SocketAddr) {
    let opened = Instant::now();
    let shared = &worker.shared;
    let stream = match shared.tls.acceptor() {
        None => Stream::Plain(socket),
        Some(acceptor) => {
            match Box::pin(handshake(acceptor, socket, opened + shared.timeouts.header)).await {
                Some(stream) => stream,
                None => return,
            }
        }
    };
    let wire = Wire::new(stream);
    let mut alarm = Alarm::default();
    let is_http2 = poll_fn(|cx| {
        while let Poll::Ready(read) = wire.poll_peek(cx) {
            let Some(read) = read else { return Poll::Ready(None) };
            if read.len() >= HTTP2_PREFACE_START.len() || !HTTP2_PREFACE_START.starts_with(&read) {
                return Poll::Ready(Some(read.starts_with(HTTP2_PREFACE_START)));
            }
        }
        let patience = if worker.is_draining() { DRAIN_LULL } else { shared.timeouts.header };
        alarm.poll_until(cx, opened + patience).map(|()| None)
    });
    match is_http2.await {
        Some(true) => Box::pin(http2::serve(worker, wire, address, alarm)).await,
        Some(false) => http1::serve(worker, wire, address, alarm).await,
        None => {}
    }
}

async fn handshake(acceptor: TlsAcceptor, socket: TcpStream, deadline: Instant) -> Option<Stream> {
    let stream = timeout_at(deadline, acceptor.accept(socket)).await.ok()?;
    let stream = stream.inspect_err(|error| debug!("a caller failed the TLS handshake: {error}")).ok()?;
    Some(Stream::Tls(Box::new(stream.into())))
}

/// Tells a caller that the router has too many connections. A TLS caller is not worth a handshake then.
pub async fn turn_away(shared: &Shared, socket: TcpStream) {
    if shared.tls.acceptor().is_none() {
        let limit = shared.limits.connections;
        let sentence = format!("the router has {limit} connections open already; raise --max-connections");
        answer_and_close(&Wire::new(Stream::Plain(socket)), &Refusal::new(Code::Overloaded, sentence)).await;
    }
}

async fn answer_and_close(wire: &Rc<Wire>, refusal: &Refusal) {
    let _ = timeout(LINGER, wire.io().write_all(refusal.as_http1().as_bytes())).await;
    linger(wire).await;
}

/// Closing a socket with unread bytes resets it, which can destroy the answer on its way to the caller.
async fn linger(wire: &Rc<Wire>) {
    wire.record().stop();
    let mut io = wire.io();
    let discard = async {
        io.shutdown().await?;
        let mut waste = vec![0; 8192];
        while timeout(LINGER, io.read(&mut waste)).await?? > 0 {}
        std::io::Result::Ok(())
    };
    let _ = timeout(LONGEST_LINGER, discard).await;
}

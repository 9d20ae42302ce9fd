//! Makes the release call, and sees when the app has stopped.

use std::error::Error;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, HOST};
use http::{Request, StatusCode};
use http_body_util::Full;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use ringward_handover::sidecar::Call;
use ringward_ring::Protocol;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::warn;

use crate::error::with_causes;
use crate::gate::{Gate, Parcel};
use crate::route::RELEASE;

const BETWEEN_CALLS: Duration = Duration::from_millis(200);
const BETWEEN_PROBES: Duration = Duration::from_millis(50);

pub struct App {
    address: SocketAddr,
    gate: Arc<Gate>,
    /// The ring may not say which version of HTTP the app speaks, so a call that is not understood tries the other.
    tries_other_protocol: AtomicBool,
    /// The generation of the last release whose failure was logged.
    logged: AtomicU64,
}

impl App {
    pub fn new(address: SocketAddr, gate: Arc<Gate>) -> Self {
        Self { address, gate, tries_other_protocol: false.into(), logged: 0.into() }
    }

    /// Makes one attempt, and answers it to the gate.
    pub async fn release(self: Arc<Self>, call: Call) {
        let parcel = self.gate.parcel(&call);
        let problem = match self.post(&parcel, call.generation).await {
            Ok(status) if status.is_success() => {
                self.gate.stats.calls_ok.inc();
                return self.gate.call_answered(&call, true);
            }
            Ok(status) => format!("it answered {status}"),
            Err(error) => with_causes(&*error),
        };
        self.gate.stats.calls_failed.inc();
        if self.logged.swap(call.generation, Relaxed) != call.generation {
            warn!(
                path = parcel.path,
                "the call to the app's releasePath failed, and will be retried: {problem}"
            );
        }
        sleep(BETWEEN_CALLS).await;
        self.gate.call_answered(&call, false);
    }

    async fn post(
        &self,
        parcel: &Parcel,
        generation: u64,
    ) -> Result<StatusCode, Box<dyn Error + Send + Sync>> {
        let is_http2 = (parcel.protocol == Protocol::Http2) != self.tries_other_protocol.load(Relaxed);
        let request = if is_http2 {
            Request::post(format!("http://{}{}", self.address, parcel.path))
        } else {
            Request::post(&parcel.path).header(HOST, self.address.to_string())
        };
        let request = request.header(CONTENT_TYPE, "application/json").header(RELEASE, generation);
        let request = request.body(Full::new(Bytes::from(parcel.body())))?;
        let socket = TcpStream::connect(self.address).await?;
        socket.set_nodelay(true)?;
        let status = exchange(socket, request, is_http2).await;
        self.tries_other_protocol.fetch_xor(status.is_err(), Relaxed);
        Ok(status?)
    }

    /// Kubernetes stops a sidecar after its app. So once it does, a port that refuses means that the app is gone.
    pub async fn watch_for_stop(self: Arc<Self>, mut stopping: watch::Receiver<bool>) {
        if stopping.wait_for(|is_stopping| *is_stopping).await.is_err() {
            return;
        }
        let refuses = async || {
            TcpStream::connect(self.address)
                .await
                .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        };
        while !(self.gate.is_exclusive() && refuses().await) {
            sleep(BETWEEN_PROBES).await;
        }
        self.gate.app_has_stopped();
    }
}

/// The connection ends when its sender and its request are dropped.
async fn exchange(
    socket: TcpStream,
    request: Request<Full<Bytes>>,
    is_http2: bool,
) -> hyper::Result<StatusCode> {
    let response = if is_http2 {
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(socket)).await?;
        tokio::spawn(connection);
        sender.send_request(request).await?
    } else {
        let (mut sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
        tokio::spawn(connection);
        sender.send_request(request).await?
    };
    Ok(response.status())
}

//! The sample member's server.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::routes::Routes;

/// With the default drain delay, this stays inside a pod's default grace period of 30 seconds.
const FINISH_TIMEOUT: Duration = Duration::from_secs(25);
/// For a request that is on its way when the port closes. hyper would drop its connection as an idle one.
const LAST_CALL: Duration = Duration::from_millis(250);
/// Out of file descriptors, `accept` fails at once and would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A member that serves on the current runtime until it is shut down.
pub struct SampleMember {
    address: SocketAddr,
    routes: Arc<Routes>,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl SampleMember {
    /// Serves on `listener`, and answers with `name`.
    pub fn start(name: String, listener: TcpListener) -> std::io::Result<Self> {
        let member = Self {
            address: listener.local_addr()?,
            routes: Arc::new(Routes::new(&name)),
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
        };
        member.tasks.spawn(accept(
            listener,
            member.routes.clone(),
            member.stop.clone(),
            member.tasks.clone(),
        ));
        Ok(member)
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Goes on serving, but ends each connection with its next response. A caller's request could cross the
    /// closing of an idle connection, and fail.
    pub fn begin_drain(&self) {
        self.routes.is_draining.store(true, Relaxed);
    }

    /// Closes the port and lets open requests finish.
    pub async fn shutdown(self) {
        self.begin_drain();
        self.stop.cancel();
        self.tasks.close();
        if tokio::time::timeout(FINISH_TIMEOUT, self.tasks.wait()).await.is_err() {
            tracing::warn!(connections = self.tasks.len(), "gave up waiting for open requests");
        }
    }
}

async fn accept(listener: TcpListener, routes: Arc<Routes>, stop: CancellationToken, tasks: TaskTracker) {
    let spawn = |stream| drop(tasks.spawn(serve(stream, routes.clone(), stop.clone())));
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => spawn(stream),
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    // Callers in the kernel's queue may have sent a request already, and closing the port would reset them.
    let Ok(listener) = listener.into_std() else { return };
    while let Ok((stream, _)) = listener.accept() {
        if let Ok(stream) = stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream)) {
            spawn(stream);
        }
    }
}

async fn serve(stream: TcpStream, routes: Arc<Routes>, stop: CancellationToken) {
    let _ = stream.set_nodelay(true);
    let service = service_fn(|request| async { Ok::<_, Infallible>(routes.answer(request).await) });
    let mut connection = pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    let last_call = async {
        stop.cancelled().await;
        tokio::time::sleep(LAST_CALL).await;
    };
    let outcome = tokio::select! {
        biased;
        outcome = connection.as_mut() => outcome,
        () = last_call => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(%error, "a connection failed");
    }
}

//! The threads that carry requests. Each runs a runtime of its own and keeps its own connections to members,
//! so that a request takes no lock and never changes threads.

use std::io;
use std::net::TcpListener;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::LocalRuntime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::accept::{self, Acceptor};
use crate::inbound::Worker;
use crate::net::Listener;
use crate::proxy::{Proxy, Shared};
use crate::route::drain_ends_streams_after;

const DRAIN_CHECK: Duration = Duration::from_millis(10);

/// Dropping this starts the drain.
pub struct Workers {
    stop: oneshot::Sender<()>,
    /// Closes when the last thread has ended.
    running: mpsc::Receiver<()>,
}

impl Workers {
    /// The first worker accepts for all. The others stop when it hangs up on them.
    pub fn start(shared: &Arc<Shared>, listener: TcpListener) -> io::Result<Self> {
        let (stop, stopped) = oneshot::channel();
        let (alive, running) = mpsc::channel(1);
        let mut others = Vec::new();
        for index in 1..shared.stats.connections.len() {
            let (hand_over, handed) = mpsc::unbounded_channel();
            others.push(hand_over);
            spawn(shared, index, alive.clone(), |worker| Ok(accept::take_over(worker, handed)))?;
        }
        spawn(shared, 0, alive, |worker| {
            Ok(Acceptor::new(worker, others).run(Listener::new(listener)?, stopped))
        })?;
        Ok(Self { stop, running })
    }

    pub async fn drain(mut self) {
        drop(self.stop);
        self.running.recv().await;
    }
}

/// `admit` makes what brings the worker its connections; when that ends, the worker drains.
fn spawn<F: Future<Output = ()> + 'static>(
    shared: &Arc<Shared>,
    index: usize,
    alive: mpsc::Sender<()>,
    admit: impl FnOnce(Rc<Worker>) -> io::Result<F> + Send + 'static,
) -> io::Result<()> {
    let (shared, (report, started)) = (shared.clone(), std::sync::mpsc::channel());
    std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
        let work = || {
            let runtime = LocalRuntime::new()?;
            let outcome = runtime.block_on(async {
                let worker = Worker::new(Proxy::start(shared), index);
                let admitting = spawn_local(admit(worker.clone())?);
                let _ = report.send(Ok(()));
                let _ = admitting.await;
                drain(&worker).await;
                Ok(())
            });
            // A name lookup that hangs must not hold up the exit.
            runtime.shutdown_background();
            outcome
        };
        let _ = report.send(work());
        drop(alive);
    })?;
    started.recv().map_err(io::Error::other)?
}

async fn drain(worker: &Worker) {
    worker.begin_drain();
    let shared = worker.shared().clone();
    spawn_local(async move {
        sleep(drain_ends_streams_after(&shared.timeouts)).await;
        shared.end_streams();
    });
    let open = || worker.connections().get();
    let all_closed = async {
        while open() > 0 {
            sleep(DRAIN_CHECK).await;
        }
    };
    if timeout(worker.shared().timeouts.drain, all_closed).await.is_err() {
        warn!(connections = open(), "closing connections that are still open after --drain-timeout");
    }
}

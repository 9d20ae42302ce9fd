//! The life of the worker threads, from start to drain.

use std::io;
use std::net::TcpListener;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::Worker;
use super::accept::{self, Acceptor};
use crate::shared::Shared;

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
        for index in 1..shared.connections.len() {
            let (hand_over, handed) = mpsc::unbounded_channel();
            others.push(hand_over);
            spawn(runtime()?, shared, index, alive.clone(), |worker| accept::take_over(worker, handed))?;
        }
        let runtime = runtime()?;
        let listener = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        spawn(runtime, shared, 0, alive, |worker| Acceptor::new(worker, others).run(listener, stopped))?;
        Ok(Self { stop, running })
    }

    pub async fn drain(mut self) {
        drop(self.stop);
        self.running.recv().await;
    }
}

fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// `admit` brings the worker its connections; when it ends, the worker drains.
fn spawn<F: Future<Output = ()> + 'static>(
    runtime: Runtime,
    shared: &Arc<Shared>,
    index: usize,
    alive: mpsc::Sender<()>,
    admit: impl FnOnce(Rc<Worker>) -> F + Send + 'static,
) -> io::Result<()> {
    let shared = shared.clone();
    std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
        LocalSet::new().block_on(&runtime, async {
            let worker = Worker::new(shared, index);
            spawn_local(worker.clone().tend_pools());
            for ring in 0..worker.rings.len() {
                spawn_local(worker.clone().follow_ring(ring));
            }
            // As a task of its own it is polled only when it has something to do.
            let _ = spawn_local(admit(worker.clone())).await;
            drain(&worker).await;
        });
        // A name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        drop(alive);
    })?;
    Ok(())
}

async fn drain(worker: &Worker) {
    worker.begin_drain();
    let open = || worker.shared.connections[worker.index].load(Relaxed);
    let all_closed = async {
        while open() > 0 {
            sleep(DRAIN_CHECK).await;
        }
    };
    if timeout(worker.shared.timeouts.drain, all_closed).await.is_err() {
        warn!(connections = open(), "cutting connections that outlasted --drain-timeout");
    }
}

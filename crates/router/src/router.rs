//! Starting and stopping a router.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::shared::Shared;
use crate::tls::{self, Tls};
use crate::worker::Workers;
use crate::{Config, Error, admin, net, source};

/// A running router. Requests are carried by threads of its own; the ring sources and the admin port run
/// on the runtime that started it. Dropping it stops it without waiting.
pub struct Router {
    shared: Arc<Shared>,
    listen_address: SocketAddr,
    admin_address: SocketAddr,
    workers: Workers,
    _control_tasks: JoinSet<()>,
}

impl Router {
    /// Checks `config`, loads the rings that are at hand and opens both ports.
    pub async fn start(config: Config) -> Result<Self, Error> {
        let tls = Tls::load(config.listener_tls, config.member_tls)?;
        let mut control_tasks = JoinSet::new();
        let slots = source::start(config.sources, &mut control_tasks).await?;
        let shared = Arc::new(Shared {
            slots,
            timeouts: config.timeouts.finite(),
            limits: config.limits,
            tls,
            access_log: config.access_log,
            log_keys: config.log_keys,
            stats: Default::default(),
            connections: (0..config.threads.get()).map(|_| AtomicUsize::new(0)).collect(),
            waiting: AtomicUsize::new(0),
            recovered: watch::Sender::new(()),
            starved: watch::Sender::new(()),
            stopping: AtomicBool::new(false),
        });

        let cannot_listen = |address, flag| move |cause| Error::Listen { address, flag, cause };
        let (listener, listen_address) =
            net::listen(config.listen).map_err(cannot_listen(config.listen, "--listen"))?;
        let (admin_listener, admin_address) = net::listen(config.admin)
            .and_then(|(listener, address)| Ok((tokio::net::TcpListener::from_std(listener)?, address)))
            .map_err(cannot_listen(config.admin, "--admin"))?;

        let workers = Workers::start(&shared, listener).map_err(Error::Thread)?;
        control_tasks.spawn(admin::serve(admin_listener, shared.clone()));
        if shared.tls.is_on() {
            control_tasks.spawn(tls::follow_rotation(shared.clone()));
        }
        Ok(Self { shared, listen_address, admin_address, workers, _control_tasks: control_tasks })
    }

    /// Where callers connect.
    pub fn listen_address(&self) -> SocketAddr {
        self.listen_address
    }

    /// Where the admin port is.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Turns unready, stops accepting, and gives open requests a bounded time to finish.
    pub async fn shutdown(self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        tokio::time::sleep(self.shared.timeouts.drain_delay).await;
        self.workers.drain().await;
    }
}

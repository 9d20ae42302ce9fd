//! Starting and stopping a router.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::task::JoinSet;

use super::workers::Workers;
use crate::config::Config;
use crate::error::Error;
use crate::gate::Gate;
use crate::net::{self, Tls};
use crate::proxy::Shared;
use crate::source::{self, Sources};
use crate::{admin, handover};

/// A running router. Requests are carried by threads of its own; the ring sources and the admin port run
/// on the runtime that started it. Dropping it stops it without waiting.
pub struct Router {
    shared: Arc<Shared>,
    listen_address: SocketAddr,
    admin_address: SocketAddr,
    workers: Workers,
    stopping: watch::Sender<bool>,
    _control_tasks: JoinSet<()>,
}

impl Router {
    /// Checks `config`, loads the rings that are at hand and opens both ports.
    pub async fn start(mut config: Config) -> Result<Self, Error> {
        let tls = Arc::new(Tls::load(config.listener_tls.clone(), config.member_tls.clone())?);
        let mut control_tasks = JoinSet::new();
        let gate = config.member.clone().map(|member| {
            Arc::new(Gate::new(member.name, member.pod_uid, config.limits.remembered_key_bytes))
        });
        let Sources { slots, first_home } = source::start(&config, gate.clone(), &mut control_tasks).await?;

        let cannot_listen = |address, flag| move |cause| Error::Listen { address, flag, cause };
        let (listener, listen_address) =
            net::listen(config.listen).map_err(cannot_listen(config.listen, "--listen"))?;
        let (admin_listener, admin_address) = net::listen(config.admin)
            .and_then(|(listener, address)| Ok((tokio::net::TcpListener::from_std(listener)?, address)))
            .map_err(cannot_listen(config.admin, "--admin"))?;

        config.listen = listen_address;
        let shared = Arc::new(Shared::new(&config, slots, tls, gate.clone()));
        let stopping = watch::Sender::new(false);
        if let (Some(gate), Some((client, namespace)), Some(member)) = (gate, first_home, &config.member) {
            control_tasks.spawn(handover::run(gate, client, namespace, member.app, stopping.subscribe()));
        }
        let workers = Workers::start(&shared, listener).map_err(Error::Thread)?;
        control_tasks.spawn(admin::serve(admin_listener, shared.clone()));
        if shared.tls.is_on() {
            control_tasks.spawn(shared.tls.clone().follow_rotation());
        }
        Ok(Self { shared, listen_address, admin_address, workers, stopping, _control_tasks: control_tasks })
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
        self.shared.begin_stop();
        self.stopping.send_replace(true);
        tokio::time::sleep(self.shared.timeouts.drain_delay).await;
        self.workers.drain().await;
    }
}

//! What all threads of one router have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::watch;

use super::stats::{Count, RouterStats};
use super::table::ServedRing;
use crate::config::{Config, EjectionPolicy, Limits, Timeouts};
use crate::gate::Gate;
use crate::http1;
use crate::net::Tls;
use crate::outbound::Dialer;
use crate::source::Slot;

pub struct Shared {
    pub rings: Vec<Arc<ServedRing>>,
    pub timeouts: Timeouts,
    pub limits: Limits,
    pub head_limits: http1::Limits,
    pub tls: Arc<Tls>,
    pub stats: RouterStats,
    /// In a member sidecar.
    pub gate: Option<Arc<Gate>>,
    /// Signalled when file descriptors have run out, so that workers give up their idle connections.
    pub starved: watch::Sender<()>,
    pub stopping: AtomicBool,
    pub(super) ends_streams: AtomicBool,
    /// Signalled when a member that was passed over is worth trying again, when the gate may have opened, and
    /// when either flag above is set.
    pub(super) recovered: watch::Sender<()>,
    /// In a member sidecar: its own `:PORT`, and its app's.
    pub(super) app_ports: Option<[String; 2]>,
    pub(super) dialer: Dialer,
    pub(super) ejection: EjectionPolicy,
    pub(super) access_log: bool,
    pub(super) log_keys: bool,
}

impl Shared {
    pub fn new(config: &Config, slots: Vec<Arc<Slot>>, tls: Arc<Tls>, gate: Option<Arc<Gate>>) -> Self {
        let timeouts = config.timeouts.clone().finite();
        let head_limits =
            http1::Limits { bytes: config.limits.header_bytes, fields: config.limits.header_fields };
        let connections = (0..config.threads.get()).map(|_| Count::default()).collect();
        let mut own = config.member.clone();
        let serve = |slot| Arc::new(ServedRing::new(slot, config.ejection.clone(), own.take()));
        let ports = config.member.as_ref().map(|member| (config.listen.port(), member.app.port()));
        Self {
            app_ports: ports.map(|(sidecar, app)| [sidecar, app].map(|port| format!(":{port}"))),
            rings: slots.into_iter().map(serve).collect(),
            dialer: Dialer { timeouts: timeouts.clone(), head_limits, tls: tls.clone() },
            timeouts,
            limits: config.limits.clone(),
            head_limits,
            tls,
            stats: RouterStats { connections, ..RouterStats::default() },
            starved: watch::Sender::new(()),
            stopping: AtomicBool::new(false),
            ends_streams: AtomicBool::new(false),
            recovered: gate.as_ref().map(|gate| gate.opened.clone()).unwrap_or_default(),
            gate,
            ejection: config.ejection.clone(),
            access_log: config.access_log,
            log_keys: config.log_keys,
        }
    }

    pub fn begin_stop(&self) {
        self.stopping.store(true, Relaxed);
        self.recovered.send_replace(());
    }

    /// Has the streams that their callers will reopen end as if their keys had moved.
    pub fn end_streams(&self) {
        self.ends_streams.store(true, Relaxed);
        self.recovered.send_replace(());
    }

    pub fn ring_names(&self) -> Vec<String> {
        self.rings.iter().map(|ring| ring.slot.name()).collect()
    }
}

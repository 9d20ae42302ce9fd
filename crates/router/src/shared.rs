//! What all threads of one router have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tokio::sync::watch;

use crate::config::{Limits, Timeouts};
use crate::stats::RouterStats;
use crate::table::Slot;
use crate::tls::Tls;

pub struct Shared {
    pub slots: Vec<Arc<Slot>>,
    pub timeouts: Timeouts,
    pub limits: Limits,
    pub tls: Tls,
    pub access_log: bool,
    pub log_keys: bool,
    pub stats: RouterStats,
    /// Open callers' connections, by worker.
    pub connections: Vec<AtomicUsize>,
    /// Requests held under `wait`.
    pub waiting: AtomicUsize,
    /// Signalled when a member that was passed over is worth trying again.
    pub recovered: watch::Sender<()>,
    /// Signalled when file descriptors have run out, so that workers give up their idle connections.
    pub starved: watch::Sender<()>,
    pub stopping: AtomicBool,
}

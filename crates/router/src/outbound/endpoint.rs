//! A member as something to connect to, and what all workers know of its health.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use super::resolve::Addresses;
use crate::route::Health;

const BETWEEN_LOGS: Duration = Duration::from_secs(5);

pub struct Endpoint {
    /// `HOST:PORT`.
    pub address: String,
    /// It is spoken to without TLS, even where members get that.
    pub(super) is_plain: bool,
    pub(super) addresses: Addresses,
    health: AtomicU8,
    problem: ArcSwapOption<String>,
    signs_of_life: AtomicU64,
    logged_at: Mutex<Option<Instant>>,
}

impl Endpoint {
    /// A name is looked up from now on, on the current runtime. If `last` has the same address, what that has
    /// found is kept.
    pub fn new(address: &str, last: Option<&Endpoint>) -> Self {
        let known = last.filter(|last| last.address == address).map(|last| last.addresses.clone());
        Self {
            address: address.to_owned(),
            is_plain: false,
            addresses: known.unwrap_or_else(|| Addresses::of(address)),
            health: AtomicU8::new(Health::Reachable as u8),
            problem: ArcSwapOption::empty(),
            signs_of_life: AtomicU64::new(0),
            logged_at: Mutex::default(),
        }
    }

    pub fn without_tls(self) -> Self {
        Self { is_plain: true, ..self }
    }

    #[inline]
    pub fn health(&self) -> Health {
        from_stored(self.health.load(Relaxed))
    }

    /// Says whether it was reachable until now. `problem` completes a sentence that begins with the member.
    pub fn set_unreachable(&self, health: Health, problem: &str) -> bool {
        self.problem.store(Some(Arc::new(problem.to_owned())));
        from_stored(self.health.swap(health as u8, Relaxed)) == Health::Reachable
    }

    /// A sidecar that takes connections and hands requests back comes and goes many times a second.
    pub fn is_log_due(&self) -> bool {
        let mut logged_at = self.logged_at.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = logged_at.is_none_or(|at| at.elapsed() >= BETWEEN_LOGS);
        if is_due {
            *logged_at = Some(Instant::now());
        }
        is_due
    }

    pub fn set_reachable(&self) {
        self.health.store(Health::Reachable as u8, Relaxed);
    }

    /// Why it last could not be reached.
    pub fn problem(&self) -> Option<Arc<String>> {
        self.problem.load_full()
    }

    /// To be called when something has come from the member. That is how a busy one differs from a dead one.
    #[inline]
    pub fn note_life(&self) {
        // Only a change matters, so an addition that another thread overwrites is no loss.
        self.signs_of_life.store(self.signs_of_life.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Whether anything has come from the member since `seen` was last passed here.
    pub(super) fn has_shown_life(&self, seen: &mut u64) -> bool {
        let signs = self.signs_of_life.load(Relaxed);
        std::mem::replace(seen, signs) != signs
    }
}

#[inline]
fn from_stored(stored: u8) -> Health {
    match stored {
        0 => Health::Reachable,
        1 => Health::Refusing,
        _ => Health::Silent,
    }
}

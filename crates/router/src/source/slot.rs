//! The place where a source puts its newest ring.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
use ringward_handover::operator::has_same_slots;
use ringward_ring::{FullDocument, Ring};
use tokio::sync::watch;

/// One version of a ring, built and ready.
pub struct Loaded {
    pub name: String,
    pub ring: Ring,
    /// What this one replaced, if this router saw it. The ring itself could take tens of MiB.
    pub before: Option<FullDocument>,
    pub at: Timestamp,
    /// Changes when a key may get another slot, and when the ring begins or ceases to be exclusive.
    pub slotting: u32,
}

pub struct Slot {
    /// The ring's name, unless it is a file that names itself.
    name: String,
    named_by_document: bool,
    /// `NAMESPACE/NAME`, for a ring from Kubernetes.
    qualified_name: Option<String>,
    loaded: watch::Sender<Option<Arc<Loaded>>>,
    /// Lets a request see that its worker's ring is still the newest without taking a lock.
    version: AtomicU64,
    /// What last went wrong with its source.
    problem: ArcSwapOption<String>,
    pub is_followed: AtomicBool,
    /// Documents that were refused.
    pub rejected: AtomicU64,
}

impl Slot {
    pub(super) fn new(name: String, qualified_name: Option<String>) -> Self {
        Self {
            name,
            named_by_document: false,
            qualified_name,
            loaded: watch::Sender::new(None),
            version: AtomicU64::new(0),
            problem: ArcSwapOption::empty(),
            is_followed: AtomicBool::new(false),
            rejected: AtomicU64::new(0),
        }
    }

    /// A slot that goes by its document's `name`, or else by `fallback`.
    pub(super) fn named_by_document(fallback: String) -> Self {
        Self { named_by_document: true, ..Self::new(fallback, None) }
    }

    pub fn loaded(&self) -> Option<Arc<Loaded>> {
        self.loaded.borrow().clone()
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    pub fn changes(&self) -> watch::Receiver<Option<Arc<Loaded>>> {
        self.loaded.subscribe()
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.load().as_deref().cloned()
    }

    pub(super) fn set_problem(&self, problem: &str) {
        self.problem.store(Some(Arc::new(problem.to_owned())));
    }

    pub fn name(&self) -> String {
        self.loaded.borrow().as_ref().map_or(&self.name, |loaded| &loaded.name).clone()
    }

    /// Whether a caller who asks for `wanted` means this ring, whose newest version is `loaded`.
    pub fn answers_to(&self, loaded: Option<&Loaded>, wanted: &[u8]) -> bool {
        let name = loaded.map_or(&self.name, |loaded| &loaded.name);
        name.as_bytes().eq_ignore_ascii_case(wanted)
            || self.qualified_name.as_ref().is_some_and(|name| name.as_bytes() == wanted)
    }

    /// Builds `full` and swaps it in, if it is not the current one and `is_taken` agrees. This can take a good
    /// part of a second, so it belongs on a blocking thread.
    pub(super) fn install(
        &self,
        full: FullDocument,
        is_taken: impl FnOnce(&Loaded) -> Result<bool, String>,
    ) -> Result<Option<Arc<Loaded>>, String> {
        let last = self.loaded();
        // It may come from a better source this time.
        if let Some(last) = last.as_ref().filter(|last| *last.ring.full_document() == full) {
            return is_taken(last).map(|_| None);
        }
        let slotting = last.as_ref().map_or(0, |last| {
            let before = last.ring.full_document();
            let is_same =
                before.exclusive.is_some() == full.exclusive.is_some() && has_same_slots(before, &full);
            last.slotting.wrapping_add((!is_same).into())
        });
        let last = last.as_ref().map(|last| &last.ring);
        let own_name = Some(&full.document.name).filter(|name| self.named_by_document && !name.is_empty());
        let (name, at) = (own_name.unwrap_or(&self.name).clone(), Timestamp::now());
        let ring = Ring::build_full(full, last, at).map_err(|error| error.to_string())?;
        let before = last.map(|last| last.full_document().clone());
        let loaded = Arc::new(Loaded { name, ring, before, at, slotting });
        if !is_taken(&loaded)? {
            return Ok(None);
        }
        // Under the lock, so that whoever has seen this ring also finds the version raised.
        self.loaded.send_modify(|current| {
            *current = Some(loaded.clone());
            self.version.fetch_add(1, Release);
        });
        Ok(Some(loaded))
    }
}

//! A ring made ready for requests, and the place where the newest one is kept.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
use ringward_ring::{Document, OnUnavailable, Ring};
use tokio::sync::watch;

use crate::admin::Picture;
use crate::peer::Peer;
use crate::proxy::KeyFinder;
use crate::stats::RingStats;

/// All that a request needs of one version of a ring. It never changes once built.
pub struct Table {
    pub name: String,
    pub ring: Arc<Ring>,
    /// The ring that this one replaced, if this router saw it.
    pub before: Option<Arc<Ring>>,
    /// In the order of the ring's members.
    pub peers: Vec<Arc<Peer>>,
    pub keys: KeyFinder,
    pub on_unavailable: OnUnavailable,
    pub replicas: usize,
    pub max_load_percent: Option<u64>,
    pub ready_weight: u64,
    pub loaded_at: Timestamp,
    pub picture: Picture,
}

/// One served ring through all its versions.
pub struct Slot {
    /// The ring's name, unless it is a file that names itself.
    name: String,
    named_by_document: bool,
    /// `NAMESPACE/NAME`, for a ring from Kubernetes.
    pub qualified_name: Option<String>,
    pub stats: Arc<RingStats>,
    current: watch::Sender<Option<Arc<Table>>>,
    /// Lets a request see that its worker's table is still the newest without taking a lock.
    version: AtomicU64,
    /// What last went wrong with its source.
    problem: ArcSwapOption<String>,
}

impl Slot {
    pub fn new(name: String, qualified_name: Option<String>) -> Self {
        Self {
            name,
            named_by_document: false,
            qualified_name,
            stats: Arc::default(),
            current: watch::Sender::new(None),
            version: AtomicU64::new(0),
            problem: ArcSwapOption::empty(),
        }
    }

    /// A slot that goes by its document's `name`, or else by `fallback`.
    pub fn named_by_document(fallback: String) -> Self {
        Self { named_by_document: true, ..Self::new(fallback, None) }
    }

    pub fn table(&self) -> Option<Arc<Table>> {
        self.current.borrow().clone()
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub fn changes(&self) -> watch::Receiver<Option<Arc<Table>>> {
        self.current.subscribe()
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.load().as_deref().cloned()
    }

    pub fn set_problem(&self, problem: &str) {
        self.problem.store(Some(Arc::new(problem.to_owned())));
    }

    pub fn name(&self) -> String {
        self.current.borrow().as_ref().map_or(&self.name, |table| &table.name).clone()
    }

    /// Whether a caller who asks for `wanted` means this ring, whose newest table is `table`.
    pub fn answers_to(&self, table: Option<&Table>, wanted: &[u8]) -> bool {
        let name = table.map_or(&self.name, |table| &table.name);
        name.as_bytes().eq_ignore_ascii_case(wanted)
            || self.qualified_name.as_ref().is_some_and(|name| name.as_bytes() == wanted)
    }

    /// Builds `document` and swaps it in; `None` if it is the current one. This can take a good part of a
    /// second, so it belongs on a blocking thread.
    pub fn install(&self, document: Document) -> Result<Option<Arc<Table>>, ringward_ring::Error> {
        let last = self.table();
        if last.as_ref().is_some_and(|last| *last.ring.document() == document) {
            return Ok(None);
        }
        let now = Timestamp::now();
        let ring = Ring::build(document, last.as_ref().map(|last| &*last.ring), now)?;
        let last_peers: HashMap<&str, &Arc<Peer>> =
            last.iter().flat_map(|last| &last.peers).map(|peer| (peer.name.as_str(), peer)).collect();
        let peers = ring.members().iter();
        let peers =
            peers.map(|member| Peer::succeed(last_peers.get(&*member.name).copied(), member, &self.stats));
        let document = ring.document();
        let own_name = Some(&document.name).filter(|name| self.named_by_document && !name.is_empty());
        let ready = ring.members().iter().filter(|member| member.is_ready());
        let table = Arc::new(Table {
            name: own_name.unwrap_or(&self.name).clone(),
            peers: peers.collect(),
            keys: KeyFinder::new(&document.settings.key_sources()),
            on_unavailable: document.settings.on_unavailable(),
            replicas: document.settings.replica_count(),
            max_load_percent: document.settings.max_load_percent.map(u64::from),
            ready_weight: ready.map(|member| u64::from(member.weight)).sum(),
            loaded_at: now,
            picture: Picture::default(),
            before: last.as_ref().map(|last| last.ring.clone()),
            ring: Arc::new(ring),
        });
        // Under the lock, so that whoever has seen this table also finds the version raised.
        self.current.send_modify(|current| {
            *current = Some(table.clone());
            self.version.fetch_add(1, Ordering::Release);
        });
        Ok(Some(table))
    }
}

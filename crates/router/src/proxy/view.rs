//! One worker's view of the rings: the shared tables, and this worker's own connections to their members.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringward_ring::LoadMeasure;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};

use super::member::Member;
use super::shared::Shared;
use super::table::{ServedRing, Table};
use crate::outbound::Pool;
use crate::route::{Code, Refusal};

/// How often unused connections are checked for age, and for having been closed by their member.
const SWEEP: Duration = Duration::from_secs(1);
const SHORTEST_SWEEP: Duration = Duration::from_millis(20);

/// One worker's proxy.
pub struct Proxy {
    pub shared: Arc<Shared>,
    pub(super) rings: Vec<LocalRing>,
}

impl Proxy {
    /// Also starts its upkeep on this thread.
    pub fn start(shared: Arc<Shared>) -> Rc<Self> {
        let proxy =
            Rc::new(Self { rings: shared.rings.iter().cloned().map(LocalRing::new).collect(), shared });
        spawn_local(proxy.clone().sweep_pools());
        for ring in 0..proxy.rings.len() {
            spawn_local(proxy.clone().follow_ring(ring));
        }
        proxy
    }

    pub(super) fn close_idle_connections(&self) {
        self.each_target(|target| target.pool.clear());
    }

    fn each_target(&self, visit: impl Fn(&Target)) {
        for view in self.rings.iter().filter_map(LocalRing::view) {
            view.all_targets().for_each(|target| visit(target));
        }
    }

    async fn sweep_pools(self: Rc<Self>) {
        let mut starved = self.shared.starved.subscribe();
        loop {
            tokio::select! {
                () = sleep(self.shared.timeouts.member_idle.clamp(SHORTEST_SWEEP, SWEEP)) => {}
                _ = starved.changed() => self.close_idle_connections(),
            }
            let now = Instant::now();
            self.each_target(|target| target.pool.sweep(&target.member.endpoint, now));
        }
    }

    /// Takes up a new ring even when no request comes, so that the old one is freed and its connections close.
    async fn follow_ring(self: Rc<Self>, index: usize) {
        let mut changes = self.rings[index].served.slot.changes();
        changes.mark_changed();
        while changes.changed().await.is_ok() {
            self.rings[index].view();
        }
    }
}

/// A member, with this worker's connections to it.
pub(super) struct Target {
    pub member: Arc<Member>,
    pub pool: Pool,
}

/// Not to be held across a wait: a large ring that has been replaced would stay in memory.
pub(super) struct View {
    pub table: Arc<Table>,
    /// In the order of the ring's members.
    pub targets: Vec<Rc<Target>>,
    /// The app of a member sidecar. It is one of `targets` if its member is in the ring.
    pub own: Option<Rc<Target>>,
}

impl View {
    fn all_targets(&self) -> impl Iterator<Item = &Rc<Target>> {
        self.targets.iter().chain(&self.own)
    }
}

pub(super) struct LocalRing {
    pub served: Arc<ServedRing>,
    version: Cell<u64>,
    view: RefCell<Option<Rc<View>>>,
}

impl LocalRing {
    fn new(served: Arc<ServedRing>) -> Self {
        Self { served, version: Cell::new(0), view: RefCell::new(None) }
    }

    /// The newest ring, if one has been loaded.
    #[inline]
    pub fn view(&self) -> Option<Rc<View>> {
        let version = self.served.slot.version();
        if self.version.replace(version) != version {
            self.refresh();
        }
        self.view.borrow().clone()
    }

    #[inline]
    pub fn loaded_view(&self) -> Result<Rc<View>, Refusal> {
        self.view().ok_or(Refusal::new(Code::NoRing, "the router has no ring yet; its log says why"))
    }

    /// By the ring that was last used.
    #[inline]
    pub fn load_measure(&self) -> Option<LoadMeasure> {
        self.view.borrow().as_ref()?.table.load_measure
    }

    #[cold]
    fn refresh(&self) {
        let Some(table) = self.served.table() else { return };
        let last = self.view.take();
        let last = last.iter().flat_map(|view| view.all_targets());
        let mut last: HashMap<_, _> = last.map(|target| (Arc::as_ptr(&target.member), target)).collect();
        let mut target_of = |member: &Arc<Member>| match last.remove(&Arc::as_ptr(member)) {
            Some(target) => target.clone(),
            None => Rc::new(Target { member: member.clone(), pool: Pool::default() }),
        };
        let targets: Vec<_> = table.members.iter().map(&mut target_of).collect();
        let listed = |own: &Member| table.ring().index_of(&own.name).map(|index| targets[index].clone());
        let own = table.own.as_ref().map(|own| listed(own).unwrap_or_else(|| target_of(own)));
        last.into_values().for_each(|target| target.pool.retire());
        self.view.replace(Some(Rc::new(View { table, targets, own })));
    }
}

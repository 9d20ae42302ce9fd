//! The threads that carry requests. Each runs a runtime of its own and keeps its own connections to
//! members, so that a request takes no lock and never changes threads.

mod accept;
mod threads;
mod view;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use slab::Slab;
pub use threads::Workers;
use tokio::sync::Notify;
use tokio::time::Instant;
pub use view::{LocalRing, View};

use crate::outbound::Pool;
use crate::shared::Shared;

/// How often unused connections to members are checked for age.
const SWEEP: Duration = Duration::from_secs(5);

pub struct Worker {
    pub shared: Arc<Shared>,
    index: usize,
    pub rings: Vec<LocalRing>,
    /// Signalled when something happens on an unused connection to a member: it has closed, as a rule.
    pub idle_event: Arc<Notify>,
    draining: Cell<bool>,
    /// The tasks of callers' connections, to be woken when the drain begins.
    connections: RefCell<Slab<Waker>>,
}

impl Worker {
    fn new(shared: Arc<Shared>, index: usize) -> Rc<Self> {
        Rc::new(Self {
            rings: shared.slots.iter().cloned().map(LocalRing::new).collect(),
            shared,
            index,
            idle_event: Arc::default(),
            draining: Cell::new(false),
            connections: RefCell::default(),
        })
    }

    pub fn is_draining(&self) -> bool {
        self.draining.get()
    }

    fn begin_drain(&self) {
        self.draining.set(true);
        self.connections.borrow().iter().for_each(|(_, waker)| waker.wake_by_ref());
    }

    fn each_pool(&self, visit: impl Fn(&Pool)) {
        for view in self.rings.iter().filter_map(LocalRing::view) {
            view.pools.iter().for_each(|pool| visit(pool));
        }
    }

    pub fn close_idle_connections(&self) {
        self.each_pool(Pool::clear);
    }

    async fn tend_pools(self: Rc<Self>) {
        let mut starved = self.shared.starved.subscribe();
        loop {
            tokio::select! {
                () = self.idle_event.notified() => {}
                () = tokio::time::sleep(SWEEP.min(self.shared.timeouts.member_idle)) => {}
                _ = starved.changed() => self.close_idle_connections(),
            }
            let now = Instant::now();
            self.each_pool(|pool| pool.sweep(now));
            // A sweep visits every member, so closes that come in a rush share one.
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    /// Takes up a new ring even when no request comes, so that departed members' connections close.
    async fn follow_ring(self: Rc<Self>, index: usize) {
        let mut changes = self.rings[index].slot.changes();
        while changes.changed().await.is_ok() {
            self.rings[index].view();
        }
    }
}

/// Runs hyper's HTTP/2 tasks on this thread.
#[derive(Clone, Copy)]
pub struct OnThisThread;

impl<F: Future + 'static> hyper::rt::Executor<F> for OnThisThread {
    fn execute(&self, task: F) {
        tokio::task::spawn_local(task);
    }
}

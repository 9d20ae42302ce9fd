//! What the connections on one thread have in common.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use slab::Slab;
use tokio::task::spawn_local;

use crate::proxy::{Count, Proxy, ServedRing, Shared};

/// In a drain, a connection is closed only once it has been unused this long. A busy one gets
/// `Connection: close` on its next response instead, so that no request is sent into a closing socket.
pub(super) const DRAIN_LULL: Duration = Duration::from_secs(1);

pub struct Worker {
    pub(super) proxy: Rc<Proxy>,
    index: usize,
    draining: Cell<bool>,
    /// The same for a member's sidecar that is withdrawn, which may pass.
    shedding: Cell<bool>,
    /// The connections' tasks, to be woken when the drain begins.
    pub(super) tasks: RefCell<Slab<Waker>>,
}

impl Worker {
    pub fn new(proxy: Rc<Proxy>, index: usize) -> Rc<Self> {
        let (draining, shedding) = Default::default();
        let worker = Rc::new(Self { proxy, index, draining, shedding, tasks: RefCell::default() });
        if let Some(own) = worker.shared().rings.iter().find(|ring| ring.sidecar.is_some()) {
            spawn_local(worker.clone().shed_while_withdrawn(own.clone()));
        }
        worker
    }

    /// Has callers connect again, so that they wait for this member at a pod that stays.
    async fn shed_while_withdrawn(self: Rc<Self>, ring: Arc<ServedRing>) {
        let mut changes = ring.slot.changes();
        changes.mark_changed();
        while changes.changed().await.is_ok() {
            self.shedding.set(ring.table().is_some_and(|table| table.is_withdrawn));
            if self.shedding.get() {
                self.wake_connections();
            }
        }
    }

    #[inline]
    pub fn shared(&self) -> &Arc<Shared> {
        &self.proxy.shared
    }

    /// Whoever accepts a connection for this worker adds to it.
    pub fn connections(&self) -> &Count {
        &self.shared().stats.connections[self.index]
    }

    #[inline]
    pub fn is_draining(&self) -> bool {
        self.draining.get() || self.shedding.get()
    }

    pub fn begin_drain(&self) {
        self.draining.set(true);
        self.wake_connections();
    }

    fn wake_connections(&self) {
        self.tasks.borrow().iter().for_each(|(_, waker)| waker.wake_by_ref());
    }
}

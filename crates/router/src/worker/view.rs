//! One worker's copy of a ring: the shared table, and this worker's connections to its members.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::outbound::Pool;
use crate::table::{Slot, Table};

pub struct View {
    pub table: Arc<Table>,
    /// In the order of the ring's members.
    pub pools: Vec<Rc<Pool>>,
}

pub struct LocalRing {
    pub slot: Arc<Slot>,
    version: Cell<u64>,
    view: RefCell<Option<Rc<View>>>,
}

impl LocalRing {
    pub fn new(slot: Arc<Slot>) -> Self {
        Self { slot, version: Cell::new(0), view: RefCell::new(None) }
    }

    /// The newest ring, if one has been loaded.
    pub fn view(&self) -> Option<Rc<View>> {
        let version = self.slot.version();
        if self.version.replace(version) != version {
            self.refresh();
        }
        self.view.borrow().clone()
    }

    #[cold]
    fn refresh(&self) {
        let Some(table) = self.slot.table() else { return };
        let last = self.view.take();
        let mut last_pools: HashMap<_, _> =
            last.iter().flat_map(|view| &view.pools).map(|pool| (Arc::as_ptr(&pool.peer), pool)).collect();
        let pools = table.peers.iter().map(|peer| match last_pools.remove(&Arc::as_ptr(peer)) {
            Some(pool) => pool.clone(),
            None => Rc::new(Pool::new(peer.clone())),
        });
        let pools = pools.collect();
        last_pools.into_values().for_each(|pool| pool.retire());
        self.view.replace(Some(Rc::new(View { table, pools })));
    }
}

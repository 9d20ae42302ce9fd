//! The operator's copy of the cluster: only the fields it uses, indexed so that a change wakes just the
//! rings that it concerns.

mod dependents;
mod inputs;
mod observe;
mod outputs;
mod table;
mod watch;

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

use self::dependents::Dependents;
use self::inputs::{Ordinals, Service, Slice};
pub(crate) use self::outputs::{ACCESS_SUFFIX, Ring, RingMap};
pub(crate) use self::table::Cached;
use self::table::Table;
pub(crate) use self::watch::Watches;
use crate::planner::Pod;
use crate::seal::Sealed;

/// The namespaces that one set of watches covers.
#[derive(Clone)]
pub(crate) struct Cache {
    namespaces: Arc<Mutex<HashMap<String, Namespace>>>,
    new_rings: mpsc::UnboundedSender<NewRing>,
}

/// A HashRing that needs a worker.
pub(crate) struct NewRing {
    pub namespace: String,
    pub name: String,
    pub bell: Arc<Notify>,
}

impl Cache {
    pub fn new() -> (Self, mpsc::UnboundedReceiver<NewRing>) {
        let (new_rings, receiver) = mpsc::unbounded_channel();
        (Self { namespaces: Arc::default(), new_rings }, receiver)
    }

    pub fn with<T>(&self, namespace: &str, work: impl FnOnce(&mut Namespace) -> T) -> T {
        let mut namespaces = self.lock();
        let held = namespaces
            .entry(namespace.to_owned())
            .or_insert_with(|| Namespace::new(namespace, self.new_rings.clone()));
        let result = work(held);
        if held.is_empty() {
            namespaces.remove(namespace);
        }
        result
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, Namespace>> {
        self.namespaces.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Namespace {
    name: String,
    new_rings: mpsc::UnboundedSender<NewRing>,

    rings: Table<Ring>,
    services: Table<Service>,
    slices: Table<Slice>,
    pods: Table<Pod>,
    stateful_sets: Table<Ordinals>,
    config_maps: Table<RingMap>,
    roles: Table<Arc<Role>>,
    bindings: Table<Arc<RoleBinding>>,

    slices_of_service: HashMap<String, BTreeSet<String>>,
    service_users: Dependents,
    pod_users: Dependents,
    stateful_set_users: Dependents,
    /// One for each running worker, by the name of its ring.
    inboxes: HashMap<String, Inbox>,
}

/// What has happened to a ring since its worker last looked.
#[derive(Default)]
pub(crate) struct Inbox {
    bell: Arc<Notify>,
    /// How many changes there were to what its plan is made from.
    pub changes: usize,
    /// The newest ring that any replica was seen to publish, and when it was seen. Standbys keep it too,
    /// so that they can restore a ConfigMap that is damaged before they lead.
    pub sealed: Option<(Sealed, Instant)>,
}

impl Namespace {
    fn new(name: &str, new_rings: mpsc::UnboundedSender<NewRing>) -> Self {
        Self {
            name: name.to_owned(),
            new_rings,
            rings: Table::default(),
            services: Table::default(),
            slices: Table::default(),
            pods: Table::default(),
            stateful_sets: Table::default(),
            config_maps: Table::default(),
            roles: Table::default(),
            bindings: Table::default(),
            slices_of_service: HashMap::new(),
            service_users: Dependents::default(),
            pod_users: Dependents::default(),
            stateful_set_users: Dependents::default(),
            inboxes: HashMap::new(),
        }
    }

    fn is_empty(&self) -> bool {
        self.inboxes.is_empty()
            && self.rings.is_empty()
            && self.services.is_empty()
            && self.slices.is_empty()
            && self.pods.is_empty()
            && self.stateful_sets.is_empty()
            && self.config_maps.is_empty()
            && self.roles.is_empty()
            && self.bindings.is_empty()
    }

    pub fn inbox(&mut self, ring: &str) -> &mut Inbox {
        self.inboxes.entry(ring.to_owned()).or_insert_with(|| {
            let inbox = Inbox::default();
            let (namespace, name) = (self.name.clone(), ring.to_owned());
            // Nobody listens once the operator is stopping.
            self.new_rings.send(NewRing { namespace, name, bell: inbox.bell.clone() }).ok();
            inbox
        })
    }

    /// Called by a worker as it ends.
    pub fn forget(&mut self, ring: &str) {
        self.inboxes.remove(ring);
        for users in [&mut self.service_users, &mut self.pod_users, &mut self.stateful_set_users] {
            users.set(ring, []);
        }
    }

    /// Keeps `sealed` if it was made for this very HashRing and is not older than what is known.
    pub fn remember(&mut self, ring: &str, sealed: &Sealed) {
        if self.rings.get(ring).is_none_or(|ring| ring.uid != sealed.ring_uid) {
            return;
        }
        let known = &mut self.inbox(ring).sealed;
        if known.as_ref().is_none_or(|(known, _)| sealed.supersedes(known)) {
            *known = Some((sealed.clone(), Instant::now()));
        }
    }

    fn ring_bell(&self, ring: &str) {
        if let Some(inbox) = self.inboxes.get(ring) {
            inbox.bell.notify_one();
        }
    }
}

fn report_change(inboxes: &mut HashMap<String, Inbox>, rings: &[String]) {
    for ring in rings {
        if let Some(inbox) = inboxes.get_mut(ring) {
            inbox.changes += 1;
            inbox.bell.notify_one();
        }
    }
}

#[cfg(test)]
mod tests;

//! The cached objects of one namespace, and which rings a change to each of them wakes.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use ringward_kube::member_lease;
use ringward_kube::seal::Sealed;
use ringward_ring::config_map_name;
use tokio::sync::{Notify, mpsc};

use super::dependents::Dependents;
use super::table::{Table, Version, parse_version};
use super::trim::{LabelledPod, Ordinals, Service, Slice, Trim};
use crate::member_objects::{CachedPod, MemberLease};
use crate::objects::{MEMBER_SUFFIX, READER_SUFFIX, Ring, RingConfigMap};
use crate::reconcile::{Stored, StoredAccess};

/// How long a restored ConfigMap is remembered for a HashRing that has yet to be restored.
const KEEP_RESTORED: Duration = Duration::from_secs(3600);

/// A kind that has a table in each namespace.
pub(crate) trait Cached: Trim {
    fn table(namespace: &mut Namespace) -> &mut Table<Self>;

    /// Updates the indexes and wakes the rings concerned. `old` and `new` differ.
    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>);
}

/// A HashRing that needs a worker.
pub(crate) struct NewRing {
    pub namespace: String,
    pub name: String,
    pub notify: Arc<Notify>,
}

pub(crate) struct Namespace {
    name: String,
    new_rings: mpsc::UnboundedSender<NewRing>,

    rings: Table<Ring>,
    pub(super) services: Table<Service>,
    pub(super) slices: Table<Slice>,
    pub(super) pods: Table<LabelledPod>,
    pub(super) stateful_sets: Table<Ordinals>,
    config_maps: Table<RingConfigMap>,
    roles: Table<Arc<Role>>,
    bindings: Table<Arc<RoleBinding>>,
    leases: Table<Arc<MemberLease>>,

    pub(super) slices_of_service: HashMap<String, BTreeSet<String>>,
    pub(super) service_users: Dependents,
    pub(super) pod_users: Dependents,
    pub(super) stateful_set_users: Dependents,
    leases_of_ring: HashMap<String, BTreeSet<String>>,
    /// By the name of a pod, the rings that follow it and its Lease.
    lease_users: Dependents,
    /// One for each running worker, by the name of its ring.
    inboxes: HashMap<String, Inbox>,
    /// ConfigMaps that appeared with an owner that is gone, and when, by the name of their ring.
    restored: HashMap<String, (RingConfigMap, Instant)>,
}

/// What has happened to a ring since its worker last looked.
#[derive(Default)]
pub(super) struct Inbox {
    pub notify: Arc<Notify>,
    /// How many changes there were to what its plan is made from.
    pub changes: usize,
    /// The newest ring that any replica was seen to publish, and when it was seen. Standbys keep it too,
    /// so that they can restore a ConfigMap that is damaged before they lead.
    sealed: Option<(Sealed, Instant)>,
}

impl Namespace {
    pub(super) fn new(name: &str, new_rings: mpsc::UnboundedSender<NewRing>) -> Self {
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
            leases: Table::default(),
            slices_of_service: HashMap::new(),
            service_users: Dependents::default(),
            pod_users: Dependents::default(),
            stateful_set_users: Dependents::default(),
            leases_of_ring: HashMap::new(),
            lease_users: Dependents::default(),
            inboxes: HashMap::new(),
            restored: HashMap::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.inboxes.is_empty()
            && self.restored.is_empty()
            && self.rings.is_empty()
            && self.services.is_empty()
            && self.slices.is_empty()
            && self.pods.is_empty()
            && self.stateful_sets.is_empty()
            && self.config_maps.is_empty()
            && self.roles.is_empty()
            && self.bindings.is_empty()
            && self.leases.is_empty()
    }

    pub(super) fn has_hash_ring(&self, uid: &str) -> bool {
        self.rings.iter().any(|(_, ring)| ring.uid == uid)
    }

    pub(super) fn forget_old_restores(&mut self) {
        self.restored.retain(|_, (_, at)| at.elapsed() < KEEP_RESTORED);
    }

    /// The HashRing of this name. If there is none, its worker must end: the next one gets a new worker.
    pub fn ring_or_forget(&mut self, name: &str) -> Option<Ring> {
        let ring = self.rings.get(name).cloned();
        if ring.is_none() {
            self.inboxes.remove(name);
            for users in [
                &mut self.service_users,
                &mut self.pod_users,
                &mut self.stateful_set_users,
                &mut self.lease_users,
            ] {
                users.set(name, []);
            }
        }
        ring
    }

    /// The HashRing with its objects, and the number of changes since the last call.
    pub fn take_input(&mut self, name: &str, uid: &str) -> Option<(Stored, usize)> {
        let ring = self.rings.get(name).filter(|ring| ring.uid == uid)?.clone();
        let inbox = self.inbox(name);
        let (changes, newest) = (std::mem::take(&mut inbox.changes), inbox.sealed.clone());
        let access = |suffix: &str| {
            let name = format!("{name}{suffix}");
            StoredAccess { role: self.roles.get(&name).cloned(), binding: self.bindings.get(&name).cloned() }
        };
        let leases = self.leases_of_ring.get(name).into_iter().flatten();
        let stored = Stored {
            ring,
            config_map: self.config_maps.get(&config_map_name(name)).cloned(),
            readers: access(READER_SUFFIX),
            members: access(MEMBER_SUFFIX),
            leases: leases.filter_map(|lease| self.leases.get(lease).cloned()).collect(),
            newest,
            restored: self.restored.get(name).map(|(map, _)| map.clone()),
        };
        Some((stored, changes))
    }

    /// Those of these pods that have not ended. From now on a change to any of them, or to its Lease, wakes `ring`.
    pub fn follow_pods(&mut self, ring: &str, names: &BTreeSet<&str>) -> Vec<CachedPod> {
        self.lease_users.set(ring, names.iter().copied());
        let cached = |name: &&str| {
            let LabelledPod { pod, uid, .. } = self.pods.get(name)?;
            let lease = self.leases.get(&member_lease::name(uid)).cloned();
            Some(CachedPod {
                name: (*name).to_owned(),
                uid: (**uid).to_owned(),
                terminating: pod.terminating,
                lease,
            })
        };
        names.iter().filter_map(cached).collect()
    }

    /// Takes in the answer to the operator's own write, so that its next write need not wait for the watch.
    pub fn wrote<T: Cached>(&mut self, name: &str, version: &str, object: T) {
        let version = parse_version(version);
        // The watch may be ahead, and have seen the object deleted again.
        if version > T::table(self).watched_to {
            self.store(name, version, Some(object));
        }
    }

    /// Takes in an event of the watch; `None` is a deletion.
    pub(super) fn watched<T: Cached>(&mut self, name: &str, version: Version, object: Option<T>) {
        let table = T::table(self);
        table.watched_to = version;
        // The operator's own later write may be here already.
        if table.version(name).is_none_or(|held| held <= version) {
            self.store(name, version, object);
        }
    }

    /// Takes in a fresh list, whatever its versions: they go back when etcd is restored from a backup.
    pub(super) fn listed<T: Cached>(&mut self, listed: HashMap<String, (Version, T)>) {
        let table = T::table(self);
        table.watched_to = listed.values().map(|(version, _)| *version).max().unwrap_or_default();
        let names = table.iter().map(|(name, _)| name);
        let gone: Vec<_> = names.filter(|name| !listed.contains_key(*name)).cloned().collect();
        for name in gone {
            self.store::<T>(&name, 0, None);
        }
        for (name, (version, object)) in listed {
            self.store(&name, version, Some(object));
        }
    }

    fn store<T: Cached>(&mut self, name: &str, version: Version, new: Option<T>) {
        let old = T::table(self).set(name, version, new.clone());
        if old != new {
            T::changed(self, name, old.as_ref(), new.as_ref());
        }
    }

    pub(super) fn inbox(&mut self, ring: &str) -> &mut Inbox {
        self.inboxes.entry(ring.to_owned()).or_insert_with(|| {
            let inbox = Inbox::default();
            let (namespace, name) = (self.name.clone(), ring.to_owned());
            // Nobody listens once the operator is stopping.
            self.new_rings.send(NewRing { namespace, name, notify: inbox.notify.clone() }).ok();
            inbox
        })
    }

    /// Keeps `sealed` if it was made for this very HashRing and is not older than what is known. Returns
    /// whether it was made for it.
    fn remember(&mut self, ring: &str, sealed: &Sealed) -> bool {
        if self.rings.get(ring).is_none_or(|ring| ring.uid != sealed.ring_uid) {
            return false;
        }
        self.restored.remove(ring);
        let known = &mut self.inbox(ring).sealed;
        if known.as_ref().is_none_or(|(known, _)| sealed.supersedes(known)) {
            *known = Some((sealed.clone(), Instant::now()));
        }
        true
    }

    fn notify_lease_users(&self, pod: &str) {
        self.lease_users.of(pod).iter().for_each(|ring| self.notify(Some(ring)));
    }

    fn notify(&self, ring: Option<&str>) {
        if let Some(inbox) = ring.and_then(|ring| self.inboxes.get(ring)) {
            inbox.notify.notify_one();
        }
    }
}

fn report_change(inboxes: &mut HashMap<String, Inbox>, rings: &[String]) {
    for ring in rings {
        if let Some(inbox) = inboxes.get_mut(ring) {
            inbox.changes += 1;
            inbox.notify.notify_one();
        }
    }
}

impl Cached for Ring {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.rings
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        if let Some(new) = new {
            if old.is_none_or(|old| old.uid != new.uid) {
                namespace.inbox(name).sealed = None;
                let map = namespace.config_maps.get(&config_map_name(name));
                if let Some(sealed) = map.and_then(|map| map.sealed.clone()) {
                    namespace.remember(name, &sealed);
                }
            }
            if old.is_none_or(|old| old.spec != new.spec) {
                report_change(&mut namespace.inboxes, &[name.to_owned()]);
            }
        }
        namespace.notify(Some(name));
    }
}

impl Cached for RingConfigMap {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.config_maps
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        let Some(ring) = name.strip_suffix(&config_map_name("")) else { return };
        if let Some(map @ Self { sealed: Some(sealed), .. }) = new
            && !namespace.remember(ring, sealed)
            && old.is_none_or(|old| old.sealed != map.sealed)
            // The garbage collector leaves one with no owner alone.
            && map.meta.owner_references.is_some()
        {
            namespace.restored.insert(ring.to_owned(), (map.clone(), Instant::now()));
        }
        namespace.notify(Some(ring));
    }
}

fn ring_of_access(name: &str) -> Option<&str> {
    name.strip_suffix(READER_SUFFIX).or_else(|| name.strip_suffix(MEMBER_SUFFIX))
}

impl Cached for Arc<Role> {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.roles
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        namespace.notify(ring_of_access(name));
    }
}

impl Cached for Arc<RoleBinding> {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.bindings
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        namespace.notify(ring_of_access(name));
    }
}

impl Cached for Arc<MemberLease> {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.leases
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        // A large ring has hundreds of renewals and load reports in a second, so its worker reads those on a timer.
        let is_routine = |(old, new): (&Self, &Self)| {
            (old.ring(), &old.content.report) == (new.ring(), &new.content.report)
        };
        if old.zip(new).is_some_and(is_routine) {
            return;
        }
        let index = &mut namespace.leases_of_ring;
        if let Some(ring) = old.and_then(|old| old.ring())
            && index.get_mut(ring).is_some_and(|leases| leases.remove(name) && leases.is_empty())
        {
            index.remove(ring);
        }
        if let Some(ring) = new.and_then(|new| new.ring()) {
            index.entry(ring.to_owned()).or_default().insert(name.to_owned());
        }
        for lease in old.into_iter().chain(new) {
            namespace.notify(lease.ring());
            namespace.notify_lease_users(lease.pod_name().unwrap_or_default());
        }
    }
}

impl Cached for Service {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.services
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        report_change(&mut namespace.inboxes, namespace.service_users.of(name));
    }
}

impl Cached for Slice {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.slices
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        let index = &mut namespace.slices_of_service;
        if let Some(old) = old.filter(|old| new.is_none_or(|new| new.service != old.service)) {
            if index.get_mut(&old.service).is_some_and(|slices| slices.remove(name) && slices.is_empty()) {
                index.remove(&old.service);
            }
            report_change(&mut namespace.inboxes, namespace.service_users.of(&old.service));
        }
        if let Some(new) = new {
            index.entry(new.service.clone()).or_default().insert(name.to_owned());
            report_change(&mut namespace.inboxes, namespace.service_users.of(&new.service));
        }
    }
}

impl Cached for LabelledPod {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.pods
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        namespace.notify_lease_users(name);
        let users = namespace.pod_users.of(name);
        let only_unused_labels = |(old, new): (&Self, &Self)| {
            old.pod == new.pod && namespace.services.iter().all(|(_, it)| it.selects(old) == it.selects(new))
        };
        if !users.is_empty() && !old.zip(new).is_some_and(only_unused_labels) {
            report_change(&mut namespace.inboxes, users);
        }
    }
}

impl Cached for Ordinals {
    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.stateful_sets
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        report_change(&mut namespace.inboxes, namespace.stateful_set_users.of(name));
    }
}

//! A ring made ready for requests: its members, and its settings worked out.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use ringward_ring::{LoadMeasure, OnUnavailable, Rebalance, Ring};

use super::member::Member;
use super::reasons::CountedRules;
use super::stats::RingStats;
use crate::config::{EjectionPolicy, MemberSidecar};
use crate::http1::RequestHead;
use crate::route::{Ejection, Policy, Refusal, ReservedPath, escape, most_ejected};
use crate::source::{Loaded, Slot};

/// All that a request needs of one version of a ring. It never changes once built.
pub struct Table {
    pub loaded: Arc<Loaded>,
    /// In the order of the ring's members.
    pub members: Vec<Arc<Member>>,
    /// The member whose sidecar this router is, in the ring or not.
    pub own: Option<Arc<Member>>,
    /// The ring has had `own` as ready, and now has requests wait for it. Its pod may be stopping, and then the pod
    /// that they wait for cannot start until this router has exited.
    pub is_withdrawn: bool,
    /// The name in the document, as it stands in a header.
    pub(super) escaped_name: String,
    /// A request has waited for the next ring, and that did not come.
    pub(super) has_waited_in_vain: AtomicBool,
    pub rules: Arc<CountedRules>,
    /// Set if the ring is rebalanced.
    pub load_measure: Option<LoadMeasure>,
    release_path: Option<ReservedPath>,
    pub(super) policy: Policy,
    pub(super) most_ejected: usize,
}

impl Table {
    #[inline]
    pub fn ring(&self) -> &Ring {
        &self.loaded.ring
    }

    #[inline]
    pub fn is_exclusive(&self) -> bool {
        self.ring().full_document().exclusive.is_some()
    }

    /// Refuses a caller's request for the ring's `releasePath`.
    #[inline]
    pub(super) fn check_path(&self, head: &RequestHead) -> Result<(), Refusal> {
        self.release_path.as_ref().map_or(Ok(()), |reserved| reserved.check(head.path_and_query().0))
    }
}

/// One ring through all its versions.
pub struct ServedRing {
    pub slot: Arc<Slot>,
    pub stats: Arc<RingStats>,
    /// Set if this router is the sidecar of one of its members.
    pub sidecar: Option<MemberSidecar>,
    ejection: EjectionPolicy,
    table: Mutex<Option<Arc<Table>>>,
}

impl ServedRing {
    pub fn new(slot: Arc<Slot>, ejection: EjectionPolicy, sidecar: Option<MemberSidecar>) -> Self {
        let stats = Arc::new(RingStats { has_sidecars: sidecar.is_some().into(), ..RingStats::default() });
        Self { slot, stats, sidecar, ejection, table: Mutex::default() }
    }

    /// The table of the newest ring, if one has been loaded. The first to ask for it makes it.
    pub fn table(&self) -> Option<Arc<Table>> {
        self.with_table(Arc::clone)
    }

    /// Only one thread is in `action` at a time.
    pub(super) fn with_table<T>(&self, action: impl FnOnce(&Arc<Table>) -> T) -> Option<T> {
        let mut table = self.table.lock().unwrap_or_else(PoisonError::into_inner);
        let loaded = self.slot.loaded()?;
        if table.as_ref().is_none_or(|table| !Arc::ptr_eq(&table.loaded, &loaded)) {
            *table = Some(Arc::new(self.build(loaded, table.as_deref())));
        }
        table.as_ref().map(action)
    }

    fn build(&self, loaded: Arc<Loaded>, last: Option<&Table>) -> Table {
        let rules = match last {
            Some(last) if routes_alike(last.ring(), &loaded.ring) => last.rules.clone(),
            _ => Arc::new(CountedRules::new(&loaded.ring, last.map(|last| (last.ring(), &*last.rules)))),
        };
        let is_own_ready =
            |ring: &Ring| Some(ring.document().member(&self.sidecar.as_ref()?.name)?.is_ready());
        let has_served =
            last.is_some_and(|last| last.is_withdrawn || is_own_ready(last.ring()) == Some(true));
        let is_withdrawn = has_served
            && is_own_ready(&loaded.ring) == Some(false)
            && loaded.ring.document().settings.on_unavailable() == OnUnavailable::Wait;
        let last = last.iter().flat_map(|last| last.members.iter().chain(&last.own));
        let last: HashMap<&str, &Arc<Member>> = last.map(|member| (member.name.as_str(), member)).collect();
        let next = |listed: &ringward_ring::Member| {
            let app = self.sidecar.as_ref().filter(|own| own.name == listed.name).map(|own| own.app);
            Member::next(last.get(&*listed.name).copied(), listed, app, &self.stats)
        };
        let members: Vec<_> = loaded.ring.members().iter().map(next).collect();
        let own = self.sidecar.as_ref().map(|own| match loaded.ring.index_of(&own.name) {
            Some(index) => members[index].clone(),
            // A router with a newer ring may choose it already, and its app speaks what the others do.
            None => {
                let protocol = loaded.ring.members().first().map(|other| other.protocol).unwrap_or_default();
                next(&ringward_ring::Member { protocol, ..ringward_ring::Member::new(&own.name, "") })
            }
        });
        let policy = Policy::of(&loaded.ring);
        let ready = members.iter().filter(|member| member.ready).count();
        let most_ejected = most_ejected(ready, policy.on_unavailable, &self.ejection);
        // The ring may have shrunk, or stopped failing over.
        for member in members.iter().filter(|member| member.is_ejected()).skip(most_ejected) {
            member.with_ejection(Ejection::readmit);
        }
        let escaped_name = escape(&loaded.ring.document().name).to_string();
        let exclusive = loaded.ring.full_document().exclusive.as_ref();
        let release_path = exclusive.and_then(|it| it.release_path.as_deref()).map(ReservedPath::new);
        Table {
            load_measure: loaded.ring.full_document().rebalance.as_ref().map(Rebalance::by),
            release_path,
            loaded,
            members,
            own,
            is_withdrawn,
            escaped_name,
            has_waited_in_vain: false.into(),
            rules,
            policy,
            most_ejected,
        }
    }
}

fn routes_alike(one: &Ring, other: &Ring) -> bool {
    one.routing() == other.routing() && one.document().settings.key == other.document().settings.key
}

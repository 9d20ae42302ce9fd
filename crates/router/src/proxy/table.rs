//! A ring made ready for requests: its members, and its settings worked out.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use ringward_ring::Ring;

use super::member::Member;
use super::reasons::CountedRules;
use super::stats::RingStats;
use crate::config::EjectionPolicy;
use crate::route::{Ejection, Policy, most_ejected};
use crate::source::{Loaded, Slot};

/// All that a request needs of one version of a ring. It never changes once built.
pub struct Table {
    pub loaded: Arc<Loaded>,
    /// In the order of the ring's members.
    pub members: Vec<Arc<Member>>,
    pub rules: Arc<CountedRules>,
    pub(super) policy: Policy,
    pub(super) most_ejected: usize,
}

impl Table {
    #[inline]
    pub fn ring(&self) -> &Ring {
        &self.loaded.ring
    }
}

/// One ring through all its versions.
pub struct ServedRing {
    pub slot: Arc<Slot>,
    pub stats: Arc<RingStats>,
    ejection: EjectionPolicy,
    table: Mutex<Option<Arc<Table>>>,
}

impl ServedRing {
    pub fn new(slot: Arc<Slot>, ejection: EjectionPolicy) -> Self {
        Self { slot, stats: Arc::default(), ejection, table: Mutex::default() }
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
            _ => Arc::new(CountedRules::new(&loaded.ring, last.map(|last| &*last.rules))),
        };
        let last: HashMap<&str, &Arc<Member>> =
            last.iter().flat_map(|last| &last.members).map(|member| (member.name.as_str(), member)).collect();
        let listed = loaded.ring.members().iter();
        let members: Vec<_> = listed
            .map(|listed| Member::next(last.get(&*listed.name).copied(), listed, &self.stats))
            .collect();
        let policy = Policy::of(&loaded.ring);
        let ready = members.iter().filter(|member| member.ready).count();
        let most_ejected = most_ejected(ready, policy.on_unavailable, &self.ejection);
        // The ring may have shrunk, or stopped failing over.
        for member in members.iter().filter(|member| member.is_ejected()).skip(most_ejected) {
            member.with_ejection(Ejection::readmit);
        }
        Table { loaded, members, rules, policy, most_ejected }
    }
}

fn routes_alike(one: &Ring, other: &Ring) -> bool {
    one.routing() == other.routing() && one.document().settings.key == other.document().settings.key
}

//! The objects of one kind in one namespace, and how news of them is applied.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::Value;

use super::Namespace;
use crate::api::Object;

/// The trimmed form of one kind of object.
pub(crate) trait Cached: Clone + PartialEq + Send + Sync + 'static {
    type Source: Object;
    /// Narrows the watch.
    const LABEL_SELECTOR: Option<&str> = None;

    fn trim(source: Self::Source) -> Self;

    fn read(json: &Value) -> Result<Self, serde_json::Error> {
        Self::Source::deserialize(json).map(Self::trim)
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self>;

    /// Updates the indexes and wakes the rings concerned. `old` and `new` differ.
    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>);
}

pub(crate) struct Table<T> {
    objects: HashMap<String, (Version, T)>,
    /// How far the watch has come.
    watched_to: Version,
}

/// A `resourceVersion`. Within one kind, a later change has a higher one.
pub(super) type Version = u128;

pub(super) fn parse_version(text: &str) -> Version {
    text.parse().unwrap_or_default()
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { objects: HashMap::new(), watched_to: 0 }
    }
}

impl<T> Table<T> {
    pub(super) fn get(&self, name: &str) -> Option<&T> {
        self.objects.get(name).map(|(_, object)| object)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }
}

impl Namespace {
    pub fn get<T: Cached>(&mut self, name: &str) -> Option<T> {
        T::table(self).get(name).cloned()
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
        if table.objects.get(name).is_none_or(|(held, _)| *held <= version) {
            self.store(name, version, object);
        }
    }

    /// Takes in a fresh list, whatever its versions: they go back when etcd is restored from a backup.
    pub(super) fn listed<T: Cached>(&mut self, listed: HashMap<String, (Version, T)>) {
        let table = T::table(self);
        table.watched_to = listed.values().map(|(version, _)| *version).max().unwrap_or_default();
        let gone: Vec<_> = table.objects.keys().filter(|name| !listed.contains_key(*name)).cloned().collect();
        for name in gone {
            self.store::<T>(&name, 0, None);
        }
        for (name, (version, object)) in listed {
            self.store(&name, version, Some(object));
        }
    }

    fn store<T: Cached>(&mut self, name: &str, version: Version, new: Option<T>) {
        let objects = &mut T::table(self).objects;
        let old = match &new {
            Some(new) => objects.insert(name.to_owned(), (version, new.clone())),
            None => objects.remove(name),
        };
        let old = old.map(|(_, old)| old);
        if old != new {
            T::changed(self, name, old.as_ref(), new.as_ref());
        }
    }
}

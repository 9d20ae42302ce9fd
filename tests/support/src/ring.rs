//! Ring documents as a test writes them.

use std::net::SocketAddr;

use ringward_ring::{Document, Ring};
use serde_json::{Value, json};

/// A ring document under construction.
#[derive(Clone)]
pub struct TestRing(pub Value);

impl TestRing {
    /// A ring called `test` whose members are called `a`, `b` and so on.
    pub fn of(addresses: &[SocketAddr]) -> Self {
        let members = ('a'..).zip(addresses).map(|(name, address)| json!({"name": name, "address": address}));
        Self(json!({"name": "test", "settings": {}, "members": members.collect::<Vec<_>>()}))
    }

    /// The same ring with one more setting.
    pub fn with(&self, setting: &str, value: impl Into<Value>) -> Self {
        let mut ring = self.clone();
        ring.0["settings"][setting] = value.into();
        ring
    }

    /// The same ring with this `routing` section.
    pub fn routed(&self, routing: Value) -> Self {
        let mut ring = self.clone();
        ring.0["routing"] = routing;
        ring
    }

    /// The same ring with one field of one member set.
    pub fn with_member(&self, name: &str, field: &str, value: impl Into<Value>) -> Self {
        let mut ring = self.clone();
        let members = ring.0["members"].as_array_mut().unwrap();
        members.iter_mut().find(|member| member["name"] == name).unwrap()[field] = value.into();
        ring
    }

    /// The same ring without one member.
    pub fn without(&self, name: &str) -> Self {
        let mut ring = self.clone();
        ring.0["members"].as_array_mut().unwrap().retain(|member| member["name"] != name);
        ring
    }

    /// The ring as the library reads it.
    pub fn built(&self) -> Ring {
        Ring::new(Document::parse(&self.0.to_string()).unwrap().document).unwrap()
    }

    /// A key whose first candidates are `names`, in that order.
    pub fn key_of(&self, names: &[&str]) -> String {
        let ring = self.built();
        let fits = |key: &String| {
            let candidates = ring.candidates(key.as_bytes()).map(|index| ring.members()[index].name.as_str());
            candidates.take(names.len()).eq(names.iter().copied())
        };
        (0..100_000).map(|number| format!("key-{number}")).find(fits).expect("no key has those members")
    }

    /// The name of the key's owner.
    pub fn owner(&self, key: impl AsRef<[u8]>) -> String {
        let ring = self.built();
        ring.members()[ring.owner(key.as_ref()).unwrap()].name.clone()
    }
}

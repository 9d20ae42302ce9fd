//! A ring's settings in words.

use ringward_ring::{Algorithm, Identity, OnMissingKey, Ring, Scheme, Sessions};

use super::count;
use super::printable::printable;

/// `ring (xxh3, 256 virtual nodes)`
pub fn scheme(scheme: &Scheme) -> String {
    let mut details = vec![scheme.hash.to_string(), size(scheme)];
    details.extend(scheme.hash_space.map(|positions| count(positions, "position")));
    if scheme.identity == Identity::Address {
        details.push("by address".to_owned());
    }
    format!("{} ({})", scheme.algorithm, details.join(", "))
}

/// `256 virtual nodes`, `16,384 slots`
pub fn size(scheme: &Scheme) -> String {
    match scheme.algorithm {
        Algorithm::Ring | Algorithm::Ketama => count(scheme.virtual_nodes.into(), "virtual node"),
        Algorithm::Slots | Algorithm::Maglev => count(scheme.table_size.into(), "slot"),
    }
}

/// `header X-Tenant`, `query room`
pub fn key_sources(ring: &Ring) -> Vec<String> {
    ring.key_sources().iter().map(ToString::to_string).collect()
}

/// What sends requests elsewhere even where no key changes owner.
pub fn routing_changes(old: &Ring, new: &Ring) -> Vec<String> {
    let mut changes = Vec::new();
    if !old.full_document().finds_same_keys(new.full_document()) {
        let [from, to] = [old, new].map(|ring| printable(&key_sources(ring).join(", then ")).into_owned());
        let detail = match from == to {
            true if old.routing().keys.is_empty() != new.routing().keys.is_empty() => {
                "`key` and `routing.keys` treat a plus in a query, and the padding of -bin metadata, differently"
                    .into()
            }
            true => "trustedProxies differs".into(),
            false => format!("from: {from}\n  to:   {to}"),
        };
        changes.push(format!("The key sources change, which can move every key.\n  {detail}"));
    }
    if let Some(sessions) = lost_sessions(old, new) {
        changes
            .push(format!("The sessions in the {} no longer lead to their members.", printable(&sessions)));
    }
    let takes_keyless = |ring: &Ring| ring.routing().on_missing_key() == OnMissingKey::Any;
    if takes_keyless(old) && !takes_keyless(new) {
        changes.push("Requests with no key are now refused.".into());
    }
    changes
}

/// Where `old` keeps its sessions, if `new` does not look there.
pub fn lost_sessions(old: &Ring, new: &Ring) -> Option<String> {
    let (old, new) = (old.routing().sessions.as_ref()?, new.routing().sessions.as_ref());
    let header = |sessions: &Sessions| sessions.header.as_deref().map(str::to_ascii_lowercase);
    new.is_none_or(|new| old.cookie != new.cookie || header(old) != header(new)).then(|| old.to_string())
}

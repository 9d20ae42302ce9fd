//! Rings and their members in words.

use ringward_ring::{Algorithm, Identity, Member, Scheme};

use super::count;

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

/// A name without its final number, and that number. It sorts `cache-2` before `cache-10`.
pub fn stem_and_ordinal(name: &str) -> (&str, Option<u64>) {
    let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
    name[stem.len()..].parse().map_or((name, None), |ordinal| (stem, Some(ordinal)))
}

/// The members with their indices, in the order that people count them.
pub fn in_counting_order(members: &[Member]) -> Vec<(usize, &Member)> {
    let mut ordered: Vec<_> = members.iter().enumerate().collect();
    ordered.sort_by_key(|(_, member)| (stem_and_ordinal(&member.name), &member.name));
    ordered
}

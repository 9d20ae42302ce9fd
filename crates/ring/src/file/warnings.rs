//! What a file says that has no effect, and so may be a slip.

use std::collections::HashSet;

use crate::{Algorithm, Document};

/// A file of some other kind could otherwise fill the log.
const MAX_UNKNOWN_FIELDS: usize = 20;

/// One warning for each field, however many members have it.
pub(super) fn unknown_fields(paths: Vec<String>) -> impl Iterator<Item = String> {
    let mut seen = HashSet::new();
    paths
        .into_iter()
        .filter(move |path| seen.insert(path.replace(|c: char| c.is_ascii_digit(), "")))
        .take(MAX_UNKNOWN_FIELDS)
        .map(|path| format!("unknown field `{path}` is ignored"))
}

pub(super) fn unused_values(document: &Document) -> Vec<String> {
    let Document { settings, members, .. } = document;
    let uses = |algorithm| settings.schemes().any(|(_, scheme)| scheme.algorithm == algorithm);
    let (has_points, has_table) = (uses(Algorithm::Ring), uses(Algorithm::Slots) || uses(Algorithm::Maglev));
    let unused = [
        ("settings.virtualNodes", settings.virtual_nodes.is_some() && !has_points),
        ("settings.hashSpace", settings.hash_space.is_some() && !has_points),
        ("settings.tableSize", settings.table_size.is_some() && !has_table),
        ("tokens", !has_points && members.iter().any(|member| !member.tokens.is_empty())),
    ];
    let scheme = settings.scheme();
    let mut warnings: Vec<String> = unused
        .into_iter()
        .filter(|(_, is_unused)| *is_unused)
        .map(|(field, _)| format!("`{field}` is ignored by the {} algorithm", scheme.algorithm))
        .collect();
    let mut tokens = members.iter().flat_map(|member| scheme.tokens(member));
    if let Some(token) = tokens.find(|token| u128::from(**token) >= scheme.range()) {
        let (range, position) = (scheme.range(), scheme.wrap(*token));
        warnings.push(format!(
            "token {token} is outside the range of {range} positions, and counts as {position}"
        ));
    }
    warnings
}

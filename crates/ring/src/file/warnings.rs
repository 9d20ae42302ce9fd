//! What a file says that has no effect, or probably not the one that was meant.

use std::collections::{HashMap, HashSet};
use std::fmt;

use crate::{Algorithm, Document, FullDocument, Identity, Routing, Settings};

/// A file of some other kind could otherwise fill the log.
const MAX_UNKNOWN_FIELDS: usize = 20;

pub(super) struct Warning {
    /// The path of the field that it is about.
    pub(super) field: String,
    pub(super) line: Option<usize>,
    message: String,
}

impl Warning {
    fn new(field: impl Into<String>, message: String) -> Self {
        Self { field: field.into(), line: None, message }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.message)
    }
}

/// Each kind of mistake is reported once, however many members have it.
pub(super) fn all(full: &FullDocument, unknown_paths: Vec<String>) -> Vec<Warning> {
    let document = &full.document;
    unknown_fields(unknown_paths)
        .chain(unused_settings(document))
        .chain(token_out_of_range(document))
        .chain(shared_identity(document))
        .chain(pasted_name(document))
        .chain(small_table(document))
        .chain(overruled_key(full))
        .chain(unused_proxies(&full.routing))
        .collect()
}

pub(super) fn cut_history(read: usize, stated: usize) -> Option<Warning> {
    let field = format!("history[{read}]");
    let message =
        format!("this release cannot read `{field}`, so handoff ignores it and all earlier changes");
    (read < stated).then(|| Warning::new(field, message))
}

fn unknown_fields(paths: Vec<String>) -> impl Iterator<Item = Warning> {
    let mut seen = HashSet::new();
    paths
        .into_iter()
        .filter(move |path| seen.insert(path.replace(|c: char| c.is_ascii_digit(), "")))
        .take(MAX_UNKNOWN_FIELDS)
        .map(|path| {
            Warning::new(&path, format!("unknown field `{path}` is ignored{}", where_it_belongs(&path)))
        })
}

fn where_it_belongs(path: &str) -> &'static str {
    let has = |schema: schemars::Schema, name: &str| schema.as_value()["properties"].get(name).is_some();
    if ["settings.routing", "settings.exclusive", "settings.rebalance"].contains(&path) {
        "; it belongs beside `settings`, not under it"
    } else if has(schemars::schema_for!(Settings), path.strip_prefix("routing.").unwrap_or(path)) {
        "; it belongs under `settings`"
    } else if has(schemars::schema_for!(Routing), path.strip_prefix("settings.").unwrap_or(path)) {
        "; it belongs under `routing`"
    } else {
        ""
    }
}

fn unused_settings(Document { settings, members, .. }: &Document) -> impl Iterator<Item = Warning> {
    let uses = |algorithm| settings.schemes().any(|(_, scheme)| scheme.algorithm == algorithm);
    let (has_points, has_table) = (uses(Algorithm::Ring), uses(Algorithm::Slots) || uses(Algorithm::Maglev));
    let with_tokens = members.iter().position(|member| !member.tokens.is_empty());
    let unused = [
        (settings.virtual_nodes.is_some() && !has_points).then(|| "settings.virtualNodes".to_owned()),
        (settings.hash_space.is_some() && !has_points).then(|| "settings.hashSpace".to_owned()),
        (settings.table_size.is_some() && !has_table).then(|| "settings.tableSize".to_owned()),
        with_tokens.filter(|_| !has_points).map(|index| format!("members[{index}].tokens")),
    ];
    let algorithm = settings.scheme().algorithm;
    let warning = move |field: String| {
        Warning::new(&field, format!("`{field}` is ignored by the {algorithm} algorithm"))
    };
    unused.into_iter().flatten().map(warning)
}

fn token_out_of_range(document: &Document) -> Option<Warning> {
    let scheme = document.settings.scheme();
    let range = scheme.range();
    document.members.iter().enumerate().find_map(|(index, member)| {
        let token = *scheme.tokens(member).iter().find(|token| u128::from(**token) >= range)?;
        let position = scheme.wrap(token);
        let message =
            format!("token {token} is outside the range of {range} positions, and counts as {position}");
        Some(Warning::new(format!("members[{index}].tokens"), message))
    })
}

fn shared_identity(Document { settings, members, .. }: &Document) -> Option<Warning> {
    settings.schemes().find(|(_, scheme)| scheme.identity == Identity::Address)?;
    let mut names = HashMap::new();
    members.iter().enumerate().filter(|(_, member)| member.weight > 0).find_map(|(index, member)| {
        let first = names.insert(&member.address, &member.name)?;
        let message = format!(
            "{first:?} and {:?} have the same address, so with identity: address one of them may own no keys; give each its own address",
            member.name
        );
        Some(Warning::new(format!("members[{index}].address"), message))
    })
}

fn pasted_name(document: &Document) -> Option<Warning> {
    let looks_pasted = |name: &str| name != name.trim() || name.contains(['\u{a0}', '‘', '’', '“', '”']);
    let (index, member) =
        document.members.iter().enumerate().find(|(_, member)| looks_pasted(&member.name))?;
    let message = format!(
        "the spaces or curly quotes in the name {:?} are part of it, and change its keys",
        member.name
    );
    Some(Warning::new(format!("members[{index}].name"), message))
}

fn small_table(Document { settings, members, .. }: &Document) -> Option<Warning> {
    let owning = members.iter().filter(|member| member.weight > 0).count();
    let size = settings
        .schemes()
        .map(|(_, scheme)| scheme.table_size as usize)
        .find(|size| (1..owning).contains(size))?;
    let in_main = settings.scheme().table_size as usize == size;
    let message =
        format!("a table of {size} slots leaves some of the {owning} members with none; raise tableSize");
    Some(Warning::new(if in_main { "settings.tableSize" } else { "settings.trial.tableSize" }, message))
}

fn overruled_key(FullDocument { document, routing, .. }: &FullDocument) -> Option<Warning> {
    let nearest = Settings { key: Some(routing.nearest_key()), ..Settings::default() }.key_sources();
    let is_overruled =
        !routing.keys.is_empty() && document.settings.key.as_ref().is_some_and(|key| *key != nearest);
    is_overruled
        .then(|| Warning::new("settings.key", "`settings.key` is ignored, since `routing.keys` wins".into()))
}

fn unused_proxies(routing: &Routing) -> Option<Warning> {
    let message = "`routing.trustedProxies` is ignored, since no key source is `request: clientIp`";
    let is_unused = !routing.trusted_proxies.is_empty() && !routing.reads_client_ip();
    is_unused.then(|| Warning::new("routing.trustedProxies", message.into()))
}

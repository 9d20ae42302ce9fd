//! The checks that settings and documents pass before anything is built from them.

use std::collections::HashSet;
use std::net::Ipv6Addr;
use std::ops::RangeInclusive;

use crate::limits::{
    MAX_HANDOFF_SECONDS, MAX_LOAD_PERCENT, MAX_MEMBERS, MAX_NAME_BYTES, MAX_POINTS, MAX_REPLICAS, MAX_WEIGHT,
};
use crate::member::Side;
use crate::scheme::is_prime;
use crate::{
    Algorithm, Document, Error, ErrorKind, FORMAT, KeySources, Member, OnUnavailable, Settings, Trial,
};

impl Settings {
    /// Checks that every setting is in range and that they agree with each other.
    pub fn validate(&self) -> Result<(), Error> {
        check_key_sources(&self.key_sources()).map_err(|error| error.under("key"))?;
        check_placement(&self.main_fields(), self.scheme().algorithm)?;
        if let (Some(trial), Some(scheme)) = (&self.trial, self.trial_scheme()) {
            check_placement(trial, scheme.algorithm).map_err(|error| error.under("trial"))?;
        }
        check_range("replicas", self.replicas, 1..=MAX_REPLICAS)?;
        check_range("handoffSeconds", self.handoff_seconds, 0..=MAX_HANDOFF_SECONDS)?;
        check_range("maxLoadPercent", self.max_load_percent, 100..=MAX_LOAD_PERCENT)?;
        if self.max_load_percent.is_some() && self.on_unavailable() != OnUnavailable::Failover {
            let cause = format!(
                "it sends a key to several members, but onUnavailable: {} promises one owner; remove one of the two",
                self.on_unavailable()
            );
            return Err(Error::invalid("maxLoadPercent", cause));
        }
        if self.pins.iter().any(|(key, member)| key.is_empty() || member.is_empty()) {
            return Err(Error::invalid("pins", "each pin needs a key and the name of a member"));
        }
        Ok(())
    }
}

impl Document {
    /// Checks that a [`Ring`](crate::Ring) can be built from the document.
    pub fn validate(&self) -> Result<(), Error> {
        self.validate_draft()?;
        self.settings
            .schemes()
            .filter(|(_, scheme)| scheme.algorithm == Algorithm::Slots)
            .try_for_each(|(side, scheme)| check_table(&self.members, side, scheme.table_size))
    }

    /// Checks everything but the slot tables.
    pub(crate) fn validate_draft(&self) -> Result<(), Error> {
        check_format(self.format)?;
        self.settings.validate().map_err(|error| error.under("settings"))?;
        if self.members.len() > MAX_MEMBERS {
            let cause = format!("there are {} members, and the limit is {MAX_MEMBERS}", self.members.len());
            return Err(Error::new(ErrorKind::TooLarge, cause).in_field("members"));
        }
        let mut names = HashSet::with_capacity(self.members.len());
        for (index, member) in self.members.iter().enumerate() {
            check_member(member).map_err(|error| error.under(&format!("members[{index}]")))?;
            if !names.insert(&member.name) {
                let cause = format!("duplicate name {:?}; each member needs its own", member.name);
                return Err(Error::invalid(format!("members[{index}].name"), cause));
            }
        }
        for (side, scheme) in self.settings.schemes() {
            let points = scheme.size(&self.members);
            if points > MAX_POINTS.into() {
                let whose = if side == Side::Main { "ring" } else { "trial" };
                let cause = format!(
                    "the {whose} would have {points} points, and the limit is {MAX_POINTS}; \
                     lower virtualNodes or the weights, or use algorithm: slots"
                );
                return Err(Error::new(ErrorKind::TooLarge, cause));
            }
        }
        Ok(())
    }
}

pub(crate) fn check_format(format: u32) -> Result<(), Error> {
    if format == FORMAT {
        return Ok(());
    }
    let cause = format!("this release reads format {FORMAT}, not format {format}; upgrade Ringward");
    Err(Error::new(ErrorKind::UnknownFormat, cause).in_field("format"))
}

pub(crate) fn check_range(field: &str, value: Option<u32>, range: RangeInclusive<u32>) -> Result<(), Error> {
    match value {
        Some(value) if !range.contains(&value) => Err(Error::invalid(
            field,
            format!("must be from {} to {}, not {value}", range.start(), range.end()),
        )),
        _ => Ok(()),
    }
}

pub(crate) fn check_key_sources(sources: &KeySources) -> Result<(), Error> {
    let is_token = |name: &str| {
        !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
    };
    for (field, name) in [("header", &sources.header), ("cookie", &sources.cookie)] {
        if let Some(name) = name.as_deref().filter(|name| !is_token(name)) {
            let cause = format!("{name:?} cannot be the name of a {field}; use letters, digits, - and _");
            return Err(Error::invalid(field, cause));
        }
    }
    if sources.query.as_deref() == Some("") {
        return Err(Error::invalid("query", "must be the name of a query parameter, not empty"));
    }
    if sources.path_segment == Some(0) {
        return Err(Error::invalid("pathSegment", "segments are counted from 1"));
    }
    Ok(())
}

fn check_placement(fields: &Trial, algorithm: Algorithm) -> Result<(), Error> {
    check_range("percent", Some(fields.percent), 0..=100)?;
    check_range("virtualNodes", fields.virtual_nodes, 1..=MAX_POINTS)?;
    check_range("tableSize", fields.table_size, 1..=MAX_POINTS)?;
    if fields.hash_space == Some(0) {
        return Err(Error::invalid(
            "hashSpace",
            "must be at least 1; leave it out for the hash's whole range",
        ));
    }
    if let (Some(fixed), Some(hash)) = (algorithm.fixed_hash(), fields.hash)
        && fixed != hash
    {
        return Err(Error::invalid(
            "hash",
            format!("{algorithm} always uses {fixed}, not {hash}; leave hash out"),
        ));
    }
    if let Some(size) = fields.table_size.filter(|size| algorithm == Algorithm::Maglev && !is_prime(*size)) {
        let prime = (size..=MAX_POINTS).chain((2..size).rev()).find(|size| is_prime(*size)).unwrap_or(2);
        return Err(Error::invalid(
            "tableSize",
            format!("maglev needs a prime, such as {prime}, not {size}"),
        ));
    }
    Ok(())
}

fn check_member(member: &Member) -> Result<(), Error> {
    let name = &member.name;
    if name.is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(Error::invalid(
            "name",
            format!("must have 1 to {MAX_NAME_BYTES} bytes, not {}", name.len()),
        ));
    }
    if name.contains(char::is_control) {
        return Err(Error::invalid("name", format!("{name:?} has a control character; remove it")));
    }
    if !is_host_and_port(&member.address) {
        let shown: String = member.address.chars().take(80).collect();
        let cause =
            format!("{shown:?} is not HOST:PORT, as in 10.0.0.5:8080, cache-0:8080 or \"[fd00::5]:8080\"");
        return Err(Error::invalid("address", cause));
    }
    check_range("weight", Some(member.weight), 0..=MAX_WEIGHT)
}

fn is_host_and_port(address: &str) -> bool {
    let Some((host, port)) = address.rsplit_once(':') else { return false };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(ip) => ip.parse::<Ipv6Addr>().is_ok(),
        None => {
            (1..=MAX_NAME_BYTES).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        }
    };
    is_host && !port.starts_with('+') && port.parse::<u16>().is_ok_and(|port| port > 0)
}

/// Every slot must have exactly one owner, unless no member can own any.
fn check_table(members: &[Member], side: Side, size: u32) -> Result<(), Error> {
    const FIX: &str =
        "`ringward plan FILE` makes a complete table, and with `--from OLD` it moves the fewest keys";
    let field = |index: usize| format!("members[{index}].{}", side.table_field());
    let mut runs = Vec::new();
    for (index, member) in members.iter().enumerate() {
        if member.weight == 0 && !member.table(side).is_empty() {
            return Err(Error::invalid(field(index), format!("a member of weight 0 owns no slots; {FIX}")));
        }
        runs.extend(member.table(side).runs().iter().map(|run| (*run.start(), *run.end(), index)));
    }
    if members.iter().all(|member| member.weight == 0) {
        return Ok(());
    }
    if runs.is_empty() {
        let cause = format!(
            "the slots algorithm needs a table, and no member has `{}`; make one with `ringward plan FILE`",
            side.table_field()
        );
        return Err(Error::new(ErrorKind::MissingTable, cause));
    }
    runs.sort_unstable();
    let mut next = 0;
    for (first, last, index) in runs {
        if last >= size {
            return Err(Error::invalid(
                field(index),
                format!("slot {last} is outside a table of {size}; {FIX}"),
            ));
        } else if first < next {
            return Err(Error::invalid(field(index), format!("slot {first} has two owners; {FIX}")));
        } else if first > next {
            break;
        }
        next = last + 1;
    }
    if next < size {
        return Err(Error::invalid("members", format!("slot {next} has no owner; {FIX}")));
    }
    Ok(())
}

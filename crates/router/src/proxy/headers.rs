//! What the router takes out of a message's fields and puts into them.

use std::cell::RefCell;

use http::{StatusCode, Version};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use ringward_ring::Ring;

use crate::http1::{Field, Fields, Name, RequestHead, ResponseHead, tokens};
use crate::route::{Facts, NOTE, RELEASE, escape};
use crate::transport::Piece;

pub const OWNER: &str = "x-ring-owner";
pub const ERROR: &str = "x-ring-error";
/// On a member sidecar's response to a router: the member whose app gave it, or nothing.
pub const SERVED_BY: &str = "x-ring-served-by";
const HOPS: &str = "x-ring-hops";
const EPOCH: &str = "x-ring-epoch";
const REPLICAS: &str = "x-ring-replicas";
const PREVIOUS_OWNER: &str = "x-ring-previous-owner";
const EARLIER_OWNERS: &str = "x-ring-earlier-owners";

/// Members trust these, so a caller must not be able to supply them.
#[inline]
fn is_set_by_router(field: &Field<'_>) -> bool {
    matches!(field.name, [b'x' | b'X', b'-', b'r' | b'R', ..])
        && [OWNER, HOPS, ERROR, REPLICAS, PREVIOUS_OWNER, EARLIER_OWNERS, NOTE, EPOCH, RELEASE]
            .iter()
            .any(|name| field.is(name))
}

/// Makes the changes that are the same for every member.
#[inline]
pub fn prepare_request(head: &mut RequestHead, facts: &Facts, caller_ip: &str) {
    set_host(head);
    let fields = &mut head.fields;
    let takes_trailers = facts.grpc || fields.has_token(Name::Te, "trailers");
    remove_hop_by_hop(fields, facts.upgrade, is_set_by_router);
    if let Some(forwards) = facts.max_forwards {
        fields.set(Name::MaxForwards, itoa::Buffer::new().format(forwards.saturating_sub(1)).as_bytes());
    }
    let has_passed_a_proxy = fields.get(Name::ForwardedFor).is_some();
    fields.append(Name::ForwardedFor.text(), caller_ip.as_bytes());
    if has_passed_a_proxy {
        // Many servers read only one line of it.
        fields.join(Name::ForwardedFor, b", ");
    }
    let via: &[u8] = match head.version {
        Version::HTTP_10 => b"1.0 ringward",
        Version::HTTP_2 => b"2 ringward",
        _ => b"1.1 ringward",
    };
    fields.append("via", via);
    if takes_trailers {
        fields.append(Name::Te.text(), b"trailers");
    }
}

/// Makes those of the changes in [`prepare_request`] by which a caller could show the app another key than the router.
pub fn prepare_for_key(head: &mut RequestHead) {
    set_host(head);
    remove_listed(&mut head.fields);
}

#[inline]
fn set_host(head: &mut RequestHead) {
    if let Some(authority) = head.authority().map(<[u8]>::to_vec) {
        head.fields.set(Name::Host, &authority);
    }
}

/// Takes back what [`add_ring_fields`] has added.
pub fn remove_ring_fields(fields: &mut Fields) {
    fields.retain(|field| !is_set_by_router(&field));
}

/// For the app of an exclusive ring. CGI and its heirs give an app `X_Ring_Epoch` under the same name as
/// `X-Ring-Epoch`, so a caller's goes too.
#[inline]
pub fn set_epoch(fields: &mut Fields, epoch: Option<u64>) {
    let reads_as = |name: &[u8], own: &str| {
        let fold = |byte: &u8| if *byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        name.len() == own.len() && name.iter().map(fold).eq(own.bytes())
    };
    fields.retain(|field| !reads_as(field.name, EPOCH) && !reads_as(field.name, RELEASE));
    if let Some(epoch) = epoch {
        fields.append(EPOCH, itoa::Buffer::new().format(epoch).as_bytes());
    }
}

/// The member that a request goes to.
pub struct Chosen<'a> {
    pub name: &'a str,
    pub escaped_name: &'a str,
    /// If it is this sidecar's app: the sidecar's `:PORT`, and the app's.
    pub app_ports: Option<&'a [String; 2]>,
}

/// Tells the member of its part in the ring.
#[inline]
pub fn add_ring_fields(fields: &mut Fields, facts: &Facts, ring: &Ring, key: &[u8], chosen: Chosen<'_>) {
    fields.append(OWNER, chosen.escaped_name.as_bytes());
    fields.append(HOPS, &[b'1' + facts.hops]);
    if key.is_empty() {
        return;
    }
    if ring.document().settings.replica_count() > 1 {
        let list = ring.preference_list(key).into_iter().map(|index| &ring.members()[index]);
        chosen.append_members(fields, REPLICAS, list.map(|member| (&*member.name, &*member.address)));
    }
    if let Some(handoff_ends) = ring.handoff_ends()
        && let now = Timestamp::now()
        && now < handoff_ends
    {
        let owners = ring.previous_owners(key, now).map(|owner| (owner.name, owner.address));
        let mut others = owners.filter(|(name, _)| *name != chosen.name);
        chosen.append_members(fields, PREVIOUS_OWNER, others.next());
        chosen.append_members(fields, EARLIER_OWNERS, others);
    }
}

impl Chosen<'_> {
    /// As `name=address, ...`, unless there are none. An app gets the other apps' own port, since their sidecars
    /// would send its question about a key back to the key's owner.
    fn append_members<'a>(
        &self,
        fields: &mut Fields,
        name: &str,
        members: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) {
        let item = |(name, address): (&str, &str)| {
            let of_app =
                self.app_ports.and_then(|[sidecar, app]| Some((address.strip_suffix(sidecar)?, &**app)));
            let (start, port) = of_app.unwrap_or((address, ""));
            format!("{}={}{port}", escape(name), escape(start))
        };
        let items: Vec<_> = members.into_iter().map(item).collect();
        if !items.is_empty() {
            fields.append(name, items.join(", ").as_bytes());
        }
    }
}

/// Makes a member's final response fit for the caller.
#[inline]
pub fn prepare_response(head: &mut ResponseHead, escaped_name: &[u8]) {
    let names_protocols =
        matches!(head.status, StatusCode::SWITCHING_PROTOCOLS | StatusCode::UPGRADE_REQUIRED)
            && head.fields.get(Name::Upgrade).is_some();
    remove_hop_by_hop(&mut head.fields, names_protocols, |field| field.is(OWNER) || field.is(SERVED_BY));
    head.fields.append(OWNER, escaped_name);
    if head.fields.get(Name::Date).is_none() {
        add_date(&mut head.fields);
    }
}

pub fn prepare_interim(head: &mut ResponseHead) {
    remove_hop_by_hop(&mut head.fields, false, |_| false);
}

/// Drops the fields that must not come after a body, because they frame or route it.
#[inline]
pub fn clean_trailers(piece: &mut Piece<'_>) {
    if let Piece::Last(_, Some(trailers)) = piece {
        trailers.retain(|field| {
            let frames_or_routes = matches!(field.known, Name::ContentLength | Name::Host | Name::Trailer);
            !(frames_or_routes || field.known.is_hop_by_hop() || is_set_by_router(&field))
        });
    }
}

/// Removes the fields that `Connection` names, apart from those that are hop-by-hop anyway.
#[inline]
fn remove_listed(fields: &mut Fields) {
    let is_option =
        |token: &&[u8]| token.eq_ignore_ascii_case(b"keep-alive") || token.eq_ignore_ascii_case(b"close");
    let listed = fields.all(Name::Connection).flat_map(tokens).filter(|token| !is_option(token));
    let mut listed: Vec<_> = listed.map(<[u8]>::to_ascii_lowercase).collect();
    if listed.is_empty() {
        return;
    }
    listed.sort_unstable();
    fields.retain(|field| match field.known {
        // `Connection` cannot take away a message's framing, its target or its callers.
        Name::ContentLength | Name::Host | Name::ForwardedFor => true,
        known => known.is_hop_by_hop() || listed.binary_search(&field.name.to_ascii_lowercase()).is_err(),
    });
}

/// Also removes what `is_unwanted`. The framing fields stay, to give their place and spelling to the new framing.
#[inline]
fn remove_hop_by_hop(fields: &mut Fields, keeps_upgrade: bool, is_unwanted: impl Fn(&Field<'_>) -> bool) {
    remove_listed(fields);
    fields.retain(|field| match field.known {
        Name::Connection | Name::Upgrade => keeps_upgrade,
        Name::TransferEncoding => true,
        known => !(known.is_hop_by_hop() || is_unwanted(&field)),
    });
    if keeps_upgrade {
        fields.set(Name::Connection, b"upgrade");
    }
}

/// A response that is passed on must have one (RFC 9110, section 6.6.1).
pub fn add_date(fields: &mut Fields) {
    thread_local! {
        static LATEST: RefCell<(i64, String)> = const { RefCell::new((0, String::new())) };
    }
    let now = Timestamp::now();
    LATEST.with_borrow_mut(|(second, text)| {
        if std::mem::replace(second, now.as_second()) != now.as_second() {
            *text = DateTimePrinter::new().timestamp_to_rfc9110_string(&now).unwrap_or_default();
        }
        fields.append(Name::Date.text(), text.as_bytes());
    });
}

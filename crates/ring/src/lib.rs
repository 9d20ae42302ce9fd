//! Placement and the ring document of Ringward: members go in, and each key's owner comes out.
//!
//! ```
//! use ringward_ring::{Document, Ring};
//!
//! let parsed = Document::parse(
//!     "members:
//!        - {name: cache-0, address: '10.0.0.5:8080'}
//!        - {name: cache-1, address: '10.0.0.6:8080'}
//!        - {name: cache-2, address: '10.0.0.7:8080'}",
//! )?;
//! let ring = Ring::new(parsed.document)?;
//! let owner = ring.owner(b"user-1").map(|index| &ring.members()[index]);
//! assert_eq!(owner.unwrap().name, "cache-1");
//! # Ok::<(), ringward_ring::Error>(())
//! ```
//!
//! A [`Document`] is what is published, [`evolve`] makes the next one from the last, and a [`Ring`] is a
//! document made ready for lookups. Placement is a wire format: the same document and key give the same
//! owner in every release. A [`FullDocument`] adds [`Routing`], which says how a request's key is found, and
//! [`Rebalance`], by which a [`balance::Balancer`] moves slots away from busy members.

pub mod balance;
mod candidates;
mod change;
pub mod counting;
mod diff;
mod digest;
mod document;
mod error;
mod even_table;
mod evolve;
mod exclusive;
mod file;
mod full_document;
mod handoff;
mod history;
mod layout;
pub mod limits;
mod member;
mod pins;
mod placement;
mod rebalance;
mod reservation;
mod ring;
mod routing;
mod scheme;
mod settings;
mod slot_set;
mod spelling;
mod uneven_table;
mod validate;

pub use change::Change;
pub use diff::{Comparison, Diff, Flow, MovedPin, MovedRange, diff, diff_within};
pub use digest::Digest;
pub use document::{Document, FORMAT};
pub use error::{Error, ErrorKind};
pub use evolve::{evolve, evolve_full, evolve_reserving};
pub use exclusive::{Exclusive, Handover, Mark};
pub use file::{FullParsed, Parsed, text, yaml};
pub use full_document::FullDocument;
pub use handoff::PreviousOwner;
pub use layout::{Layout, Span};
pub use member::{Member, Protocol, State};
pub use rebalance::{LoadMeasure, Rebalance};
pub use ring::Ring;
pub use routing::{KeySource, Network, OnMissingKey, Pattern, RequestPart, Routing, Sessions};
pub use scheme::{Algorithm, HashFunction, Identity, Scheme};
pub use settings::{KeySources, OnUnavailable, Settings, Trial};
pub use slot_set::SlotSet;

/// The key under which a ConfigMap holds the ring document.
pub const CONFIG_MAP_KEY: &str = "ring.json";

/// The name of the ConfigMap that holds the ring of this name.
pub fn config_map_name(ring: &str) -> String {
    format!("{ring}-ring")
}

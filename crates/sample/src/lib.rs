//! The sample member, which `ringward sample` runs alone and the demo runs several of. It answers with its
//! name, and keeps a small store that shows how a member uses handoff.

mod client;
mod counters;
mod handoff;
mod member;
mod routes;
mod store;

pub use client::Connection;
pub use counters::{Counters, Event, Store};
pub use member::SampleMember;

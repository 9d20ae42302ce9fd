//! Tests of placement and the ring document, through the crate's public interface.

mod allocation;
mod balance;
mod candidates;
mod diff;
mod document;
mod examples;
mod exclusive;
mod files;
mod frozen;
mod handoff;
mod properties;
mod reservations;
mod routing;
mod slots;
mod support;
mod trial;

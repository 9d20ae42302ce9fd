//! Runs both sides of the protocol under a model checker, in every order of events.
//!
//! A tick is a second. `releaseSeconds` is 2 and `takeoverSeconds` 3, so every deadline falls on a tick. Any message
//! may wait for any number of ticks, which is also what a partition looks like.

#![cfg(test)]

mod api;
mod check;
mod member;
mod operator;
mod rings;
mod scenarios;
mod walks;
mod world;

//! Rebalancing by load, with no I/O and no clock. Members count their load and send a [`LoadReport`]; a
//! [`Balancer`] takes the reports and moves slots.
//!
//! ```
//! use std::time::Duration;
//!
//! use jiff::Timestamp;
//! use ringward_ring::balance::{Balancer, Counts, LoadReport};
//! use ringward_ring::{FullDocument, evolve_full};
//!
//! let wanted = FullDocument::parse_draft(
//!     "{settings: {algorithm: slots}, rebalance: {},
//!       members: [{name: a, address: 'a:80'}, {name: b, address: 'b:80'}]}",
//! )?
//! .document;
//! let mut now = Timestamp::UNIX_EPOCH;
//! let mut ring = evolve_full(wanted.clone(), None, now, &|_| false)?;
//! // The first 100 slots, which are a's, are hot.
//! let slots = Vec::from_iter((0..16_384).map(|slot| if slot < 100 { 100 } else { 1 }));
//!
//! let mut balancer = Balancer::default();
//! let mut imbalances = Vec::new();
//! for _ in 0..3 {
//!     let elapsed = Duration::from_secs(30);
//!     now += elapsed;
//!     for member in ["a", "b"] {
//!         let counts = Counts { slots: &slots, pinned: 0, requests: 10_000, elapsed };
//!         let report = LoadReport::new(member, &counts, &ring, &ring, now).unwrap();
//!         balancer.receive(&ring, member, &report.encode()).unwrap();
//!     }
//!     imbalances.extend(balancer.round(&ring).imbalance);
//!     ring = balancer.evolve(wanted.clone(), Some(&ring), now, &|_| false)?;
//! }
//! assert!(imbalances[0] > 1.3 && imbalances[2] < 1.05);
//! # Ok::<(), ringward_ring::Error>(())
//! ```
//!
//! # In a member sidecar
//!
//! While its ring has `rebalance`, it keeps a counter for each slot, one for pinned keys and one for requests.
//! For each request with a key that it hands to its app, it adds the load that [`Counts`] describes to the counter
//! of [`Layout::slot_of`](crate::Layout::slot_of), or to that of [pinned](crate::Ring::is_pinned) keys. It need not
//! check whose slot that is.
//!
//! Every `everySeconds`, by its own clock, it takes the counters and sets them to 0. It calls [`LoadReport::new`]
//! with the ring that it had when it last did so and the ring that it has now, and writes [`LoadReport::encode`]
//! in its Lease. A report that could not be written is dropped. Sidecars need not report at the same moment.
//!
//! # In the operator
//!
//! It keeps one [`Balancer`] for each ring, in memory only. `ring` is always the ring that was last published.
//!
//! 1. It calls [`Balancer::receive`] with the report in the Lease of each member's present pod, whenever that may
//!    have changed or just before a round, and counts each error by [`Ignored::as_str`].
//! 2. While [`FullDocument::round_seconds`](crate::FullDocument::round_seconds) gives a period, it calls
//!    [`Balancer::round`] once in each, and then plans the ring. The [`Round`] is for the status and the metrics.
//! 3. It makes every ring with [`Balancer::evolve`] in place of [`evolve_full`](crate::evolve_full), and publishes
//!    the `rebalance` and the `evening_out` of the result.

mod balancer;
mod even_out;
mod judge;
mod loads;
mod report;
mod round;
mod shed;

pub use self::balancer::Balancer;
pub use self::report::{Counts, Ignored, LoadReport, parse_cost};
pub use self::round::{MemberLoad, Reason, Round};

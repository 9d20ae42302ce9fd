//! The HashRing type, the planner that decides a ring's members, and the operator that runs it.
//!
//! The [`Planner`] needs no cluster: endpoints, the last ring and the time go in, and the next ring comes
//! out.
//!
//! ```
//! use ringward_operator::{Endpoint, HashRingSpec, Observed, Planner};
//!
//! let (spec, now) = (HashRingSpec::new("cache"), jiff::Timestamp::now());
//! let mut planner = Planner::new("cache");
//! let mut observed = Observed::new(vec![
//!     Endpoint::new("cache-0", "10.0.0.5:8080"),
//!     Endpoint::new("cache-1", "10.0.0.6:8080"),
//! ]);
//! let first = planner.plan(&spec, &observed, None, now)?.document;
//!
//! observed.endpoints[1].serving = false;
//! let second = planner.plan(&spec, &observed, Some(&first), now)?.document;
//! assert!(!second.members[1].is_ready());
//! assert_eq!(second.digest(), first.digest(), "it is held, so no key has moved");
//! # Ok::<(), ringward_ring::Error>(())
//! ```
//!
//! [`run`] does the same for every HashRing of a cluster.

mod admin;
mod api_error;
mod cache;
mod connection;
mod election;
mod events;
mod hashring;
mod leadership;
mod member_objects;
mod metrics;
mod objects;
mod operator;
mod planner;
mod problem;
mod reconcile;
mod requests;
mod retry;
mod step_pool;
mod worker;

pub use hashring::{HashRing, HashRingSpec, HashRingStatus, Override, RebalanceStatus, ServiceRef, crd};
pub use operator::{Config, Error, run};
pub use planner::{Endpoint, Observed, Plan, Planner, Pod, Workload};

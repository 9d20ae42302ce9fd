//! The HashRing resource and its CustomResourceDefinition.

mod conflicts;
mod exclusive_rules;
mod rebalance_rules;
mod resource;
mod routing_rules;
mod schema;
mod syntax;

pub(crate) use self::resource::{EXCLUSIVE, READY, TWO_KEY_SETTINGS};
pub use self::resource::{HashRing, HashRingSpec, HashRingStatus, Override, RebalanceStatus, ServiceRef};
pub use self::schema::crd;

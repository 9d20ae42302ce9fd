//! The HashRing resource and its CustomResourceDefinition.

mod resource;
mod routing_rules;
mod schema;
mod syntax;

pub use self::resource::{HashRing, HashRingSpec, HashRingStatus, Override, ServiceRef};
pub(crate) use self::resource::{READY, TWO_KEY_SETTINGS};
pub use self::schema::crd;

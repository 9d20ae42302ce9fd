//! The operator as a process beside the cluster, on EndpointSlices that the tests write.

mod backups;
mod election;
mod exclusive;
pub mod fixture;
mod lease_rights;
mod membership;
mod overload;
mod ownership;
pub mod process;
pub mod rebalance;
mod recovery;
mod routing;
mod services;
mod sidecars;
mod status;
mod validation;
mod watches;

//! The operator as a process beside the cluster, on EndpointSlices that the tests write.

mod backups;
mod election;
pub mod fixture;
mod membership;
mod overload;
mod ownership;
pub mod process;
mod recovery;
mod routing;
mod services;
mod status;
mod validation;
mod watches;

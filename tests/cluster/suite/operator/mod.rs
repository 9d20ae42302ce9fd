//! The operator as a process beside the cluster, on EndpointSlices that the tests write.

mod election;
mod fixture;
mod membership;
mod ownership;
mod process;
mod recovery;
mod status;
mod validation;
mod watches;

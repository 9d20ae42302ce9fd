//! Ringward on real Kubernetes. `tests/cluster/test` builds, starts a cluster and runs this.

mod chart;
mod command_line;
mod faults;
mod gateway;
mod harness;
mod injection;
mod install;
mod local;
mod manual;
mod member_sidecar;
mod monitoring;
mod operator;
mod rollouts;
mod scene;
mod sidecar;

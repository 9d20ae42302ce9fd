//! Tests that take signals, packet filters or the last release, and so need the cluster that `tests/cluster/test` starts.
//! On any other cluster these tests fail; leave them out with `--skip local::`.

mod api_server;
mod etcd;
mod exclusive;
mod leader;
mod member_sidecar;
mod members;
mod node;
mod upgrade;
mod webhooks;

//! Ringward on real Kubernetes. `tests/cluster/test` builds, starts a cluster and runs this.

mod harness;

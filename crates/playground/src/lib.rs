//! Stands in for Kubernetes, so that member sidecars can run with no cluster, as in `ringward demo`.
//!
//! It keeps one ring and its pods' Leases in memory, serves them as an API server would, and changes them with the
//! operator's own functions. This crate is internal to Ringward, and its interface may change.

mod api;
mod cluster;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use ringward_handover::Report;
use ringward_handover::operator::Phase;
use ringward_kube::member_lease;
use ringward_ring::{FullDocument, Member, State};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use self::cluster::Cluster;

/// One ring and its pods. Dropping it closes its ports.
pub struct Playground {
    cluster: Arc<Cluster>,
    tasks: JoinSet<()>,
}

/// A pod, whose sidecar and app are the caller's to run.
pub struct Pod {
    /// Its name.
    pub name: String,
    /// Its UID.
    pub uid: String,
    /// Where its sidecar finds the API server, in plain HTTP.
    pub api_server: SocketAddr,
    is_connected: watch::Sender<bool>,
}

impl Pod {
    /// While a pod is cut off, the API server closes its connections.
    pub fn set_connected(&self, is_connected: bool) {
        self.is_connected.send_replace(is_connected);
    }
}

impl Playground {
    /// Publishes the ring that `wanted` describes, with no members yet.
    pub fn start(wanted: FullDocument) -> Result<Self, ringward_ring::Error> {
        let (cluster, mut tasks) = (Arc::new(Cluster::new(wanted)?), JoinSet::new());
        tasks.spawn(cluster.clone().keep_time());
        Ok(Self { cluster, tasks })
    }

    /// Makes a pod that is not ready yet.
    pub async fn add_pod(&mut self, name: &str) -> io::Result<Pod> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (is_connected, connection) = watch::channel(true);
        let (api_server, uid) = (listener.local_addr()?, self.cluster.change(|state| state.add_pod(name)));
        self.tasks.spawn(api::serve(listener, self.cluster.clone(), connection));
        Ok(Pod { name: name.into(), uid, api_server, is_connected })
    }

    /// Makes the pod a member, whose sidecar listens on `address`.
    pub fn set_ready(&self, pod: &Pod, address: SocketAddr) {
        let member = Member::new(&pod.name, address.to_string());
        self.cluster.change(|state| state.members.insert(pod.name.clone(), member));
    }

    /// Begins to delete the pod. With `is_held` its member stays for a successor, as in a StatefulSet.
    pub fn terminate(&self, pod: &Pod, is_held: bool) {
        self.cluster.change(|state| {
            state.set_phase(&pod.uid, Phase::Terminating);
            match state.members.get_mut(&pod.name) {
                Some(member) if is_held => member.state = State::Unavailable,
                _ => drop(state.members.remove(&pod.name)),
            }
        });
    }

    /// The pod's processes have ended.
    pub fn remove(&self, pod: &Pod) {
        self.cluster.change(|state| state.set_phase(&pod.uid, Phase::Gone));
    }

    /// Deletes the pod's Lease, which the operator then makes again.
    pub fn delete_lease(&self, pod: &Pod) {
        self.cluster.change(|state| state.make_lease_again(&pod.uid));
    }

    /// Changes what the ring is to be.
    pub fn edit(&self, edit: impl FnOnce(&mut FullDocument)) {
        self.cluster.change(|state| edit(&mut state.wanted));
    }

    /// The ring as it is published now, and each later one.
    pub fn rings(&self) -> watch::Receiver<Arc<FullDocument>> {
        self.cluster.published.subscribe()
    }

    /// What the pod's Lease says.
    pub fn report(&self, pod: &Pod) -> Option<Report> {
        self.cluster.read(|state| state.pod(&pod.uid)?.lease.map(|lease| lease.report))
    }

    /// The load report in the pod's Lease.
    pub fn load_report(&self, pod: &Pod) -> Option<String> {
        Some(member_lease::read_load(&self.cluster.read(|state| state.lease(&pod.uid))?)?.to_owned())
    }

    /// How many writes there have been to Leases.
    pub fn lease_writes(&self) -> u64 {
        self.cluster.read(|state| state.version)
    }
}

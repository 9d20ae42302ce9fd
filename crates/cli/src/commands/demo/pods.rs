//! Counters behind real member sidecars, with a stand-in for Kubernetes.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use http::HeaderValue;
use ringward_playground::{Playground, Pod};
use ringward_ring::FullDocument;
use ringward_router::{Config, MemberSidecar, Router, Source};
use ringward_sample::{Connection, Counters, Store};
use tokio::net::TcpListener;

use super::system::await_generation;

const PATIENCE: Duration = Duration::from_secs(30);

pub struct Pods {
    pub playground: Playground,
    pub store: Arc<Store>,
    running: Vec<(Pod, Router, Counters)>,
}

impl Pods {
    /// `ring` is a ring file with no members.
    pub async fn start(ring: &str, names: &[&str]) -> anyhow::Result<Self> {
        let playground = Playground::start(FullDocument::parse_draft(ring)?.document)?;
        let mut pods = Self { playground, store: Arc::default(), running: Vec::new() };
        for name in names {
            pods.add(name).await?;
            pods.join_last();
        }
        pods.settle().await?;
        Ok(pods)
    }

    /// Starts a pod that is not a member yet.
    pub async fn add(&mut self, name: &str) -> anyhow::Result<()> {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let listener = TcpListener::bind(any_port).await.context("cannot open a port on 127.0.0.1")?;
        let (pod, app_address) = (self.playground.add_pod(name).await?, listener.local_addr()?);
        let ring = self.ring().document.name.clone();
        let mut config =
            Config::new(vec![Source::HashRing { namespace: None, name: ring, start_from: None }]);
        (config.listen, config.admin, config.threads) = (any_port, any_port, NonZeroUsize::MIN);
        config.api_server = Some(pod.api_server);
        config.member.insert(MemberSidecar::new(name, app_address)).pod_uid = Some(pod.uid.clone());
        let sidecar = Router::start(config).await?;
        await_generation(sidecar.admin_address(), self.ring().document.generation).await?;
        self.running.push((pod, sidecar, Counters::start(name, listener, self.store.clone())));
        Ok(())
    }

    pub fn join_last(&self) {
        if let Some((pod, sidecar, _)) = self.running.last() {
            self.playground.set_ready(pod, sidecar.listen_address());
        }
    }

    pub fn ring(&self) -> Arc<FullDocument> {
        self.playground.rings().borrow().clone()
    }

    /// Waits until no slot is in transit, and every sidecar knows that.
    pub async fn settle(&self) -> anyhow::Result<()> {
        let mut rings = self.playground.rings();
        let is_settled = |ring: &Arc<FullDocument>| {
            let is_held =
                ring.exclusive.is_none() || ring.handover.holders.len() == ring.document.members.len();
            is_held && ring.handover.marks.is_empty()
        };
        let settled = tokio::time::timeout(PATIENCE, rings.wait_for(is_settled)).await;
        let generation = settled.context("the slots did not finish moving")??.document.generation;
        for (_, sidecar, _) in &self.running {
            await_generation(sidecar.admin_address(), generation).await?;
        }
        Ok(())
    }

    /// A client of the first pod, as a Service might make it.
    pub async fn client(&self) -> anyhow::Result<Client> {
        let (_, sidecar, _) = self.running.first().context("there is no pod")?;
        Ok(Client(Connection::open(&sidecar.listen_address().to_string()).await?))
    }
}

pub struct Client(Connection);

impl Client {
    /// Adds 1 to a counter. Gives the member that did, and the new total.
    pub async fn count(&mut self, key: &str) -> anyhow::Result<(String, u64)> {
        let response = self.0.get("/", Some(HeaderValue::try_from(key)?)).await?;
        let body = String::from_utf8_lossy(response.body());
        ensure!(response.status().is_success(), "the sidecar answered {}: {body}", response.status());
        let (member, total) = body.trim_end().split_once(' ').context("the app's answer has no total")?;
        Ok((member.to_owned(), total.parse()?))
    }
}

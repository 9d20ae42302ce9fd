//! The operator's planner, a router and sample members, wired together without Kubernetes.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::{Context, ensure};
use http::HeaderValue;
use jiff::Timestamp;
use ringward_operator::{Endpoint, HashRingSpec, Observed, Planner};
use ringward_ring::{Algorithm, Document};
use ringward_router::{Config, Error, Router, Source};
use ringward_sample::{Connection, SampleMember};
use tokio::net::TcpListener;
use tokio::sync::watch;

const RING: &str = "cache";
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(30);
const DELIVERY_POLL: Duration = Duration::from_millis(2);

pub struct System {
    spec: HashRingSpec,
    planner: Planner,
    members: BTreeMap<String, SampleMember>,
    /// Stands where the ConfigMap would.
    published: watch::Sender<Document>,
    router: Router,
}

impl System {
    pub async fn start(
        algorithm: Algorithm,
        names: &[&str],
        listen: SocketAddr,
        admin: SocketAddr,
    ) -> anyhow::Result<Self> {
        let mut spec = HashRingSpec::new(RING);
        spec.settings.algorithm = Some(algorithm);
        // Members here join and leave for good, so there is nothing to wait for.
        (spec.hold_seconds, spec.settle_seconds) = (Some(0), Some(0));
        let mut members = BTreeMap::new();
        for &name in names {
            members.insert(name.to_owned(), start_member(name).await?);
        }
        let mut planner = Planner::new(RING);
        let first = planner.plan(&spec, &observe(&members), None, Timestamp::now())?.document;
        let (published, documents) = watch::channel(first);

        let mut config = Config::new(vec![Source::Channel { name: RING.to_owned(), documents }]);
        (config.listen, config.admin, config.threads) = (listen, admin, NonZeroUsize::MIN);
        let system = Self { spec, planner, members, published, router: start_router(config).await? };
        system.await_delivery().await?;
        Ok(system)
    }

    pub fn listen_address(&self) -> SocketAddr {
        self.router.listen_address()
    }

    pub fn admin_address(&self) -> SocketAddr {
        self.router.admin_address()
    }

    pub async fn add(&mut self, name: &str) -> anyhow::Result<()> {
        self.members.insert(name.to_owned(), start_member(name).await?);
        self.publish().await
    }

    /// The member serves on until the router has stopped sending to it, as a pod that drains does.
    pub async fn remove(&mut self, name: &str) -> anyhow::Result<()> {
        let member = self.members.remove(name).with_context(|| format!("{name} is not a member"))?;
        self.publish().await?;
        member.shutdown().await;
        Ok(())
    }

    /// Sends a request for each key through the router, and gives the names that the members answered with.
    pub async fn ask(&self, keys: &[String]) -> anyhow::Result<Vec<String>> {
        let mut connection = Connection::open(&self.listen_address().to_string()).await?;
        let mut names = Vec::with_capacity(keys.len());
        for key in keys {
            let response = connection.get("/", Some(HeaderValue::try_from(key)?)).await?;
            let body = String::from_utf8_lossy(response.body()).trim_end().to_owned();
            ensure!(response.status().is_success(), "the router answered {}: {body}", response.status());
            names.push(body);
        }
        Ok(names)
    }

    async fn publish(&mut self) -> anyhow::Result<()> {
        let last = self.published.borrow().clone();
        let plan = self.planner.plan(&self.spec, &observe(&self.members), Some(&last), Timestamp::now())?;
        self.published.send_replace(plan.document);
        self.await_delivery().await
    }

    async fn await_delivery(&self) -> anyhow::Result<()> {
        let generation = self.published.borrow().generation;
        await_generation(self.admin_address(), generation).await
    }
}

/// Waits until the router with this admin port serves that generation, or a later one.
pub async fn await_generation(admin: SocketAddr, generation: u64) -> anyhow::Result<()> {
    let mut admin = Connection::open(&admin.to_string()).await?;
    let delivered = async {
        loop {
            let ring = admin.get("/ring", None).await?;
            let ring: serde_json::Value = serde_json::from_slice(ring.body()).unwrap_or_default();
            if ring["generation"].as_u64() >= Some(generation) {
                return Ok(());
            }
            tokio::time::sleep(DELIVERY_POLL).await;
        }
    };
    tokio::time::timeout(DELIVERY_TIMEOUT, delivered).await.context("the router did not take the new ring")?
}

async fn start_member(name: &str) -> anyhow::Result<SampleMember> {
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.context("cannot open a port on 127.0.0.1")?;
    Ok(SampleMember::start(name.to_owned(), listener)?)
}

fn observe(members: &BTreeMap<String, SampleMember>) -> Observed {
    Observed::new(
        members.iter().map(|(name, member)| Endpoint::new(name, member.address().to_string())).collect(),
    )
}

/// Trades each port that is taken for a free one.
async fn start_router(mut config: Config) -> Result<Router, Error> {
    loop {
        match Router::start(config.clone()).await {
            Err(Error::Listen { address, cause, .. })
                if cause.kind() == ErrorKind::AddrInUse && address.port() != 0 =>
            {
                let taken = if address == config.listen { &mut config.listen } else { &mut config.admin };
                taken.set_port(0);
            }
            outcome => return outcome,
        }
    }
}

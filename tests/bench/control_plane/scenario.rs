//! An operator and routers on one shape, and the three things that are done to them.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use http::Method;
use serde_json::json;
use tokio::time::sleep;

use crate::cluster::{PROBE, SLICE_SIZE, Shape, pod_name, ring_name};
use crate::floor::Floor;
use crate::process::{Connection, PATIENCE, Process, wait_until};

/// Between samples, so that each change comes alone.
const REST: Duration = Duration::from_millis(50);
/// Between requests to a router that has yet to change. It adds to the measured time.
const POLL: Duration = Duration::from_micros(500);
/// The operator's longest pause, and time for the write after it.
const LONGEST_PAUSE: Duration = Duration::from_millis(1200);

pub struct Setup<'a> {
    pub shape: &'a Shape<'a>,
    pub algorithm: &'static str,
    pub routers: Vec<Process>,
    /// From the operator's start until all of its rings were published for the first time.
    pub start_up: Duration,
    operator: Process,
}

pub struct Changes {
    pub times: Vec<Duration>,
    pub floor: Vec<Duration>,
    pub cost: Cost,
    pub operator_mebibytes: f64,
    pub router_mebibytes: f64,
    /// The ConfigMap as a watch delivers it.
    pub event_bytes: usize,
}

pub struct Burst {
    pub changes: usize,
    pub lasted: Duration,
    /// From the end of the last write until the router serves by it.
    pub lag: Duration,
    pub cost: Cost,
}

/// What the operator has spent.
pub struct Cost {
    pub writes: f64,
    pub ring_writes: f64,
    pub cpu: Duration,
}

impl<'a> Setup<'a> {
    pub async fn start(shape: &'a Shape<'a>, algorithm: &'static str, router_count: usize) -> Result<Self> {
        eprintln!("Measuring {algorithm} with {router_count} router(s)");
        let ring = |number| {
            let name = ring_name(number);
            let spec = json!({
                "service": {"name": name}, "algorithm": algorithm, "pins": {PROBE: PROBE},
                "holdSeconds": 0, "settleSeconds": 0,
            });
            json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing", "metadata": {"name": name}, "spec": spec})
        };
        let rings = shape.path("/apis/ringward.dev/v1", "hashrings");
        shape.cluster.create_all(&rings, (0..shape.rings).map(ring)).await?;

        let began = Instant::now();
        let operator =
            Process::start(&["operator", "--admin=127.0.0.1:0", "--namespaces", &shape.namespace]).await?;
        let statuses = "ringward_operator_writes_total{kind=\"HashRing\"}";
        wait_until("the rings", async || Ok(operator.metric(statuses)? >= shape.rings as f64)).await?;
        let start_up = began.elapsed();

        let ring = format!("--ring={}/{}", shape.namespace, ring_name(0));
        let mut routers = Vec::new();
        for _ in 0..router_count {
            let router =
                Process::start(&["router", &ring, "--listen=127.0.0.1:0", "--admin=127.0.0.1:0"]).await?;
            let mut admin = router.connect("admin")?;
            wait_until("a router", async || Ok(admin.get("/readyz", "")?.0.starts_with("http/1.1 200")))
                .await?;
            routers.push(router);
        }
        let setup = Self { shape, algorithm, routers, start_up, operator };
        setup.until_idle().await?;
        Ok(setup)
    }

    /// One member leaves, the probe joins in its place, the probe leaves, and so on.
    pub async fn change_one_by_one(&self, count: usize) -> Result<Changes> {
        let mut floor = Floor::new(self.shape, self.routers.len()).await?;
        let mut callers = self.callers()?;
        self.put(self.first_slice(None)).await?;
        self.until_idle().await?;
        let before = self.spent()?;
        let (mut times, mut floors) = (Vec::new(), Vec::new());
        for round in 0..count {
            floors.push(floor.sample(round).await?);
            sleep(REST).await;

            let joins = round % 2 == 0;
            let write = self.first_slice(joins.then(|| PROBE.to_owned()));
            let began = Instant::now();
            let served = tokio::task::spawn_blocking(move || (until_served(&mut callers, joins), callers));
            self.put(write).await?;
            let (served_at, returned) = served.await?;
            callers = returned;
            times.push(served_at? - began);
            sleep(REST).await;
        }
        self.until_idle().await?;
        let changes = Changes {
            times,
            floor: floors,
            cost: self.spent_since(&before)?,
            operator_mebibytes: self.operator.peak_mebibytes()?,
            router_mebibytes: self.routers[0].peak_mebibytes()?,
            event_bytes: self
                .shape
                .cluster
                .send(Method::GET, &self.owned("/api/v1", "configmaps", "-ring"), "")
                .await?
                .len(),
        };
        self.put(self.first_slice(Some(pod_name(0)))).await?;
        self.until_idle().await?;
        Ok(changes)
    }

    /// Every member is replaced, each by a write of its own, as fast as the API server takes them. The probe
    /// comes last.
    pub async fn burst(&self) -> Result<Burst> {
        let changes = self.shape.members;
        let replace = |newest: usize| {
            self.shape.slice_write(newest / SLICE_SIZE, |member| match member {
                _ if member > newest => Some(pod_name(member)),
                _ if member == changes - 1 => Some(PROBE.to_owned()),
                _ => Some(pod_name(changes + member)),
            })
        };
        let writes: Vec<_> = (0..changes).map(replace).collect();
        let (mut callers, before, began) = (self.callers()?, self.spent()?, Instant::now());
        for write in writes {
            self.put(write).await?;
        }
        let ended = Instant::now();
        let lag = until_served(&mut callers, true)? - ended;
        self.until_idle().await?;
        Ok(Burst { changes, lasted: ended - began, lag, cost: self.spent_since(&before)? })
    }

    pub async fn stay_quiet(&self, spell: Duration) -> Result<(Duration, Cost)> {
        let before = self.spent()?;
        sleep(spell).await;
        Ok((spell, self.spent_since(&before)?))
    }

    /// Ends the processes and deletes the one ring, so that the next setup starts from nothing.
    pub async fn remove(self) -> Result<()> {
        let (cluster, rbac) = (self.shape.cluster, "/apis/rbac.authorization.k8s.io/v1");
        let owned = [
            self.owned("/api/v1", "configmaps", "-ring"),
            self.owned(rbac, "roles", "-ring-reader"),
            self.owned(rbac, "rolebindings", "-ring-reader"),
            self.owned("/apis/ringward.dev/v1", "hashrings", ""),
        ];
        drop(self);
        for path in owned {
            cluster.send(Method::DELETE, &path, "").await?;
        }
        Ok(())
    }

    fn owned(&self, group: &str, plural: &str, suffix: &str) -> String {
        self.shape.path(group, &format!("{plural}/{}{suffix}", ring_name(0)))
    }

    fn first_slice(&self, first_member: Option<String>) -> (String, String) {
        self.shape
            .slice_write(0, |member| if member == 0 { first_member.clone() } else { Some(pod_name(member)) })
    }

    async fn put(&self, (path, body): (String, String)) -> Result<()> {
        self.shape.cluster.send(Method::PUT, &path, body).await.map(drop)
    }

    fn callers(&self) -> Result<Vec<Connection>> {
        self.routers.iter().map(|router| router.connect("listen")).collect()
    }

    async fn until_idle(&self) -> Result<()> {
        wait_until("the operator to fall idle", async || {
            let before = self.spent()?.writes;
            sleep(LONGEST_PAUSE).await;
            Ok(self.spent()?.writes == before)
        })
        .await
    }

    fn spent(&self) -> Result<Cost> {
        Ok(Cost {
            // Refused writes count too.
            writes: self.operator.metric("ringward_operator_write")?,
            ring_writes: self.operator.metric("ringward_operator_writes_total{kind=\"ConfigMap\"}")?,
            cpu: self.operator.cpu_time()?,
        })
    }

    fn spent_since(&self, before: &Cost) -> Result<Cost> {
        let now = self.spent()?;
        Ok(Cost {
            writes: now.writes - before.writes,
            ring_writes: now.ring_writes - before.ring_writes,
            cpu: now.cpu - before.cpu,
        })
    }
}

/// Sends the pinned key through each router until the probe answers it, or no longer does. Gives the time at
/// which the last router had changed.
fn until_served(callers: &mut [Connection], by_probe: bool) -> Result<Instant> {
    let (key, owner) = (format!("X-Ring-Key: {PROBE}\r\n"), format!("x-ring-owner: {PROBE}\r\n"));
    let began = Instant::now();
    for caller in callers {
        loop {
            let (head, _) = caller.get("/", &key)?;
            ensure!(head.starts_with("http/1.1 200"), "a request failed:\n{head}");
            if head.contains(&owner) == by_probe {
                break;
            }
            ensure!(began.elapsed() < PATIENCE, "a router never followed the change");
            std::thread::sleep(POLL);
        }
    }
    Ok(Instant::now())
}

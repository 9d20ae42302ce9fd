//! Steady requests through the Service, of which some keys get more than others.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::Request;
use ringward_ring::Ring;
use ringward_test_support::{Client, body};
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use tokio_util::task::AbortOnDropHandle;

use crate::harness::eventually;
use crate::scene::owner;

const KEYS: usize = 240;
/// A hot key's load, to that of any other.
const HEAT: u32 = 3;
/// Each goes through its own keys once a second.
const CALLERS: usize = 12;

/// The load of each key.
#[derive(Clone)]
pub struct Heat(pub Vec<(String, u32)>);

impl Heat {
    /// The keys that `member` has in this ring are hot.
    pub fn on(member: &str, ring: &Ring) -> Self {
        let keys = (0..KEYS).map(|index| format!("user-{index}"));
        let load = |key: &str| if owner(ring, key) == member { HEAT } else { 1 };
        Self(keys.map(|key| (key.clone(), load(&key))).collect())
    }

    /// The busiest member's load over the mean.
    pub fn imbalance(&self, ring: &Ring) -> f64 {
        let mut loads = BTreeMap::new();
        self.0.iter().for_each(|(key, load)| *loads.entry(owner(ring, key)).or_default() += load);
        busiest_to_mean(&loads, ring.members().len())
    }
}

fn busiest_to_mean<K>(loads: &BTreeMap<K, u32>, members: usize) -> f64 {
    f64::from(*loads.values().max().unwrap()) * members as f64 / f64::from(loads.values().sum::<u32>())
}

/// How a key's load shows.
#[derive(Clone, Copy, PartialEq)]
pub enum Shown {
    AsRequests,
    /// In `X-Ring-Cost`, which `tests/cluster/echo` takes from the request.
    AsCost,
}

#[derive(Default)]
struct Seen {
    /// For each caller, the load that each member took in each of its passes.
    passes: [Vec<BTreeMap<String, u32>>; CALLERS],
    requests: u64,
    failures: Vec<String>,
}

/// It never retries.
pub struct SkewedLoad {
    pub heat: watch::Sender<Heat>,
    seen: Arc<Mutex<Seen>>,
    callers: Vec<AbortOnDropHandle<()>>,
}

impl SkewedLoad {
    pub fn start(service: SocketAddr, heat: Heat, shown: Shown) -> Self {
        let (heat, seen) = (watch::Sender::new(heat), Arc::<Mutex<Seen>>::default());
        let caller = |index| tokio::spawn(call(service, index, heat.subscribe(), shown, seen.clone()));
        Self { callers: (0..CALLERS).map(caller).map(AbortOnDropHandle::new).collect(), heat, seen }
    }

    /// The busiest member's load over the mean, by who answers in the next whole pass through the keys.
    pub async fn imbalance(&self, members: usize) -> f64 {
        let begun = self.seen.lock().unwrap().passes.each_ref().map(Vec::len);
        eventually("a pass through the keys", async || {
            let (seen, mut loads) = (self.seen.lock().unwrap(), BTreeMap::new());
            for (passes, begun) in seen.passes.iter().zip(begun) {
                passes
                    .get(begun + 1)?
                    .iter()
                    .for_each(|(member, load)| *loads.entry(member).or_default() += load);
            }
            Some(busiest_to_mean(&loads, members))
        })
        .await
    }

    /// Gives the number of requests.
    pub fn assert_no_failure(&self) -> u64 {
        let seen = self.seen.lock().unwrap();
        assert!(seen.failures.is_empty(), "{:#?}", &seen.failures[..seen.failures.len().min(10)]);
        assert!(!self.callers.iter().any(AbortOnDropHandle::is_finished), "a caller could not connect");
        seen.requests
    }
}

async fn call(
    service: SocketAddr,
    index: usize,
    heat: watch::Receiver<Heat>,
    shown: Shown,
    seen: Arc<Mutex<Seen>>,
) {
    let pass = Duration::from_secs(1);
    let mut ticks =
        tokio::time::interval_at(tokio::time::Instant::now() + pass * index as u32 / CALLERS as u32, pass);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        let keys: Vec<_> = heat.borrow().0.iter().skip(index).step_by(CALLERS).cloned().collect();
        let (mut client, mut loads) = (Client::http1(service).await, BTreeMap::new());
        for (key, load) in keys {
            let (times, cost) = if shown == Shown::AsCost { (1, load) } else { (load, 1) };
            for _ in 0..times {
                let request = Request::post("/").header("x-ring-key", &key).header("x-cost", cost);
                let answer = client.try_send(request.body(body("")).unwrap()).await;
                if !answer.as_ref().is_ok_and(|answer| answer.header("connection") != "close") {
                    client = Client::http1(service).await;
                }
                let mut seen = seen.lock().unwrap();
                seen.requests += 1;
                match answer {
                    Ok(answer) if answer.status == 200 => {
                        *loads.entry(answer.text.trim().into()).or_default() += cost
                    }
                    other => seen.failures.push(format!("{key}: {other:?}")),
                }
            }
        }
        seen.lock().unwrap().passes[index].push(loads);
    }
}

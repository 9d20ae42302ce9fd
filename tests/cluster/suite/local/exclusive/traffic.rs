//! Load that keeps every key busy: each caller always has one POST open for each key, and never retries.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::sleep_until;
use tokio_util::sync::CancellationToken;

use crate::harness::eventually;

const KEYS: usize = 32;
/// How long the witness works on the average request, and so the time from one request to the next.
pub const WORK: Duration = Duration::from_millis(400);

type Connection = SendRequest<Empty<Bytes>>;

pub fn keys() -> impl Iterator<Item = String> {
    (0..KEYS).map(|index| format!("user-{index}"))
}

#[derive(Default)]
pub struct Outcome {
    /// By key, the requests that succeeded.
    pub answered: BTreeMap<String, u64>,
    /// The key and the cause of each that did not.
    pub failures: Vec<(String, String)>,
    longest: Duration,
}

pub struct Traffic {
    pub began: SystemTime,
    outcome: Arc<Mutex<Outcome>>,
    stop: CancellationToken,
    callers: JoinSet<()>,
}

impl Traffic {
    /// One caller for each address. Half of its keys connect anew for every request. Returns once every key has
    /// been answered.
    pub async fn start(addresses: &[SocketAddr]) -> Self {
        let mut traffic = Self {
            began: SystemTime::now(),
            outcome: Arc::default(),
            stop: CancellationToken::new(),
            callers: JoinSet::new(),
        };
        for &address in addresses {
            eventually("the address to lead somewhere", async || TcpStream::connect(address).await.ok())
                .await;
            for (index, key) in keys().enumerate() {
                let (outcome, stop) = (traffic.outcome.clone(), traffic.stop.clone());
                traffic.callers.spawn(call(address, key, index % 2 == 0, outcome, stop));
            }
        }
        traffic.await_answers(keys(), 1).await;
        traffic
    }

    /// Waits for this many more answers for each of the keys.
    pub async fn await_answers(&self, keys: impl IntoIterator<Item = String>, count: u64) {
        let answered = |key: &str| self.outcome.lock().unwrap().answered.get(key).copied().unwrap_or(0);
        let goals: Vec<_> = keys.into_iter().map(|key| (answered(&key) + count, key)).collect();
        assert!(!goals.is_empty());
        let is_done = async || goals.iter().all(|(goal, key)| answered(key) >= *goal).then_some(());
        eventually("the keys to be answered", is_done).await;
    }

    /// Ends the load, once every key is being served and no request is open.
    pub async fn finish(mut self) -> Outcome {
        self.await_answers(keys(), 3).await;
        self.stop.cancel();
        eventually("the open requests to end", async || {
            while let Some(caller) = self.callers.try_join_next() {
                caller.unwrap();
            }
            self.callers.is_empty().then_some(())
        })
        .await;
        std::mem::take(&mut self.outcome.lock().unwrap())
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        if std::thread::panicking()
            && let Ok(outcome) = self.outcome.lock()
        {
            println!(
                "{outcome}\n{:#?}\n{:?}",
                &outcome.failures[..outcome.failures.len().min(10)],
                outcome.answered
            );
        }
    }
}

async fn call(
    address: SocketAddr,
    key: String,
    keeps_alive: bool,
    outcome: Arc<Mutex<Outcome>>,
    stop: CancellationToken,
) {
    let mut connection = None;
    while !stop.is_cancelled() {
        // With equal times, callers that were held together would stay in step, and their requests could not overlap.
        let (began, work) = (Instant::now(), WORK.mul_f64(0.5 + fastrand::f64()));
        connection.take_if(|open: &mut Connection| open.is_closed() || !keeps_alive);
        let answer = send(&mut connection, address, &key, work).await;
        {
            let mut outcome = outcome.lock().unwrap();
            outcome.longest = outcome.longest.max(began.elapsed());
            match answer {
                Ok(_) => *outcome.answered.entry(key.clone()).or_default() += 1,
                Err(error) => outcome.failures.push((key.clone(), format!("at {address}: {error:#}"))),
            }
        }
        sleep_until((began + work).into()).await;
    }
}

/// One request, on which the witness works for so long. Gives the answer's body.
pub async fn post(address: SocketAddr, key: &str, work: Duration) -> Result<String> {
    send(&mut None, address, key, work).await
}

async fn send(
    connection: &mut Option<Connection>,
    address: SocketAddr,
    key: &str,
    work: Duration,
) -> Result<String> {
    let mut open = match connection.take() {
        Some(open) => open,
        None => {
            let (open, driver) = http1::handshake(TokioIo::new(TcpStream::connect(address).await?)).await?;
            tokio::spawn(driver);
            open
        }
    };
    let request = Request::post("/").header("host", "localhost").header("x-ring-key", key);
    let request = request.header("x-work-millis", work.as_millis().to_string()).body(Empty::new())?;
    open.ready().await?;
    let (head, body) = open.send_request(request).await?.into_parts();
    let text = String::from_utf8_lossy(&body.collect().await?.to_bytes()).trim().to_owned();
    ensure!(head.status.is_success(), "{}: {text}", head.status);
    if head.headers.get("connection").is_none_or(|value| value != "close") {
        *connection = Some(open);
    }
    Ok(text)
}

impl Outcome {
    #[track_caller]
    pub fn assert_no_failure(&self) {
        self.assert_failures_only_of(&[]);
    }

    #[track_caller]
    pub fn assert_failures_only_of(&self, keys: &[String]) {
        let others: Vec<_> = self.failures.iter().filter(|(key, _)| !keys.contains(key)).take(10).collect();
        assert!(others.is_empty(), "{self}\n{others:#?}");
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (failed, longest) = (self.failures.len() as u64, self.longest.as_secs_f64());
        let all = self.answered.values().sum::<u64>() + failed;
        write!(formatter, "{failed} of {all} requests failed, the longest took {longest:.1} s")
    }
}

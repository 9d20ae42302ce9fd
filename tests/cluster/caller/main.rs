//! The app of the fault tests: steady load on the sidecar at 127.0.0.1:7400, until SIGTERM.
//!
//! Each key has a kept-alive connection of its own, on which GETs and POSTs alternate. Nothing is ever
//! retried, so every failure shows. Standard output gets one JSON [`Record`] a line.
//!
//! Given the address of a gateway, it calls that instead. It then connects again when the gateway has closed a
//! connection in good order, and half of the keys connect anew for every request.
//!
//! If `RINGS` lists several rings of the sidecar, with commas between them, the keys are dealt to those in turn.

mod record;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::ensure;
use bytes::Bytes;
use http::{Method, Request};
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use record::{KEYS, Record, key};
use tokio::net::TcpStream;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

const SIDECAR: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 7400);
const PERIOD: Duration = Duration::from_millis(500);
/// A sidecar that stopped together with the app would fail the requests of this last stretch.
const WORK_AFTER_SIGTERM: Duration = Duration::from_secs(1);

static FINISHED_REQUESTS: [AtomicU64; KEYS] = [const { AtomicU64::new(0) }; KEYS];

type Connection = SendRequest<Full<Bytes>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let stop = CancellationToken::new();
    let gateway = std::env::args().nth(1).map(|address| address.parse()).transpose()?;
    let callers: Vec<_> = (0..KEYS).map(|index| tokio::spawn(call(index, gateway, stop.clone()))).collect();
    tokio::spawn(async {
        loop {
            sleep(PERIOD).await;
            report_progress();
        }
    });

    terminate.recv().await;
    sleep(WORK_AFTER_SIGTERM).await;
    stop.cancel();
    for caller in callers {
        caller.await?;
    }
    report_progress();
    report(Record::Finished);
    Ok(())
}

async fn call(index: usize, gateway: Option<SocketAddr>, stop: CancellationToken) {
    let (key, rings) = (key(index), std::env::var("RINGS").ok());
    let ring = rings.as_deref().and_then(|rings| rings.split(',').cycle().nth(index));
    let (mut connection, mut last_member) = (None, String::new());
    sleep(PERIOD * index as u32 / KEYS as u32).await;
    let mut ticks = interval(PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);

    for method in [Method::GET, Method::POST].iter().cycle().skip(index) {
        if stop.run_until_cancelled(ticks.tick()).await.is_none() {
            return;
        }
        if gateway.is_some() {
            connection.take_if(|open: &mut Connection| open.is_closed() || index < KEYS / 2);
        }
        let started = Instant::now();
        match send(&mut connection, gateway.unwrap_or(SIDECAR), method, ring, &key).await {
            Ok(member) if member == last_member => {}
            Ok(member) => {
                last_member.clone_from(&member);
                report(Record::Answer { key: key.clone(), member });
            }
            Err(error) => {
                connection = None;
                let (method, cause) = (method.to_string(), format!("{error:#}"));
                report(Record::Failure { key: key.clone(), method, cause });
            }
        }
        if started.elapsed() > PERIOD {
            report(Record::Slow { key: key.clone(), seconds: started.elapsed().as_secs_f64() });
        }
        FINISHED_REQUESTS[index].fetch_add(1, Relaxed);
    }
}

/// The name that the member gives for itself.
async fn send(
    connection: &mut Option<Connection>,
    router: SocketAddr,
    method: &Method,
    ring: Option<&str>,
    key: &str,
) -> anyhow::Result<String> {
    let connection = match connection {
        Some(open) => open,
        None => connection.insert(connect(router).await?),
    };
    let body = if method == Method::POST { "a small body" } else { "" };
    let mut request = Request::builder().method(method).header("host", "localhost").header("x-ring-key", key);
    if let Some(ring) = ring {
        request = request.header("x-ring-name", ring);
    }
    connection.ready().await?;
    let (head, body) = connection.send_request(request.body(body.into())?).await?.into_parts();
    let body = body.collect().await?.to_bytes();
    let text = String::from_utf8_lossy(&body).trim().to_owned();
    ensure!(head.status.is_success(), "{} {:?}: {text}", head.status, head.headers.get("x-ring-error"));
    Ok(text)
}

async fn connect(router: SocketAddr) -> anyhow::Result<Connection> {
    let stream = TcpStream::connect(router).await?;
    stream.set_nodelay(true)?;
    let (connection, driver) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(driver);
    Ok(connection)
}

fn report_progress() {
    let counts = FINISHED_REQUESTS.iter().map(|count| count.load(Relaxed));
    report(Record::Progress { requests: counts.clone().sum(), rounds: counts.min().unwrap_or(0) });
}

fn report(record: Record) {
    println!("{}", serde_json::to_string(&record).expect("a record is plain data"));
}

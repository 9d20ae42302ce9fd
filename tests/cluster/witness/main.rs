//! A member on port 8080 that reports when its work on a key begins and ends: `witness ADDRESS`.
//!
//! Each [`Event`] goes to that address at once, so the history outlives a pod that is killed. A request takes
//! `X-Work-Millis`, and the work goes on if its connection is closed, as it does in most apps.
//!
//! `POST /release` takes the release call. `PUT /release/hang`, `/release/fail` and `/release/answer` say how.

mod event;

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use event::{Event, Work};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::sleep;

/// After SIGTERM, as an app should: for the control plane's lag, and the two seconds that a StatefulSet's pod serves on.
const DRAIN: Duration = Duration::from_secs(8);
const SAVING: Duration = Duration::from_millis(50);

struct Witness {
    pod: String,
    uid: String,
    journal: Mutex<std::net::TcpStream>,
    next_id: AtomicU64,
    on_release: watch::Sender<String>,
}

#[derive(Deserialize)]
struct Release {
    keys: Vec<String>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let journal = std::net::TcpStream::connect(std::env::args().nth(1).context("give an address")?)?;
    journal.set_nodelay(true)?;
    let witness = Arc::new(Witness {
        pod: hostname::get()?.to_string_lossy().into_owned(),
        uid: std::env::var("POD_UID")?,
        journal: Mutex::new(journal),
        next_id: AtomicU64::new(0),
        on_release: watch::Sender::new("answer".into()),
    });
    let stop = async {
        terminate.recv().await;
        sleep(DRAIN).await;
    };
    tokio::select! {
        outcome = listen(witness) => outcome,
        () = stop => Ok(()),
    }
}

async fn listen(witness: Arc<Witness>) -> Result<()> {
    let listener = TcpListener::bind("0.0.0.0:8080").await?;
    loop {
        let (socket, witness) = (listener.accept().await?.0, witness.clone());
        let service = service_fn(move |request| witness.clone().answer(request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

impl Witness {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Result<Response<Full<Bytes>>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let mut response = Response::new(Full::from(self.pod.clone()));
        match (&head.method, head.uri.path().strip_prefix("/release")) {
            (&Method::PUT, Some(mode)) => drop(self.on_release.send_replace(mode.trim_matches('/').into())),
            (_, Some(_)) => {
                ensure!(header("x-ring-release").is_some(), "not from the sidecar");
                let mut mode = self.on_release.subscribe();
                if *mode.wait_for(|mode| mode != "hang").await? == "fail" {
                    *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                    return Ok(response);
                }
                let keys = serde_json::from_slice::<Release>(&body)?.keys;
                self.work(keys, None, true, SAVING).await?;
            }
            (_, None) => {
                let key = header("x-ring-key").context("no key")?.to_owned();
                let epoch = header("x-ring-epoch").map(str::parse).transpose()?;
                let time = Duration::from_millis(header("x-work-millis").context("no time")?.parse()?);
                self.work(vec![key], epoch, false, time).await?;
            }
        }
        Ok(response)
    }

    async fn work(
        self: Arc<Self>,
        keys: Vec<String>,
        epoch: Option<u64>,
        is_release: bool,
        time: Duration,
    ) -> Result<()> {
        let begin = |key| {
            let id = self.next_id.fetch_add(1, Relaxed);
            let work = Work { key, pod: self.pod.clone(), uid: self.uid.clone(), epoch, is_release };
            self.report(Event::Began { id, work, at: SystemTime::now() });
            id
        };
        let ids: Vec<_> = keys.into_iter().map(begin).collect();
        let rest = tokio::spawn(async move {
            sleep(time).await;
            ids.into_iter().for_each(|id| self.report(Event::Ended { id, at: SystemTime::now() }));
        });
        Ok(rest.await?)
    }

    /// No work goes unrecorded: with nobody listening, the process ends.
    fn report(&self, event: Event) {
        let line = serde_json::to_string(&event).expect("an event is plain data") + "\n";
        if self.journal.lock().unwrap().write_all(line.as_bytes()).is_err() {
            std::process::exit(1);
        }
    }
}

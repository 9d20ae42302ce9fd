//! Does what the [`Gate`] asks for: keeps the pod's Lease, reports its load there, and tells the app of releases.

mod app;
mod identity;
mod lease;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use kube::Client;
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::sleep_until;

use self::app::App;
use self::lease::LeaseClient;
use crate::gate::{Gate, Step};

/// Runs until it is dropped. The pod is in `namespace`, and `stopping` is signalled when the sidecar is told to stop.
pub async fn run(
    gate: Arc<Gate>,
    client: Client,
    namespace: String,
    app: SocketAddr,
    stopping: watch::Receiver<bool>,
) {
    let (app, mut tasks) = (Arc::new(App::new(app, gate.clone())), JoinSet::new());
    let (ask, requests) = mpsc::unbounded_channel();
    let (report, tallies) = watch::channel(None);
    tasks.spawn(LeaseClient::new(gate.clone(), client.clone(), namespace).run(requests, tallies));
    tasks.spawn(app.clone().watch_for_stop(stopping));
    let mut calls: HashMap<u64, AbortHandle> = HashMap::new();
    let mut unknown_pod = gate.uid().is_none().then_some(client);
    loop {
        let Step { actions, tally, wake_at } = gate.step();
        if let Some(client) = unknown_pod.take_if(|_| gate.needs_lease()) {
            tasks.spawn(identity::find(gate.clone(), client));
        }
        if let Some(request) = actions.lease {
            let _ = ask.send(request);
        }
        if let Some(tally) = tally.filter(|_| gate.uid().is_some()) {
            report.send_replace(Some(Arc::new(tally)));
        }
        calls.extract_if(|generation, _| !gate.is_calling(*generation)).for_each(|(_, call)| call.abort());
        for call in actions.calls {
            calls.insert(call.generation, tasks.spawn(app.clone().release(call)));
        }
        while tasks.try_join_next().is_some() {}
        tokio::select! {
            () = gate.must_step.notified() => {}
            () = sleep_until(wake_at.unwrap_or_else(tokio::time::Instant::now)), if wake_at.is_some() => {}
        }
    }
}

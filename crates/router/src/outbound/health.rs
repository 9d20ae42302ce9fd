//! Passes over a member that cannot be reached, and finds out when it can be again.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::dial::dial;
use super::{Failure, Pool};
use crate::peer::{Health, Peer};
use crate::shared::Shared;

const FIRST_PROBE: Duration = Duration::from_millis(25);
const SLOWEST_PROBE: Duration = Duration::from_millis(500);

/// After this the next request finds out for itself, so that a member nobody wants is not probed for ever.
const PROBE_FOR: Duration = Duration::from_secs(60);

pub fn pass_over(shared: &Arc<Shared>, pool: &Pool, health: Health, cause: &str) {
    let peer = &pool.peer;
    // A member that refuses new connections may be draining, and about to close the open ones.
    pool.clear();
    if peer.set_health(health) == Health::Reachable {
        warn!(
            member = peer.name,
            address = peer.address,
            "passing over a member until it accepts connections: {cause}"
        );
        tokio::task::spawn_local(probe(shared.clone(), Arc::downgrade(peer)));
    }
}

/// Connects with no request waiting on the result.
async fn probe(shared: Arc<Shared>, peer: Weak<Peer>) {
    let (started, mut pause) = (Instant::now(), FIRST_PROBE);
    loop {
        sleep(pause).await;
        pause = SLOWEST_PROBE.min(pause * 2);
        let Some(peer) = peer.upgrade() else { return };
        match dial(&shared, &peer.address, peer.http2).await {
            Ok(_) => info!(member = peer.name, address = peer.address, "a member accepts connections again"),
            Err(_) if started.elapsed() > PROBE_FOR => {}
            Err(Failure::Unreachable { health, .. }) => {
                peer.set_health(health);
                continue;
            }
            Err(_) => continue,
        }
        peer.set_health(Health::Reachable);
        shared.recovered.send_replace(());
        return;
    }
}

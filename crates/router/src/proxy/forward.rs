//! Tries members until one answers, and decides what may be sent twice.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::Response;
use ringward_ring::OnUnavailable;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::choose::choose;
use super::{Attempt, Call, Code, Download, Refusal, response};
use crate::outbound::{self, Failure, Pool, pass_over};
use crate::peer::{Health, Peer};
use crate::shared::Shared;
use crate::table::{Slot, Table};
use crate::worker::{LocalRing, Worker};

/// A request that makes members crash must not be carried round the whole ring.
const MOST_BREAKS: u32 = 3;

/// A healthy member turns streams away now and then, which is no reason to give its keys to another.
const MOST_UNPROCESSED: u32 = 16;

/// Lets a member finish dying, or finish some streams, before it is tried again.
const BREAK_PAUSE: Duration = Duration::from_millis(100);

pub async fn forward(worker: &Worker, ring: &LocalRing, call: &Call) -> Result<Response<Download>, Refusal> {
    let shared = &worker.shared;
    let no_ring = || Refusal::new(Code::NoRing, "the router has no ring yet; its log says why");
    let mut view = ring.view().ok_or_else(no_ring)?;
    let key = view.table.keys.find(&call.uri, &call.headers)?;
    let replica = call.replica(view.table.replicas)?;
    count_trial(&view.table, &key);

    let mut setbacks = Setbacks::default();
    let mut hold = None;
    let mut began = call.started;
    loop {
        let policy = view.table.on_unavailable;
        match choose(&view, &key, replica, &setbacks.failed) {
            Ok(choice) => {
                hold = None;
                let mut attempt =
                    Attempt::new(shared, &ring.slot, &view.table, call, &key, replica, &choice, began);
                let pool = choice.in_flight.pool();
                match outbound::send(worker, pool, &mut attempt).await {
                    Ok(reply) => {
                        let (answered, key_moved) =
                            (attempt.answered, attempt.watch_for_move(&reply.response));
                        return response::relay(shared, call, choice, reply, answered, key_moved);
                    }
                    Err(failure) => {
                        if setbacks.absorb(worker, call, pool, policy, failure)? {
                            Box::pin(sleep(BREAK_PAUSE)).await;
                        }
                    }
                }
            }
            Err(refusal) if policy == OnUnavailable::Wait => match &mut hold {
                // A change may have come just before the hold began, so look again first.
                None => hold = Some(Hold::begin(shared, &ring.slot)?),
                Some(hold) => {
                    if !Box::pin(hold.until_news(call.started + shared.timeouts.wait)).await {
                        return Err(refusal);
                    }
                }
            },
            Err(refusal) => return Err(setbacks.last.unwrap_or(refusal)),
        }
        began = Instant::now();
        if policy == OnUnavailable::Failover && began > call.started + shared.timeouts.response {
            let sentence = "no member could be reached within --response-timeout";
            return Err(Refusal::new(Code::UpstreamTimeout, sentence));
        }
        view = ring.view().ok_or_else(no_ring)?;
    }
}

fn count_trial(table: &Table, key: &[u8]) {
    if let Some((main, trial)) = table.ring.trial_owners(key) {
        table.peers[main].stats.trial[0].add(1);
        table.peers[trial].stats.trial[1].add(1);
        table.peers[main].ring_stats.trial_moved.add(u64::from(main != trial));
    }
}

#[derive(Default)]
struct Setbacks {
    /// Members not to try again.
    failed: Vec<Arc<Peer>>,
    breaks: u32,
    unprocessed: u32,
    /// The answer if nobody is left to try, where it says more than that.
    last: Option<Refusal>,
    freed_descriptors: bool,
}

impl Setbacks {
    /// An error if the request has to end here; otherwise whether to pause before the next attempt.
    #[cold]
    fn absorb(
        &mut self,
        worker: &Worker,
        call: &Call,
        pool: &Pool,
        policy: OnUnavailable,
        failure: Failure,
    ) -> Result<bool, Refusal> {
        let (shared, peer) = (&worker.shared, &pool.peer);
        let waits = policy == OnUnavailable::Wait;
        let can_replay = call.upload.as_ref().is_none_or(|upload| upload.can_replay());
        match failure {
            Failure::GaveUp(refusal) => return Err(refusal),
            Failure::Exhausted(error) => {
                if std::mem::replace(&mut self.freed_descriptors, true) {
                    let sentence =
                        format!("the router cannot open a connection: {error}; raise its open-file limit");
                    return Err(Refusal::new(Code::Overloaded, sentence));
                }
                shared.starved.send_replace(());
                worker.close_idle_connections();
                return Ok(false);
            }
            Failure::Unprocessed => {
                self.unprocessed += 1;
                let refusal = || Refusal::about(Code::UpstreamFailed, peer, "refused the HTTP/2 stream");
                if !can_replay {
                    return Err(refusal());
                }
                if self.unprocessed <= MOST_UNPROCESSED {
                    peer.stats.retries.add(1);
                    return Ok(self.unprocessed > MOST_UNPROCESSED / 2);
                }
                if waits {
                    return Err(refusal());
                }
                self.last = Some(refusal());
            }
            Failure::Unreachable { health, cause } => pass_over(shared, pool, health, &cause),
            Failure::Handshake(cause) => {
                let problem = format!("failed the TLS handshake: {cause}");
                pass_over(shared, pool, Health::Refusing, &problem);
                self.last = Some(Refusal::about(Code::UpstreamFailed, peer, problem));
            }
            Failure::Broken { maybe_seen, reused, silent, cause } => {
                if call.upload.as_ref().is_some_and(|upload| upload.has_failed()) {
                    return Err(Refusal::new(
                        Code::BadRequest,
                        "the request's body is malformed or ended early",
                    ));
                }
                if silent {
                    pass_over(shared, pool, Health::Silent, &cause);
                } else if reused {
                    // Its other idle connections are older still.
                    pool.clear();
                }
                let refusal =
                    Refusal::about(Code::UpstreamFailed, peer, format_args!("gave no response: {cause}"));
                // A member may close an idle connection at any moment, which says nothing of its health.
                let was_stale = reused && !silent;
                self.breaks += 1;
                let most_breaks = MOST_BREAKS + u32::from(was_stale);
                if !can_replay || (maybe_seen && !call.is_idempotent()) || self.breaks >= most_breaks {
                    return Err(refusal);
                }
                peer.stats.retries.add(1);
                if was_stale {
                    return Ok(false);
                }
                self.last = Some(refusal);
                if waits {
                    return Ok(true);
                }
            }
        }
        if !waits {
            self.failed.push(peer.clone());
        }
        Ok(false)
    }
}

/// A request's place among those held under `wait`.
struct Hold<'a> {
    shared: &'a Shared,
    ring_changes: watch::Receiver<Option<Arc<Table>>>,
    recoveries: watch::Receiver<()>,
}

impl<'a> Hold<'a> {
    fn begin(shared: &'a Shared, slot: &Slot) -> Result<Self, Refusal> {
        let most = shared.limits.waiting;
        if shared.waiting.fetch_update(Relaxed, Relaxed, |held| (held < most).then_some(held + 1)).is_err() {
            let sentence =
                format!("{most} requests are waiting for their owners already; raise --max-waiting");
            return Err(Refusal::new(Code::Overloaded, sentence));
        }
        Ok(Self { shared, ring_changes: slot.changes(), recoveries: shared.recovered.subscribe() })
    }

    /// False if the deadline comes first.
    async fn until_news(&mut self, deadline: Instant) -> bool {
        tokio::select! {
            biased;
            () = sleep_until(deadline) => false,
            _ = self.ring_changes.changed() => true,
            _ = self.recoveries.changed() => true,
        }
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.shared.waiting.fetch_sub(1, Relaxed);
    }
}

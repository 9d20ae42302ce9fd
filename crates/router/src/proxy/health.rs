//! Passes over members that cannot be reached or keep failing, and takes them back.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use ringward_kube::Backoff;
use tokio::time::sleep;
use tracing::{info, warn};

use super::member::Member;
use super::shared::Shared;
use super::table::ServedRing;
use super::view::Target;
use crate::outbound;
use crate::route::{Ejection, Failure, Health, KeyHash};

const FIRST_PROBE: Duration = Duration::from_millis(25);
const SLOWEST_PROBE: Duration = Duration::from_millis(500);

/// After this the next request finds out for itself, so that a member nobody wants is not probed for ever.
const PROBE_FOR: Duration = Duration::from_secs(60);

/// Keeps requests from the member until it accepts a connection again.
pub fn note_unreachable(shared: &Arc<Shared>, target: &Target, health: Health, problem: &str) {
    let member = &target.member;
    // A member that refuses new connections may be draining, and about to close the open ones.
    target.pool.clear();
    if member.endpoint.set_unreachable(health, problem) {
        let (name, address) = (&member.name, &member.endpoint.address);
        let is_logged = member.endpoint.is_log_due();
        if is_logged {
            warn!(member = name, address, "skipping a member until it accepts connections: it {problem}");
        }
        tokio::task::spawn_local(probe(shared.clone(), Arc::downgrade(member), is_logged));
    }
}

/// Connects with no request waiting on the result.
async fn probe(shared: Arc<Shared>, member: Weak<Member>, is_logged: bool) {
    let (started, mut backoff) = (Instant::now(), Backoff::new(FIRST_PROBE, SLOWEST_PROBE));
    loop {
        sleep(backoff.next_wait(None)).await;
        let Some(member) = member.upgrade() else { return };
        let endpoint = &member.endpoint;
        match outbound::probe(&shared.dialer, endpoint, member.http2).await {
            Ok(()) if !is_logged => {}
            Ok(()) => {
                info!(member = member.name, address = endpoint.address, "a member accepts connections again")
            }
            Err(_) if started.elapsed() > PROBE_FOR => {}
            // It took the connection, so it is for requests to show what else is wrong.
            Err(Failure::Broken { silent: false, .. }) => {}
            Err(failure) => {
                if let Some((health, problem)) = failure.passes_over() {
                    endpoint.set_unreachable(health, problem);
                }
                continue;
            }
        }
        endpoint.set_reachable();
        shared.recovered.send_replace(());
        return;
    }
}

/// The member took a request for `key` and failed it.
#[cold]
pub fn note_failure(shared: &Shared, ring: &ServedRing, member: &Member, key: KeyHash, problem: &str) {
    if !member.with_ejection(|ejection| ejection.fail(key, &shared.ejection)) {
        return;
    }
    let ejected = ring.with_table(|table| {
        // Slow keys are counted apart, or they could keep a frozen member from being ejected.
        let scope = |member: &Member| member.with_ejection(|ejection| ejection.concerns_one_key());
        let others =
            table.members.iter().filter(|other| other.is_ejected() && scope(other) == scope(member)).count();
        (others < table.most_ejected && !member.is_ejected()).then(|| {
            member.with_ejection(|ejection| {
                let wait = ejection.start_wait(Instant::now(), &shared.ejection);
                (wait, ejection.failures(), ejection.concerns_one_key())
            })
        })
    });
    if let Some((wait, failures, concerns_one_key)) = ejected.flatten() {
        member.stats.ejections.add(1);
        let scope = if concerns_one_key { " for the one key that failed" } else { "" };
        warn!(
            member = member.name,
            address = member.endpoint.address,
            "ejected a member{scope} after {failures} failures in a row, to be tried again in {wait:?}: it {problem}"
        );
    }
}

/// A response has begun, which lets requests in again. The run of failures goes on until one has ended well.
#[inline]
pub fn note_response(shared: &Shared, member: &Member) {
    if member.is_failing() && member.with_ejection(Ejection::readmit) {
        announce_return(shared, member);
    }
}

#[inline]
pub fn note_success(shared: &Shared, member: &Member) {
    if member.is_failing() && member.with_ejection(std::mem::take).is_ejected() {
        announce_return(shared, member);
    }
}

#[cold]
fn announce_return(shared: &Shared, member: &Member) {
    info!(member = member.name, address = member.endpoint.address, "an ejected member answers again");
    shared.recovered.send_replace(());
}

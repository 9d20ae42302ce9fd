//! Waits for the app to answer a request whose caller has gone, so that its slot is not released too soon.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::spawn_local;
use tokio::time::timeout;

use super::assign::Assignment;
use super::shared::Shared;
use crate::gate::Permit;
use crate::outbound::Upstream;
use crate::transport::{Sink, Source};

/// Each keeps a connection to the app.
const MOST_LINGERING: u64 = 1024;

/// The rest of a body may be a large download, or a stream that the app ends only once its connection is gone.
const REST_OF_BODY: Duration = Duration::from_secs(1);

/// How far the response has come.
#[derive(Clone, Copy, PartialEq)]
pub enum Awaited {
    Head,
    Body,
    /// The app's end of an upgraded connection.
    Close,
}

/// Outside an exclusive ring, and past the bound, the request is cancelled.
#[cold]
pub fn linger(shared: &Arc<Shared>, assignment: &Assignment, mut upstream: Upstream, awaited: Awaited) {
    let Some(permit) = assignment.permit.clone().filter(|permit| permit.epoch.is_some()) else { return };
    if !shared.stats.lingering.add_within(1, MOST_LINGERING) {
        return;
    }
    let shared = shared.clone();
    spawn_local(async move {
        // A release cuts the request in its own time, and is over sooner if the app ends it before that.
        let limit = shared.timeouts.move_limit;
        let rest = if permit.is_recalled() { limit } else { REST_OF_BODY };
        let may_end = match awaited {
            Awaited::Head => step(&permit, limit, |cx| poll_head(cx, &mut upstream)).await,
            Awaited::Body => true,
            Awaited::Close => step(&permit, rest, |cx| upstream.poll_shutdown(cx).map(|_| true)).await,
        };
        if may_end && step(&permit, rest, |cx| poll_body(cx, &mut upstream)).await {
            permit.set_at_app(false);
        }
        drop(upstream);
        shared.stats.lingering.subtract(1);
    });
}

/// False if it fails, is cut, or takes longer than `limit`.
async fn step(permit: &Permit, limit: Duration, poll: impl FnMut(&mut Context<'_>) -> Poll<bool>) -> bool {
    timeout(limit, permit.unless_cut(poll_fn(poll))).await == Ok(Some(true))
}

fn poll_head(cx: &mut Context<'_>, upstream: &mut Upstream) -> Poll<bool> {
    let _ = upstream.poll_flush(cx);
    loop {
        match ready!(upstream.poll_head(cx)) {
            Ok(head) if head.is_interim() && !head.switches_protocols() => {}
            answer => return Poll::Ready(answer.is_ok()),
        }
    }
}

fn poll_body(cx: &mut Context<'_>, upstream: &mut Upstream) -> Poll<bool> {
    // An app that breaks off its own response has ended it too.
    while ready!(upstream.poll_piece(cx)).is_ok_and(|piece| !piece.is_last()) {}
    Poll::Ready(true)
}

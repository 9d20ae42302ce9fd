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

/// The rest of a body may be a large download, or a stream that the app is waiting to be told to end.
const REST_OF_BODY: Duration = Duration::from_secs(1);

/// How far the response has come.
#[derive(Clone, Copy, PartialEq)]
pub enum Awaited {
    Head,
    Body,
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
        let has_head = awaited == Awaited::Body
            || step(&permit, shared.timeouts.move_limit, |cx| poll_head(cx, &mut upstream)).await;
        if has_head && step(&permit, REST_OF_BODY, |cx| poll_body(cx, &mut upstream)).await {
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

//! An HTTP/1.0 or 1.1 connection from a caller: one request after another.

use std::future::poll_fn;
use std::task::{Poll, ready};

use tokio::time::Instant;

use super::close::{discard_body, linger};
use super::http1_caller::Http1Caller;
use super::worker::{DRAIN_LULL, Worker};
use crate::http1::{HeadParser, RequestHead};
use crate::net::Alarm;
use crate::proxy;
use crate::route::{Code, Refusal};
use crate::transport::Http1;

pub async fn serve(worker: &Worker, caller: &mut Http1Caller<'_>, alarm: &mut Alarm) {
    let connection = ResetIfCut(caller);
    let caller = &mut *connection.0;
    loop {
        match next_request(worker, &mut caller.http, alarm).await {
            Some(Ok(head)) => {
                caller.begin(Some(&head));
                // Boxed, so that an idle connection does not hold the memory of an exchange.
                Box::pin(proxy::handle(&worker.proxy, caller, alarm, head)).await;
            }
            Some(Err(refusal)) => {
                worker.shared().stats.errors.add(refusal.code);
                caller.begin(None);
                proxy::refuse(caller, refusal, None);
            }
            None => return,
        }
        caller.end();
        if !flush(worker, caller, alarm).await || caller.close_looks_whole() {
            return;
        }
        let is_reusable = caller.is_reusable();
        if !is_reusable || !(caller.http.has_read_body() || Box::pin(discard_body(&mut caller.http)).await) {
            break;
        }
    }
    if caller.may_send_more() {
        Box::pin(linger(&mut caller.http.socket)).await;
    }
}

/// `None` if the connection is to be closed with no answer.
#[inline]
fn next_request(
    worker: &Worker,
    http: &mut Http1,
    alarm: &mut Alarm,
) -> impl Future<Output = Option<Result<RequestHead, Refusal>>> {
    let (mut idle_since, mut head_began) = (None, None);
    poll_fn(move |cx| {
        if let Poll::Ready(read) = http.poll_head(cx, HeadParser::request) {
            let refusal =
                |error| Http1::syntax_error(&error).map(|error| Err(Refusal::malformed_request(error)));
            return Poll::Ready(read.map_or_else(refusal, |head| head.map(Ok)));
        }
        let timeouts = &worker.shared().timeouts;
        if http.socket.unread().is_empty() {
            let patience = match http.socket.sent() {
                _ if worker.is_draining() => DRAIN_LULL,
                0 => timeouts.header,
                _ => timeouts.idle,
            };
            return alarm
                .poll_until(cx, *idle_since.get_or_insert_with(Instant::now) + patience)
                .map(|()| None);
        }
        ready!(alarm.poll_until(cx, *head_began.get_or_insert_with(Instant::now) + timeouts.header));
        let sentence = "the request's headers did not arrive within --header-timeout";
        Poll::Ready(Some(Err(Refusal::new(Code::RequestTimeout, sentence))))
    })
}

/// Sends what is left of a response, and says whether the caller has taken it.
#[inline]
fn flush(worker: &Worker, caller: &mut Http1Caller<'_>, alarm: &mut Alarm) -> impl Future<Output = bool> {
    let mut stalled = None;
    poll_fn(move |cx| {
        if let Poll::Ready(flushed) = caller.poll_finish(cx) {
            return Poll::Ready(flushed);
        }
        let sent = caller.http.socket.sent();
        stalled.take_if(|(sent_then, _)| *sent_then != sent);
        let (_, since) = *stalled.get_or_insert_with(|| (sent, Instant::now()));
        alarm.poll_until(cx, since + worker.shared().timeouts.idle).map(|()| false)
    })
}

/// Where a close would mark the end of the body, only a reset can say that it was cut short. This is a guard
/// because the end of a drain drops the connection's task.
struct ResetIfCut<'a, 'b>(&'a mut Http1Caller<'b>);

impl Drop for ResetIfCut<'_, '_> {
    fn drop(&mut self) {
        if self.0.close_looks_whole() {
            self.0.http.socket.reset_on_close();
        }
    }
}

//! An HTTP/1.0 or 1.1 connection from a caller.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::task::{Context, Poll};

use http::Request;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::departure::Departure;
use super::{Caller, DRAIN_LULL, answer_and_close, framing, linger};
use crate::net::{self, Alarm, Wire};
use crate::proxy::{self, Code, Refusal};
use crate::worker::Worker;

enum End {
    Finished(hyper::Result<()>),
    Departed,
    Unused,
    SlowHeaders,
}

pub async fn serve(worker: &Rc<Worker>, wire: Rc<Wire>, address: SocketAddr, mut alarm: Alarm) {
    let shared = &worker.shared;
    let caller = Caller::new(address, Some(wire.clone()));
    let _reset_if_cut = ResetIfCut(&caller, &wire);
    wire.record().start_request();
    let service = service_fn(|request: Request<Incoming>| {
        let framing = framing::check(&request, &wire);
        wire.record().end_request(request.body().size_hint().exact());
        Box::pin(proxy::handle(worker.clone(), caller.begin_request(), request, framing.err()))
    });
    let mut connection = http1::Builder::new()
        .half_close(true)
        .writev(true)
        .header_read_timeout(None)
        .max_headers(shared.limits.header_fields.into())
        .max_header_size(shared.limits.header_bytes as usize)
        .max_buf_size(net::buffer_size(&shared.limits))
        .serve_connection(TokioIo::new(wire.io()), service);

    let (mut departure, mut lull) = (Departure::default(), None);
    let end = poll_fn(|cx| match connection.poll_without_shutdown(cx) {
        Poll::Ready(outcome) => Poll::Ready(End::Finished(outcome)),
        Poll::Pending if caller.is_busy() && !wire.is_mid_write() => {
            lull = None;
            departure.poll(cx, &caller, &wire, &mut alarm).map(|()| End::Departed)
        }
        Poll::Pending => Lull::poll(&mut lull, cx, worker, &caller, &wire, &mut alarm),
    })
    .await;
    caller.closed.set(true);
    if matches!(end, End::Finished(_)) {
        let deadline = || Instant::now() + shared.timeouts.idle;
        let mut stalled = None;
        poll_fn(|cx| match wire.poll_send(cx) {
            Poll::Ready(_) => Poll::Ready(()),
            Poll::Pending => alarm.poll_until(cx, *stalled.get_or_insert_with(deadline)),
        })
        .await;
    }
    if matches!(end, End::Finished(Ok(()))) || (matches!(end, End::Unused) && !wire.is_mid_write()) {
        caller.close_looks_whole.set(false);
    }
    let read_ahead = connection.into_parts().read_buf;

    match end {
        End::Finished(Ok(())) => match caller.tunnel.take() {
            Some(tunnel) => {
                wire.record().stop();
                wire.unread(read_ahead);
                Box::pin(tunnel.run(&wire, &shared.timeouts)).await;
            }
            None if wire.is_tls() || caller.answered_early.get() || !read_ahead.is_empty() => {
                Box::pin(linger(&wire)).await;
            }
            None => {}
        },
        // hyper has answered 400, 414 or 431.
        End::Finished(Err(error)) if error.is_parse() => {
            shared.stats.errors.add(Code::BadRequest);
            Box::pin(linger(&wire)).await;
        }
        End::SlowHeaders => {
            shared.stats.errors.add(Code::RequestTimeout);
            let sentence = "the request's headers did not arrive within --header-timeout";
            Box::pin(answer_and_close(&wire, &Refusal::new(Code::RequestTimeout, sentence))).await;
        }
        End::Finished(Err(_)) | End::Departed | End::Unused => {}
    }
}

/// Where a close would mark the end of the body, only a reset can say that it was cut short. This is a
/// guard because the end of a drain drops the connection's task.
struct ResetIfCut<'a>(&'a Caller, &'a Wire);

impl Drop for ResetIfCut<'_> {
    fn drop(&mut self) {
        if self.0.close_looks_whole.get() {
            let _ = self.1.socket().set_zero_linger();
        }
    }
}

/// A time in which the caller sends no request, or reads nothing.
struct Lull {
    after_requests: u64,
    since: Instant,
    head_began: Option<Instant>,
    /// A response was still being written when this was last looked at.
    flushing: bool,
}

impl Lull {
    fn poll(
        lull: &mut Option<Self>,
        cx: &mut Context<'_>,
        worker: &Worker,
        caller: &Caller,
        wire: &Wire,
        alarm: &mut Alarm,
    ) -> Poll<End> {
        lull.take_if(|lull| lull.after_requests != caller.requests() || (lull.flushing && wire.take_wrote()));
        let lull = lull.get_or_insert_with(|| Self {
            after_requests: caller.requests(),
            since: Instant::now(),
            head_began: None,
            flushing: wire.is_mid_write(),
        });
        if wire.is_mid_write() {
            return alarm.poll_until(cx, lull.since + worker.shared.timeouts.idle).map(|()| End::Unused);
        }
        if lull.head_began.is_none() && wire.record().has_text() {
            lull.head_began = Some(Instant::now());
        }
        let timeouts = &worker.shared.timeouts;
        let (deadline, end) = match lull.head_began {
            Some(began) => (began + timeouts.header, End::SlowHeaders),
            None if worker.is_draining() => (lull.since + DRAIN_LULL, End::Unused),
            None => (lull.since + timeouts.idle, End::Unused),
        };
        alarm.poll_until(cx, deadline).map(|()| end)
    }
}

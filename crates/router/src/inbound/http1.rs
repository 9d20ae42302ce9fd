//! An HTTP/1.0 or 1.1 connection from a caller.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::task::{Context, Poll};

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::departure::Departure;
use super::{Caller, Framing, Phase, answer_and_close, framing, linger, poll_lull};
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
    wire.record().start_request();
    let service = service_fn(|request| {
        let framing = framing::check(&request, &wire);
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
        Poll::Pending if caller.is_busy() => {
            departure.poll(cx, &caller, &wire, &mut alarm).map(|()| End::Departed)
        }
        Poll::Pending => Lull::poll(&mut lull, cx, worker, &caller, &wire, &mut alarm),
    })
    .await;
    caller.closed.set(true);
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
        // Where a close would mark the end of the body, only a reset can say that it was cut short.
        End::Finished(Err(_)) | End::Departed
            if caller.phase.get() == Phase::Sending(Framing::UntilClose) =>
        {
            let _ = wire.socket().set_zero_linger();
        }
        End::SlowHeaders => {
            shared.stats.errors.add(Code::RequestTimeout);
            let sentence = "the request's headers did not arrive within --header-timeout";
            Box::pin(answer_and_close(&wire, &Refusal::new(Code::RequestTimeout, sentence))).await;
        }
        End::Finished(Err(_)) | End::Departed | End::Unused => {}
    }
}

/// The time between two requests.
struct Lull {
    after_requests: u64,
    since: Instant,
    head_began: Option<Instant>,
    /// The last response was still being written when this was last looked at.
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
        let end = if lull.head_began.is_some() { End::SlowHeaders } else { End::Unused };
        poll_lull(worker, alarm, cx, lull.since, lull.head_began).map(|()| end)
    }
}

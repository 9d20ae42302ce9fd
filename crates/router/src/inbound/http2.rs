//! An HTTP/2 connection from a caller.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::{Caller, DRAIN_LULL, linger};
use crate::net::{Alarm, STREAM_WINDOW, Wire};
use crate::proxy::{self, Code, Refusal};
use crate::worker::{OnThisThread, Worker};

/// This many uploads can stall before they hold up the others on their connection.
const STALLED_STREAMS: u32 = 64;

pub async fn serve(worker: &Rc<Worker>, wire: Rc<Wire>, address: SocketAddr, mut alarm: Alarm) {
    let (timeouts, limits) = (&worker.shared.timeouts, &worker.shared.limits);
    let caller = Caller::new(address, None);
    let service = service_fn(|request: http::Request<_>| {
        let refusal = (request.headers().len() > limits.header_fields.into()).then(|| {
            let sentence = format!("the request has more than {} header fields", limits.header_fields);
            Refusal::new(Code::HeadersTooLarge, sentence)
        });
        proxy::handle(worker.clone(), caller.begin_request(), request, refusal)
    });
    let mut connection = pin!(
        http2::Builder::new(OnThisThread)
            .max_concurrent_streams(limits.streams)
            .max_header_list_size(limits.header_bytes)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(STREAM_WINDOW * STALLED_STREAMS)
            .max_send_buf_size(STREAM_WINDOW as usize)
            .serve_connection(TokioIo::new(wire.io()), service)
    );

    let (mut lull, mut closing) = (None, false);
    let failed = poll_fn(|cx| {
        loop {
            if let Poll::Ready(outcome) = connection.as_mut().poll(cx) {
                return Poll::Ready(outcome.is_err());
            }
            // A caller that ignores the GOAWAY is not waited for long.
            let patience = if closing { DRAIN_LULL.max(timeouts.header) } else { timeouts.idle };
            lull.take_if(|(requests, _)| {
                caller.is_busy() || *requests != caller.requests() || wire.take_wrote()
            });
            let is_over = !caller.is_busy() && {
                let (_, since) = *lull.get_or_insert_with(|| (caller.requests(), Instant::now()));
                alarm.poll_until(cx, since + patience).is_ready()
            };
            match (closing, is_over) {
                (true, true) => return Poll::Ready(false),
                (false, _) if is_over || worker.is_draining() => {
                    (lull, closing) = (None, true);
                    connection.as_mut().graceful_shutdown();
                }
                _ => return Poll::Pending,
            }
        }
    });
    let failed = failed.await;
    caller.closed.set(true);
    if failed {
        linger(&wire).await;
    }
}

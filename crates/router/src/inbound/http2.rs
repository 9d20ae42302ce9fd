//! An HTTP/2 connection from a caller. Each of its streams is a task.

use std::cell::Cell;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::task::{Poll, Waker};

use bytes::Bytes;
use h2::RecvStream;
use h2::server::{Builder, SendResponse};
use http::Request;
use tokio::task::spawn_local;
use tokio::time::{Instant, timeout};

use super::close::linger;
use super::http2_caller::{Http2Caller, request_head};
use super::worker::{DRAIN_LULL, Worker};
use crate::net::{Alarm, SharedSocket, Socket};
use crate::proxy::{self, CallerAddress};
use crate::transport::STREAM_WINDOW;

/// This many uploads can stall before they hold up the others on their connection.
const STALLED_STREAMS: u32 = 64;

/// A caller that makes the router reset this many streams for errors loses its connection.
const MOST_STREAM_ERRORS: usize = 1024;

/// What the streams share.
struct Connection {
    worker: Rc<Worker>,
    address: CallerAddress,
    open_streams: Cell<usize>,
    task: Waker,
}

pub async fn serve(worker: &Rc<Worker>, socket: Socket, address: SocketAddr, alarm: &mut Alarm) {
    let socket = SharedSocket::new(socket);
    let task = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
    let (address, open_streams) = (CallerAddress::new(address), Cell::new(0));
    let connection = Rc::new(Connection { worker: worker.clone(), address, open_streams, task });
    if run(&connection, &socket, alarm).await.is_err()
        && let Some(mut socket) = socket.into_inner()
    {
        linger(&mut socket).await;
    }
}

async fn run(connection: &Rc<Connection>, socket: &SharedSocket, alarm: &mut Alarm) -> Result<(), h2::Error> {
    let worker = &connection.worker;
    let (timeouts, limits) = (&worker.shared().timeouts, &worker.shared().limits);
    let handshake = Builder::new()
        .max_concurrent_streams(limits.streams)
        .max_local_error_reset_streams(Some(MOST_STREAM_ERRORS))
        .max_header_list_size(limits.header_bytes)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * STALLED_STREAMS)
        .max_send_buffer_size(STREAM_WINDOW as usize)
        .handshake(socket.clone());
    let Ok(streams) = timeout(timeouts.header, handshake).await else { return Ok(()) };
    let mut streams = streams?;

    let (mut lull, mut closing) = (None, false);
    poll_fn(|cx| {
        loop {
            while let Poll::Ready(accepted) = streams.poll_accept(cx) {
                let Some((request, respond)) = accepted.transpose()? else { return Poll::Ready(Ok(())) };
                lull = None;
                spawn_stream(connection.clone(), request, respond);
            }
            // A caller that ignores the GOAWAY is not waited for long.
            let patience = if closing { DRAIN_LULL.max(timeouts.header) } else { timeouts.idle };
            let sent = socket.get().sent();
            lull.take_if(|(sent_then, _)| *sent_then != sent);
            let is_over = connection.open_streams.get() == 0 && {
                let (_, since) = *lull.get_or_insert_with(|| (sent, Instant::now()));
                alarm.poll_until(cx, since + patience).is_ready()
            };
            match (closing, is_over) {
                (true, true) => return Poll::Ready(Ok(())),
                (false, _) if is_over || worker.is_draining() => {
                    (lull, closing) = (None, true);
                    streams.graceful_shutdown();
                }
                _ => return Poll::Pending,
            }
        }
    })
    .await
}

fn spawn_stream(connection: Rc<Connection>, request: Request<RecvStream>, respond: SendResponse<Bytes>) {
    let (head, checked, body) = request_head(request, connection.worker.shared().limits.header_fields);
    connection.open_streams.update(|count| count + 1);
    // Boxed, because spawning copies a task several times.
    spawn_local(Box::pin(async move {
        let (worker, mut alarm) = (&connection.worker, Alarm::default());
        let mut caller = Http2Caller::new(&connection.address, &head, body, respond);
        match checked {
            Ok(()) => proxy::handle(&worker.proxy, &mut caller, &mut alarm, head).await,
            Err(refusal) => {
                worker.shared().stats.errors.add(refusal.code);
                proxy::refuse(&mut caller, refusal, Some(&head));
            }
        }
        caller.finish().await;
        connection.open_streams.update(|count| count - 1);
        if connection.open_streams.get() == 0 {
            connection.task.wake_by_ref();
        }
    }));
}

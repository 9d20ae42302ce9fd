//! An HTTP/2 connection to a member.

use std::cell::Cell;
use std::error::Error;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::dial::dial;
use super::{Failure, Lease, Pool, Reply};
use crate::net::{Alarm, STREAM_WINDOW, Wire};
use crate::peer::Health;
use crate::proxy::{Attempt, UploadBody};
use crate::worker::{OnThisThread, Worker};

/// The least that RFC 9113 recommends a server to allow. More requests get another connection.
const MOST_STREAMS: usize = 100;

/// The pool holds one reference, and each open stream another.
pub struct Channel {
    sender: SendRequest<UploadBody>,
    /// Lowered if the member says so.
    most_streams: Rc<Cell<usize>>,
    expires: Cell<Instant>,
}

pub async fn send(worker: &Worker, pool: &Pool, attempt: &mut Attempt<'_>) -> Result<Reply, Failure> {
    let (channel, reused) = match pool.channel() {
        Some(channel) => (channel, true),
        None => {
            let opened = open_once(worker, pool).await?;
            attempt.began = Instant::now();
            (opened, false)
        }
    };
    channel.expires.set(attempt.began + worker.shared.timeouts.member_idle);
    let mut response = pin!(channel.sender.clone().try_send_request(attempt.request(None)));
    let mut alarm = Alarm::default();
    let outcome = poll_fn(|cx| match response.as_mut().poll(cx) {
        Poll::Ready(response) => Poll::Ready(Ok(response)),
        Poll::Pending => attempt.poll_patience(cx, &mut alarm).map(Err),
    });
    match outcome.await.map_err(Failure::GaveUp)? {
        Ok(response) => {
            attempt.answered = Instant::now();
            Ok(Reply { response, lease: Lease::Http2 { _channel: channel }, has_two_lengths: false })
        }
        Err(mut failed) => {
            let unsent = failed.take_message().is_some();
            let error = failed.into_error();
            let cause = error.source().and_then(|cause| cause.downcast_ref::<h2::Error>());
            let concerns_only_stream = cause.is_some_and(h2::Error::is_reset);
            if !concerns_only_stream {
                pool.remove_channel(&channel);
            }
            let maybe_seen = !unsent && !cause.is_some_and(is_unprocessed);
            Err(Failure::broken(&error, maybe_seen, reused && !concerns_only_stream))
        }
    }
}

/// The two ways in which a member promises that it did nothing with a request (RFC 9113, section 8.7).
fn is_unprocessed(error: &h2::Error) -> bool {
    let promise = if error.is_go_away() { h2::Reason::NO_ERROR } else { h2::Reason::REFUSED_STREAM };
    error.is_remote() && error.reason() == Some(promise)
}

async fn open_once(worker: &Worker, pool: &Pool) -> Result<Rc<Channel>, Failure> {
    let health_before = pool.peer.health();
    let _turn = pool.dialling.lock().await;
    if let Some(channel) = pool.channel() {
        return Ok(channel);
    }
    if (health_before, pool.peer.health()) == (Health::Reachable, Health::Silent) {
        return Err(Failure::Unreachable {
            health: Health::Silent,
            cause: "no answer to another request".into(),
        });
    }
    let wire = Wire::new(dial(&worker.shared, &pool.peer.address, true).await?);
    let handshake = Builder::new(OnThisThread)
        .max_header_list_size(worker.shared.limits.header_bytes)
        .initial_stream_window_size(STREAM_WINDOW)
        // Large enough that slow readers can never hold up the other streams.
        .initial_connection_window_size(STREAM_WINDOW * MOST_STREAMS as u32)
        .max_send_buf_size(STREAM_WINDOW as usize)
        .handshake(TokioIo::new(wire.io()));
    let (sender, connection) = handshake.await.map_err(|error| Failure::broken(&error, false, false))?;
    let most_streams = Rc::new(Cell::new(MOST_STREAMS));
    let channel =
        Rc::new(Channel { sender, most_streams: most_streams.clone(), expires: Cell::new(Instant::now()) });
    tokio::task::spawn_local(async move {
        let mut connection = pin!(connection);
        poll_fn(|cx| {
            most_streams.set(connection.current_max_send_streams().clamp(1, MOST_STREAMS));
            connection.as_mut().poll(cx).map(drop)
        })
        .await;
    });
    pool.add_channel(&channel);
    Ok(channel)
}

impl Channel {
    pub(super) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    pub(super) fn has_room(self: &Rc<Self>) -> bool {
        Rc::strong_count(self) <= self.most_streams.get()
    }

    pub(super) fn is_worth_keeping(self: &Rc<Self>, now: Instant) -> bool {
        !self.is_closed() && (Rc::strong_count(self) > 1 || self.expires.get() > now)
    }
}

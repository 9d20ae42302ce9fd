//! An HTTP/2 connection to a member.

use std::cell::{Cell, RefCell};
use std::error::Error;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use hyper::client::conn::http2::{Builder, Connection, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::time::{Instant, sleep, timeout};

use super::dial::{dial, silent};
use super::{Failure, Lease, Pool, Reply};
use crate::net::{Alarm, STREAM_WINDOW, Wire, WireIo};
use crate::peer::Health;
use crate::proxy::{Attempt, UploadBody};
use crate::worker::{OnThisThread, Worker};

/// The least that RFC 9113 recommends a server to allow. More requests get another connection.
const MOST_STREAMS: usize = 100;

/// hyper gives no signal when a member's settings have come, so a new connection is looked at this often.
const SETTINGS_CHECK: Duration = Duration::from_millis(1);

type Http2Connection = Connection<TokioIo<WireIo>, UploadBody, OnThisThread>;

/// The pool holds one reference, and each open stream another.
pub struct Channel {
    sender: SendRequest<UploadBody>,
    /// Shared with the task that polls it, since only it knows the member's limit on streams.
    connection: Rc<RefCell<Option<Http2Connection>>>,
    wire: Rc<Wire>,
    expires: Cell<Instant>,
}

pub async fn send(worker: &Worker, pool: &Pool, attempt: &mut Attempt<'_>) -> Result<Reply, Failure> {
    let timeouts = &worker.shared.timeouts;
    let (channel, reused) = match pool.channel() {
        Some(channel) => (channel, true),
        None => {
            let opened = open_once(worker, pool).await?;
            attempt.began = Instant::now();
            (opened, false)
        }
    };
    channel.expires.set(attempt.began + timeouts.member_idle);
    if channel.streams() <= 1 {
        channel.wire.apply_ack_timeout(timeouts.ack);
    }
    let mut response = pin!(channel.sender.clone().try_send_request(attempt.request(None)));
    let mut alarm = Alarm::default();
    let outcome = poll_fn(|cx| match response.as_mut().poll(cx) {
        Poll::Ready(response) => Poll::Ready(Ok(response)),
        Poll::Pending => attempt.poll_patience(cx, &mut alarm).map(Err),
    });
    match outcome.await {
        Ok(Ok(response)) => {
            attempt.answered = Instant::now();
            Ok(Reply { response, lease: Lease::Http2 { _channel: channel }, has_two_lengths: false })
        }
        Ok(Err(mut failed)) => {
            let unsent = failed.take_message().is_some();
            let error = failed.into_error();
            let cause = error.source().and_then(|cause| cause.downcast_ref::<h2::Error>());
            let concerns_only_stream = cause.is_some_and(h2::Error::is_reset);
            if !concerns_only_stream {
                pool.remove_channel(&channel);
            }
            if unsent || cause.is_some_and(is_unprocessed) {
                return Err(Failure::Unprocessed);
            }
            Err(Failure::broken(&error, true, reused && !concerns_only_stream))
        }
        Err(refusal) => {
            // With no ack timeout, this may be the only sign that the connection is dead.
            if !channel.wire.has_ack_timeout() {
                pool.remove_channel(&channel);
            }
            Err(Failure::GaveUp(refusal))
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
        .initial_max_send_streams(0)
        .max_header_list_size(worker.shared.limits.header_bytes)
        .initial_stream_window_size(STREAM_WINDOW)
        // Large enough that slow readers can never hold up the other streams.
        .initial_connection_window_size(STREAM_WINDOW * MOST_STREAMS as u32)
        .max_send_buf_size(STREAM_WINDOW as usize)
        .handshake(TokioIo::new(wire.io()));
    let (sender, connection) = handshake.await.map_err(|error| Failure::broken(&error, false, false))?;
    let connection = Rc::new(RefCell::new(Some(connection)));
    let polled = connection.clone();
    tokio::task::spawn_local(poll_fn(move |cx| {
        // Dropping it is what closes the sender.
        let ended = polled.borrow_mut().take_if(|connection| Pin::new(connection).poll(cx).is_ready());
        ended.map_or(Poll::Pending, |_| Poll::Ready(()))
    }));
    let channel = Rc::new(Channel { sender, connection, wire, expires: Cell::new(Instant::now()) });
    let settled = async {
        while channel.most_streams() == 0 && !channel.is_closed() {
            sleep(SETTINGS_CHECK).await;
        }
    };
    timeout(worker.shared.timeouts.connect, settled).await.map_err(silent)?;
    if channel.most_streams() == 0 {
        let cause = "it closed the connection instead of speaking HTTP/2".into();
        return Err(Failure::Broken { maybe_seen: false, reused: false, silent: false, cause });
    }
    pool.add_channel(&channel);
    Ok(channel)
}

impl Channel {
    fn streams(self: &Rc<Self>) -> usize {
        Rc::strong_count(self) - 1
    }

    fn most_streams(&self) -> usize {
        self.connection.borrow().as_ref().map_or(0, Connection::current_max_send_streams).min(MOST_STREAMS)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    pub(super) fn has_room(self: &Rc<Self>) -> bool {
        self.streams() < self.most_streams()
    }

    pub(super) fn is_worth_keeping(self: &Rc<Self>, now: Instant) -> bool {
        !self.is_closed() && (self.streams() > 0 || self.expires.get() > now)
    }
}

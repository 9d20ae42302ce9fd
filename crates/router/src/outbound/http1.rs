//! An HTTP/1.1 connection to a member.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use http::{HeaderMap, HeaderName};
use hyper::body::Body;
use hyper::client::conn::http1::{Builder, Connection, SendRequest};
use hyper_util::rt::TokioIo;
use socket2::SockRef;
use tokio::time::{Instant, timeout};

use super::dial::dial;
use super::relay::Relay;
use super::{Failure, Lease, Pool, Reply};
use crate::inbound::Caller;
use crate::net::{self, Alarm, Wire, WireIo};
use crate::proxy::{Attempt, UploadBody};
use crate::worker::Worker;

/// After this many rounds with no result, other tasks get a turn.
const ROUNDS: usize = 8;

const ORPHAN_CHECK: Duration = Duration::from_secs(2);

pub struct Link {
    sender: SendRequest<UploadBody>,
    /// `None` once it has ended.
    connection: Option<Connection<TokioIo<WireIo>, UploadBody>>,
    wire: Rc<Wire>,
    relay: Arc<Relay>,
    waker: Waker,
    alarm: Alarm,
    /// A request that is still open then has been acknowledged, and needs no ack timeout any more.
    acknowledged_by: Instant,
    pub(super) expires: Instant,
}

pub async fn send(worker: &Worker, pool: &Pool, attempt: &mut Attempt<'_>) -> Result<Reply, Failure> {
    let timeouts = &worker.shared.timeouts;
    let (mut link, reused) = match pool.take(attempt.began, !attempt.call.is_idempotent()) {
        Some(link) => (link, true),
        None => {
            let link = Box::pin(Link::open(worker, &pool.peer.address)).await?;
            attempt.began = Instant::now();
            (link, false)
        }
    };

    let wire = link.wire.clone();
    let request = attempt.request(Some(&wire));
    wire.take_wrote();
    wire.forgive_reset(attempt.call.upload.is_some());
    wire.apply_ack_timeout(timeouts.ack);
    link.acknowledged_by = attempt.began + timeouts.ack + Duration::from_secs(1);
    wire.record().start_response();
    link.relay.drive();
    let mut response = pin!(link.sender.send_request(request));
    link.poll_connection();

    let outcome = poll_fn(|cx| {
        link.advance();
        link.drive(cx, |cx, alarm| {
            for (status, headers) in std::iter::from_fn(|| wire.record().take_interim()) {
                attempt.pass_on_interim(status, headers);
            }
            if let Poll::Ready(response) = response.as_mut().poll(cx) {
                return Poll::Ready(Ok(response));
            }
            attempt.poll_patience(cx, alarm).map(Err)
        })
    });
    let response = outcome.await.map_err(Failure::GaveUp)?;
    let response = response.map_err(|error| {
        wire.discard_unsent();
        Failure::broken(&error, wire.take_wrote(), reused)
    })?;

    attempt.answered = Instant::now();
    link.expires = attempt.answered + idle_allowance(response.headers(), timeouts.member_idle);
    let has_two_lengths = response.body().size_hint().exact().is_none() && wire.record().has_content_length();
    wire.record().stop();
    let goes_on_uploading = attempt.settle_upload(response.status(), wire.is_mid_write());
    let lease = if goes_on_uploading {
        // The upload has to go on even while nobody reads the response.
        wire.lift_ack_timeout();
        tokio::task::spawn_local(link.finish(attempt.call.caller.connection()));
        Lease::None
    } else {
        Lease::Http1(link)
    };
    Ok(Reply { response, lease, has_two_lengths })
}

/// Stops using a connection before a member that announced `Keep-Alive: timeout=N` would close it.
fn idle_allowance(headers: &HeaderMap, most: Duration) -> Duration {
    let announced = headers.get(const { HeaderName::from_static("keep-alive") }).and_then(|value| {
        let mut parameters = value.to_str().ok()?.split(',');
        parameters.find_map(|parameter| parameter.trim().strip_prefix("timeout=")?.parse::<u32>().ok())
    });
    announced.map_or(most, |seconds| most.min(Duration::from_secs(seconds.into()) * 3 / 4))
}

impl Link {
    async fn open(worker: &Worker, address: &str) -> Result<Box<Self>, Failure> {
        let limits = &worker.shared.limits;
        let wire = Wire::new(dial(&worker.shared, address, false).await?);
        let handshake = Builder::new()
            .writev(true)
            .max_headers(limits.header_fields.into())
            .max_header_size(limits.header_bytes as usize)
            .max_buf_size(net::buffer_size(limits))
            .allow_spaces_after_header_name_in_responses(true)
            .handshake(TokioIo::new(wire.io()));
        let (sender, connection) = handshake.await.map_err(|error| Failure::broken(&error, false, false))?;
        let relay = Relay::new(worker.idle_event.clone());
        Ok(Box::new(Self {
            sender,
            connection: Some(connection),
            wire,
            waker: Waker::from(relay.clone()),
            relay,
            alarm: Alarm::default(),
            acknowledged_by: Instant::now(),
            expires: Instant::now(),
        }))
    }

    /// Works the connection until `check` is ready or there is nothing more to do.
    pub fn drive<T>(
        &mut self,
        task: &mut Context<'_>,
        mut check: impl FnMut(&mut Context<'_>, &mut Alarm) -> Poll<T>,
    ) -> Poll<T> {
        for _ in 0..ROUNDS {
            self.relay.drive();
            if let Poll::Ready(result) = check(&mut Context::from_waker(&self.waker), &mut self.alarm) {
                return Poll::Ready(result);
            }
            if self.advance() {
                continue;
            }
            let cx = &mut Context::from_waker(&self.waker);
            if self.wire.has_ack_timeout() && self.alarm.poll_until(cx, self.acknowledged_by).is_ready() {
                self.wire.lift_ack_timeout();
                continue;
            }
            if self.relay.park(task.waker()) {
                return Poll::Pending;
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }

    /// Polls the connection if anything has signalled it.
    fn advance(&mut self) -> bool {
        self.relay.drive();
        let signalled = self.relay.take_signal();
        if signalled {
            self.poll_connection();
        }
        signalled
    }

    fn poll_connection(&mut self) {
        self.relay.take_signal();
        let mut cx = Context::from_waker(&self.waker);
        // Its errors reach the request through the response or its body.
        if let Some(ended) =
            self.connection.take_if(|connection| connection.poll_without_shutdown(&mut cx).is_ready())
        {
            self.wire.unread(ended.into_parts().read_buf);
        }
    }

    /// Works the connection until its exchange is over, or until the caller has gone and left it stuck.
    async fn finish(self: Box<Self>, caller: Rc<Caller>) {
        let Self { sender, connection: Some(mut connection), wire, .. } = *self else { return };
        wire.bypass_outbox();
        let mut over = poll_fn(|cx| match connection.poll_without_shutdown(cx) {
            Poll::Pending if !sender.is_ready() => Poll::Pending,
            _ => Poll::Ready(()),
        });
        loop {
            let was_closed = caller.closed.get();
            if timeout(ORPHAN_CHECK, &mut over).await.is_ok() || was_closed {
                return;
            }
        }
    }

    /// The connection underneath, after a 101 response.
    pub fn into_wire(mut self: Box<Self>) -> Rc<Wire> {
        if let Some(connection) = self.connection.take() {
            self.wire.unread(connection.into_parts().read_buf);
        }
        self.wire.lift_ack_timeout();
        self.wire.forgive_reset(false);
        self.wire
    }

    pub(super) fn is_reusable(&mut self) -> bool {
        self.relay.drive();
        let is_readable =
            self.wire.socket().poll_read_ready(&mut Context::from_waker(&self.waker)).is_ready();
        if is_readable || !self.sender.is_ready() {
            self.poll_connection();
        }
        self.connection.is_some() && self.sender.is_ready() && !self.wire.is_mid_write()
    }

    /// Asks the kernel, which may know of a close that the runtime has not yet been told of.
    pub(super) fn is_quiet(&self) -> bool {
        let peeked = SockRef::from(&*self.wire.socket()).peek(&mut [MaybeUninit::uninit()]);
        peeked.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    }

    pub(super) fn rest(&self) {
        self.relay.rest();
    }
}

//! An HTTP/2 connection to a member, and one request's stream on it.

use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::net::SocketAddr;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use h2::client::{Builder, ResponseFuture, SendRequest};
use http::uri::{Authority, Parts, PathAndQuery, Scheme};
use http::{Method, Request, Uri, Version};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::dial::Dialer;
use super::endpoint::Endpoint;
use super::ping::Liveness;
use crate::error::with_causes;
use crate::http1::{Name, RequestHead, ResponseHead, content_length};
use crate::net::{self, SharedSocket};
use crate::route::Failure;
use crate::transport::{Http2Sink, Http2Source, STREAM_WINDOW, fields_of, header_map, set_framing};

/// The least that RFC 9113 recommends a server to allow. More requests get another connection.
const MOST_STREAMS: usize = 100;

/// The pool holds one reference, and each open stream another. It closes when the last is dropped.
pub(super) struct Http2Connection {
    sender: SendRequest<Bytes>,
    liveness: Rc<Liveness>,
    pub address: SocketAddr,
    /// `None` until its first request.
    expires: Cell<Option<Instant>>,
}

impl Http2Connection {
    pub async fn open(dialer: &Dialer, endpoint: &Endpoint) -> Result<Rc<Self>, Failure> {
        let (socket, address) = dialer.dial(endpoint, true).await?;
        let liveness = Rc::new(Liveness::new(SharedSocket::new(socket)));
        let handshake = Builder::new()
            .enable_push(false)
            .initial_max_send_streams(0)
            .max_header_list_size(dialer.head_limits.bytes)
            .initial_window_size(STREAM_WINDOW)
            // Large enough that slow readers can never hold up the other streams.
            .initial_connection_window_size(STREAM_WINDOW * MOST_STREAMS as u32)
            .max_send_buffer_size(STREAM_WINDOW as usize)
            .handshake(liveness.socket.clone());
        let (sender, mut connection) = handshake.await.map_err(|error| broken(&error, false, false))?;

        let (has_settings, settings) = oneshot::channel();
        let (pings, watched) = (connection.ping_pong(), liveness.clone());
        let (retire_after, close_after) = (dialer.timeouts.ack, dialer.timeouts.response);
        tokio::task::spawn_local(async move {
            let mut has_settings = Some(has_settings);
            let running = poll_fn(|cx| {
                let ended = Pin::new(&mut connection).poll(cx);
                has_settings
                    .take_if(|_| connection.max_concurrent_send_streams() > 0)
                    .map(|tell| tell.send(()));
                ended
            });
            let dead = async {
                match pings {
                    Some(pings) => watched.watch(pings, address, retire_after, close_after).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                _ = running => {}
                () = dead => {}
            }
            watched.is_retired.set(true);
        });
        dialer.while_alive(endpoint, settings).await?.map_err(|_| {
            let problem = "gave no response: it closed the connection instead of speaking HTTP/2".into();
            Failure::Broken { maybe_seen: false, reused: false, silent: false, problem }
        })?;
        Ok(Rc::new(Self { sender, liveness, address, expires: Cell::new(None) }))
    }

    fn streams(self: &Rc<Self>) -> usize {
        Rc::strong_count(self) - 1
    }

    /// False after a GOAWAY too.
    pub fn takes_requests(&self) -> bool {
        let state = self.sender.clone().poll_ready(&mut Context::from_waker(Waker::noop()));
        !self.liveness.is_retired.get() && !matches!(state, Poll::Ready(Err(_)))
    }

    pub fn has_room(self: &Rc<Self>) -> bool {
        self.streams() < self.sender.current_max_send_streams().min(MOST_STREAMS)
    }

    pub fn is_worth_keeping(self: &Rc<Self>, now: Instant) -> bool {
        self.takes_requests() && (self.streams() > 0 || self.expires.get().is_some_and(|at| at > now))
    }
}

pub struct Http2Stream {
    response: ResponseFuture,
    pub(super) sink: Http2Sink,
    /// `None` until the response begins.
    pub(super) source: Option<Http2Source>,
    connection: Rc<Http2Connection>,
    reused: bool,
    asks_head: bool,
    received_before: u64,
}

impl Http2Stream {
    pub(super) fn open(
        connection: Rc<Http2Connection>,
        head: &RequestHead,
        dialer: &Dialer,
        endpoint: &Endpoint,
        now: Instant,
    ) -> Result<Box<Self>, Failure> {
        let reused = connection.expires.replace(Some(now + dialer.timeouts.member_idle)).is_some();
        let liveness = &connection.liveness;
        if connection.streams() <= 1 {
            liveness.socket.get().apply_ack_timeout(dialer.timeouts.ack);
        }
        let mut request = Request::new(());
        *request.method_mut() = head.method.clone();
        *request.uri_mut() = url(head, dialer, endpoint).ok_or(Failure::Unsendable)?;
        *request.version_mut() = Version::HTTP_2;
        *request.headers_mut() = header_map(&head.fields, Name::Host);
        set_framing(request.headers_mut(), head.length);
        let (response, stream) =
            connection.sender.clone().send_request(request, !head.has_body).map_err(|_| {
                liveness.is_retired.set(true);
                Failure::Unprocessed
            })?;
        liveness.note_request(now);
        Ok(Box::new(Self {
            response,
            sink: Http2Sink::new(stream, head.has_body),
            source: None,
            reused,
            asks_head: head.method == Method::HEAD,
            received_before: liveness.received(),
            connection,
        }))
    }

    pub(super) fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<Result<ResponseHead, Failure>> {
        if let Some(interim) = ready!(self.response.poll_informational(cx)) {
            let interim = interim.map_err(|error| self.failure(&error))?;
            return Poll::Ready(Ok(ResponseHead::new(interim.status(), fields_of(interim.headers(), 0))));
        }
        let response = ready!(Pin::new(&mut self.response).poll(cx)).map_err(|error| self.failure(&error))?;
        self.connection.liveness.note_response();
        let (parts, body) = response.into_parts();
        let mut head = ResponseHead::new(parts.status, fields_of(&parts.headers, 0));
        let length = content_length(&head.fields)
            .map_err(|error| Failure::Malformed { problem: format!("sent a response that {error}") })?;
        head.length = length.filter(|_| !head.forbids_length());
        head.has_body = !body.is_end_stream() && !head.forbids_body(self.asks_head);
        self.source = Some(Http2Source::new(body));
        Poll::Ready(Ok(head))
    }

    /// A connection on which nothing at all has come in the whole response timeout is not used again.
    pub(super) fn time_out(&self) {
        let liveness = &self.connection.liveness;
        if liveness.received() == self.received_before {
            liveness.is_retired.set(true);
        }
    }

    fn failure(&self, error: &h2::Error) -> Failure {
        let concerns_only_stream = error.is_reset();
        if !concerns_only_stream {
            self.connection.liveness.is_retired.set(true);
        }
        // The two ways in which a member promises that it did nothing (RFC 9113, section 8.7). A GOAWAY reaches
        // only the streams after the last one that it names.
        if error.is_remote() && (error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM)) {
            return Failure::Unprocessed;
        }
        if concerns_only_stream {
            // A reset of the router's own is for a response that breaks the protocol.
            let is_internal_error = !error.is_remote() || error.reason() == Some(h2::Reason::INTERNAL_ERROR);
            return Failure::Reset { is_internal_error, problem: format!("gave no response: {error}") };
        }
        broken(error, true, self.reused)
    }
}

fn broken(error: &h2::Error, maybe_seen: bool, reused: bool) -> Failure {
    let silent = error.get_io().is_some_and(net::is_silence);
    Failure::Broken {
        maybe_seen,
        reused,
        silent,
        problem: format!("gave no response: {}", with_causes(error)),
    }
}

fn url(head: &RequestHead, dialer: &Dialer, endpoint: &Endpoint) -> Option<Uri> {
    /// What an HTTP/1 caller may send as it is, and the `http` crate refuses. It also refuses what is not UTF-8.
    const REFUSED: &AsciiSet = &CONTROLS.add(b'"').add(b'<').add(b'>').add(b'`');
    let asked_for = head.fields.get(Name::Host).and_then(|host| Authority::try_from(host).ok());
    let escaped = |_| PathAndQuery::try_from(percent_encode(head.target(), REFUSED).to_string());
    let mut parts = Parts::default();
    parts.scheme =
        Some(if dialer.tls.to_members() && !endpoint.is_plain { Scheme::HTTPS } else { Scheme::HTTP });
    parts.authority = asked_for.or_else(|| endpoint.address.parse().ok());
    parts.path_and_query = Some(PathAndQuery::try_from(head.target()).or_else(escaped).ok()?);
    Uri::from_parts(parts).ok()
}

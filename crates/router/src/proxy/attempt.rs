//! One try at one member: what to send it, and how long to wait for it.

use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use http::{HeaderMap, Request, Response, StatusCode, Version};
use hyper::body::{Body, Incoming};
use tokio::time::Instant;

use super::choose::Choice;
use super::{Call, Code, KeyMoved, Refusal, UploadBody, fields, key_moved, outgoing};
use crate::net::{Alarm, Wire};
use crate::peer::Peer;
use crate::shared::Shared;
use crate::table::{Slot, Table};

/// Not every member answers `Expect: 100-continue`. After this long the body is sent anyway, as curl does.
const CONTINUE_PATIENCE: Duration = Duration::from_secs(1);

const UPLOAD_CHECK: Duration = Duration::from_secs(1);

pub struct Attempt<'a> {
    pub call: &'a Call,
    /// When the request could first go out.
    pub began: Instant,
    /// When the response's head came.
    pub answered: Instant,
    pub(super) shared: &'a Arc<Shared>,
    pub(super) slot: &'a Arc<Slot>,
    pub(super) table: &'a Table,
    pub(super) key: &'a [u8],
    pub(super) replica: Option<usize>,
    pub(super) choice: &'a Choice,
    key_moved: Option<KeyMoved>,
}

impl<'a> Attempt<'a> {
    #[expect(
        clippy::too_many_arguments,
        reason = "each is a different type, borrowed from a different owner"
    )]
    pub(super) fn new(
        shared: &'a Arc<Shared>,
        slot: &'a Arc<Slot>,
        table: &'a Table,
        call: &'a Call,
        key: &'a [u8],
        replica: Option<usize>,
        choice: &'a Choice,
        began: Instant,
    ) -> Self {
        Self { call, began, answered: began, shared, slot, table, key, replica, choice, key_moved: None }
    }

    pub(super) fn peer(&self) -> &'a Arc<Peer> {
        self.choice.in_flight.peer()
    }

    /// An upgrade exists only in HTTP/1.1.
    pub fn wants_http2(&self) -> bool {
        (self.peer().http2 || self.call.facts.grpc) && !self.call.facts.upgrade
    }

    /// The request for an HTTP/1.1 connection `http1`, or else for HTTP/2.
    pub fn request(&self, http1: Option<&Rc<Wire>>) -> Request<UploadBody> {
        let body = match &self.call.upload {
            Some(upload) => upload.start(http1, http1.is_some() && self.call.facts.expects_continue),
            None => UploadBody::empty(),
        };
        match http1 {
            Some(wire) => outgoing::http1(self, body, wire),
            None => outgoing::http2(self, body),
        }
    }

    /// Whether the upload continues now that an HTTP/1.1 member has answered with `status`.
    pub fn settle_upload(&self, status: StatusCode, is_unflushed: bool) -> bool {
        let Some(upload) = &self.call.upload else { return false };
        if upload.is_held() && !status.is_success() {
            // The member has turned the body down before the caller sent it.
            self.call.caller.answered_early.set(true);
            return false;
        }
        upload.release();
        status != StatusCode::SWITCHING_PROTOCOLS && (is_unflushed || !upload.is_sent())
    }

    pub fn pass_on_interim(&self, status: StatusCode, mut headers: HeaderMap) {
        if status == StatusCode::CONTINUE {
            // hyper sends the caller its own 100 once the body is asked for.
            return self.call.upload.iter().for_each(|upload| upload.release());
        }
        if let Some(wire) = &self.call.caller.http1
            && self.call.version == Version::HTTP_11
            && !wire.is_mid_write()
        {
            fields::remove_hop_by_hop(&mut headers);
            let start =
                format!("HTTP/1.1 {} {}", status.as_str(), status.canonical_reason().unwrap_or_default());
            wire.insert(&[&fields::as_http1(&start, &headers)[..], b"\r\n"].concat());
        }
    }

    /// Ready when the router should stop waiting for the response's head.
    pub fn poll_patience(&mut self, cx: &mut Context<'_>, alarm: &mut Alarm) -> Poll<Refusal> {
        let timeouts = &self.shared.timeouts;
        let mut since = self.began;
        if let Some(upload) = &self.call.upload {
            if upload.is_held() {
                ready!(alarm.poll_until(cx, since + CONTINUE_PATIENCE));
                upload.release();
            }
            since = since.max(upload.last_progress());
            if !upload.has_ended() {
                // A gRPC call that streams from the caller may have no response until it ends.
                if self.call.facts.grpc {
                    let mut key_moved = self.key_moved.take().unwrap_or_else(|| key_moved::watch(self));
                    if key_moved.as_mut().poll(cx).is_ready() {
                        return Poll::Ready(Refusal::key_moved());
                    }
                    self.key_moved = Some(key_moved);
                }
                if upload.is_waiting_for_caller() {
                    // Another task may be reading the upload, and would not say when the wait is over.
                    let (stalled, look_again) =
                        (since + timeouts.idle, Instant::now() + timeouts.response.min(UPLOAD_CHECK));
                    ready!(alarm.poll_until(cx, stalled.min(look_again)));
                    if Instant::now() < stalled {
                        cx.waker().wake_by_ref();
                        return Poll::Pending;
                    }
                    let sentence = "the request's body stalled for --idle-timeout";
                    return Poll::Ready(Refusal::new(Code::RequestTimeout, sentence));
                }
            }
        }
        ready!(alarm.poll_until(cx, since + timeouts.response));
        let predicate = format_args!("gave no response within --response-timeout ({:?})", timeouts.response);
        Poll::Ready(Refusal::about(Code::UpstreamTimeout, self.peer(), predicate))
    }

    /// Only what may never end by itself is ended when its key moves.
    pub(super) fn watch_for_move(&mut self, response: &Response<Incoming>) -> Option<KeyMoved> {
        let headers = response.headers();
        let is_stream = || {
            let is_events = headers
                .get(CONTENT_TYPE)
                .is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
            // Any other body without a length is cut only if asking again is safe and it is not a file.
            let is_repeatable = self.call.method.is_safe() && !headers.contains_key(CONTENT_DISPOSITION);
            self.call.facts.grpc || is_events || is_repeatable
        };
        let is_open_ended = response.status() == StatusCode::SWITCHING_PROTOCOLS
            || (response.body().size_hint().exact().is_none() && is_stream());
        is_open_ended.then(|| self.key_moved.take().unwrap_or_else(|| key_moved::watch(self)))
    }
}

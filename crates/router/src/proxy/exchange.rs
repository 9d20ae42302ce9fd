//! What the steps of one exchange share.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use http::StatusCode;
use tokio::time::Instant;

use super::answer::Cause;
use super::caller::Caller;
use super::upload::Upload;
use super::view::Proxy;
use crate::http1::{Fields, RequestHead, ResponseHead};
use crate::net::Alarm;
use crate::route::{Aim, Facts, KeyHash, Note, Reason, Refusal, Told, Wanted};

pub struct Exchange<'a, C> {
    pub proxy: &'a Proxy,
    pub caller: &'a mut C,
    pub alarm: &'a mut Alarm,
    pub facts: Facts,
    pub started: Instant,
    pub aim: Aim,
    /// Empty until it has been found, and if there is none.
    pub key: Vec<u8>,
    /// Stands for the key if there is none.
    pub keyless_hash: KeyHash,
    /// The [`key_epoch`](super::reasons::CountedRules::key_epoch) that the key was looked for in.
    pub key_epoch: u16,
    /// What decided the aim, once something has.
    pub reason: Option<Reason>,
    /// This router, as the first, wraps the session.
    pub has_sessions: bool,
    /// The client's address, if a key source needs it.
    pub client: Option<Box<IpAddr>>,
    /// In a member sidecar, what the router before it said.
    pub told: Option<Box<Told>>,
    pub replica: Option<usize>,
    pub upload: Upload<'a>,
    /// The caller has asked for a `100 Continue`, and has not had one.
    pub owes_continue: bool,
}

/// Why an exchange ends with no response from a member.
pub enum Stop {
    Refused(Box<Cause>),
    CallerGone,
}

impl From<Cause> for Stop {
    fn from(cause: Cause) -> Self {
        Self::Refused(Box::new(cause))
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Cause::from(refusal).into()
    }
}

impl<C> Exchange<'_, C> {
    #[inline]
    pub fn wanted(&self) -> Wanted<'_> {
        Wanted { aim: &self.aim, key: &self.key, replica: self.replica }
    }

    #[cold]
    pub fn key_hash(&self) -> KeyHash {
        if self.key.is_empty() { self.keyless_hash } else { KeyHash::of(&self.key) }
    }

    #[inline]
    pub fn note(&self) -> Option<&Note> {
        self.told.as_ref()?.note()
    }

    /// A router before this one gives up by itself, so its wait can only lengthen this router's. A forged note
    /// can then make no member look slow.
    #[inline]
    pub fn response_timeout(&self) -> Duration {
        let own = self.proxy.shared.timeouts.response;
        self.note().map_or(own, |note| note.wait.max(own))
    }

    /// When a hold under `onUnavailable: wait` ends. That is for the first router to say.
    pub fn hold_until(&self) -> Instant {
        self.started + self.note().map_or(self.proxy.shared.timeouts.wait, |note| note.hold)
    }
}

impl<'a, C: Caller> Exchange<'a, C> {
    #[inline]
    pub fn new(proxy: &'a Proxy, caller: &'a mut C, alarm: &'a mut Alarm, head: &RequestHead) -> Self {
        let (facts, started) = (Facts::of(head), Instant::now());
        let upload = Upload::new(&proxy.shared, head, started);
        let owes_continue = facts.expects_continue;
        Self {
            proxy,
            caller,
            alarm,
            facts,
            started,
            aim: Aim::Owner,
            key: Vec::new(),
            keyless_hash: KeyHash::default(),
            key_epoch: 0,
            reason: None,
            has_sessions: false,
            client: None,
            told: None,
            replica: None,
            upload,
            owes_continue,
        }
    }

    /// Whether the caller is holding its body back until it gets a `100 Continue`.
    #[inline]
    pub fn awaits_continue(&self) -> bool {
        self.owes_continue && !self.upload.has_begun
    }

    pub fn send_continue(&mut self) {
        if std::mem::take(&mut self.owes_continue) {
            self.caller.send_interim(&ResponseHead::new(StatusCode::CONTINUE, Fields::default()));
        }
    }

    pub async fn unless_caller_goes<T>(&mut self, wait: impl Future<Output = T>) -> Result<T, Stop> {
        let mut wait = pin!(wait);
        poll_fn(|cx| match wait.as_mut().poll(cx) {
            Poll::Ready(outcome) => Poll::Ready(Ok(outcome)),
            Poll::Pending => self.caller.poll_gone(cx, self.alarm).map(|()| Err(Stop::CallerGone)),
        })
        .await
    }
}

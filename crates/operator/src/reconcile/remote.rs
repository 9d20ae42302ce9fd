//! One object on the API server: what is known of it, and how the requests for it are going.

use std::mem::discriminant;
use std::time::{Duration, Instant};

use kube::Resource;
use ringward_kube::Backoff;

use super::input::{Now, TOLERATED_LAG};
use super::output::{Call, Output, Request};
use crate::api_error::ApiError;
use crate::problem::Problem;
use crate::retry::backoff;

/// An object without the operator's label is not watched, so it is read this often.
const POLL_EVERY: Duration = Duration::from_secs(3);

/// Allows one request at a time, and none while the wait after a failure lasts.
pub(super) struct Attempts {
    backoff: Backoff,
    under_way: Option<Sent>,
    retry_at: Option<Instant>,
    /// Since when requests have been failing, and why.
    failure: Option<(Instant, ApiError)>,
    /// The last write took too long, and the object has not been up to date since.
    slow: bool,
}

#[derive(Clone, Copy)]
enum Sent {
    Read,
    Write { at: Instant },
    Delete { at: Instant },
}

impl Sent {
    fn late_at(self) -> Option<Instant> {
        match self {
            Self::Read => None,
            Self::Write { at } | Self::Delete { at } => Some(at + TOLERATED_LAG),
        }
    }
}

impl Attempts {
    pub fn new(seed: u64) -> Self {
        Self {
            backoff: backoff().with_seed(seed),
            under_way: None,
            retry_at: None,
            failure: None,
            slow: false,
        }
    }

    pub fn may_send(&self, now: Now, out: &mut Output) -> bool {
        self.under_way.is_none() && self.retry_at.is_none_or(|at| out.is_due(at, now))
    }

    pub fn sent_write(&mut self, now: Now) {
        self.under_way = Some(Sent::Write { at: now.steady });
    }

    pub fn sent_read(&mut self) {
        self.under_way = Some(Sent::Read);
    }

    pub fn answered(&mut self, error: Option<&ApiError>, now: Now) {
        let late_at = self.under_way.take().and_then(Sent::late_at);
        match error {
            Some(error) => {
                self.retry_at = Some(now.steady + self.backoff.next_wait(error.retry_after()));
                let (_, cause) = self.failure.get_or_insert_with(|| (now.steady, error.clone()));
                // Causes that differ only in their details would rewrite the status at every try.
                if matches!(error, ApiError::Refused(_)) || discriminant(cause) != discriminant(error) {
                    *cause = error.clone();
                }
            }
            // A read that works says nothing about the write that needed it.
            None if late_at.is_none() => {}
            None => self.up_to_date(),
        }
        if let Some(late_at) = late_at {
            self.slow = now.steady >= late_at || (self.slow && error.is_some());
        }
    }

    /// Forgets all trouble, since nothing is left to write.
    pub fn up_to_date(&mut self) {
        self.backoff.reset();
        (self.failure, self.slow) = (None, false);
    }

    /// What keeps objects from being read, once that is worth telling.
    pub fn read_problem(&self, plural: &'static str, now: Now, out: &mut Output) -> Option<Problem> {
        let (since, error) = self.failure.as_ref()?;
        let why = match error {
            // Its message names the object, which differs from one try to the next.
            ApiError::Refused(_) => "the API server refused".to_owned(),
            _ if out.is_due(*since + TOLERATED_LAG, now) => error.to_string(),
            _ => return None,
        };
        Some(Problem::ReadFailed { plural, why })
    }

    /// What keeps the object from being written, once that is worth telling.
    fn problem(&self, kind: &str, now: Now, out: &mut Output) -> Option<Problem> {
        let kind = kind.to_owned();
        let slow = self.slow || self.under_way.and_then(Sent::late_at).is_some_and(|at| out.is_due(at, now));
        match &self.failure {
            Some((_, ApiError::Refused(why))) => Some(Problem::WriteRefused { kind, why: why.clone() }),
            Some((since, error)) if slow || out.is_due(*since + TOLERATED_LAG, now) => {
                Some(Problem::WriteFailed { kind, why: error.to_string() })
            }
            _ if slow => {
                let why = format!("the API server takes more than {TOLERATED_LAG:?} to answer");
                Some(Problem::WriteFailed { kind, why })
            }
            _ => None,
        }
    }
}

/// An object that is sent as `K` and kept as `T`.
pub(super) struct Remote<K, T> {
    request: fn(Call<K>) -> Request,
    attempts: Attempts,
    cached: Option<T>,
    /// What the API server said, and when. It counts until the cache changes.
    answer: Option<(Option<T>, Instant)>,
    /// The cache changed while a request was under way, so its answer may be out of date.
    overtaken: bool,
    /// A write met a conflict, so the cache may lag.
    must_read: bool,
}

impl<K: Resource<DynamicType = ()>, T: Clone + PartialEq> Remote<K, T> {
    pub fn new(request: fn(Call<K>) -> Request, seed: u64) -> Self {
        let attempts = Attempts::new(seed);
        Self { request, attempts, cached: None, answer: None, overtaken: false, must_read: false }
    }

    pub fn note_cached(&mut self, cached: &Option<T>) {
        if self.cached != *cached {
            self.cached.clone_from(cached);
            (self.answer, self.overtaken, self.must_read) = (None, true, false);
        }
    }

    /// Returns whether a write has succeeded.
    pub fn answered(&mut self, answer: &Result<Option<T>, ApiError>, now: Now) -> bool {
        // What was saved is in the cache, which also knows if it has been deleted again.
        let is_write = matches!(self.attempts.under_way, Some(Sent::Write { .. }));
        self.attempts.answered(answer.as_ref().err(), now);
        match answer {
            Ok(object) => {
                self.answer = (!is_write && !self.overtaken).then(|| (object.clone(), now.steady));
                self.must_read = false;
            }
            Err(error) => self.must_read |= *error == ApiError::Conflict,
        }
        is_write && answer.is_ok()
    }

    /// The object, if it is known and may be written now. If not, a later step follows when it may be.
    pub fn read(&mut self, name: &str, now: Now, out: &mut Output) -> Option<Option<T>> {
        if !self.attempts.may_send(now, out) {
            return None;
        }
        match &self.answer {
            _ if self.must_read => {}
            Some((None, _)) => return Some(None),
            Some((found, at)) if !out.is_due(*at + POLL_EVERY, now) => return Some(found.clone()),
            Some(_) => {}
            None if self.cached.is_some() => return Some(self.cached.clone()),
            None => {}
        }
        self.send(Call::Get(name.to_owned()), now, out);
        None
    }

    pub fn send(&mut self, call: Call<K>, now: Now, out: &mut Output) {
        self.attempts.under_way = Some(match call {
            Call::Get(_) => Sent::Read,
            Call::Save(_) | Call::Recreate(_) => Sent::Write { at: now.steady },
            Call::Delete(_) => Sent::Delete { at: now.steady },
        });
        self.overtaken = false;
        out.requests.push((self.request)(call));
    }

    pub fn awaits_answer(&self) -> bool {
        self.attempts.under_way.is_some()
    }

    pub fn up_to_date(&mut self) {
        self.attempts.up_to_date();
    }

    /// For a replica that stops leading: nobody keeps its answers fresh.
    pub fn pause(&mut self) {
        self.answer = None;
        self.up_to_date();
    }

    pub fn problem(&self, now: Now, out: &mut Output) -> Option<Problem> {
        self.attempts.problem(&K::kind(&()), now, out)
    }
}

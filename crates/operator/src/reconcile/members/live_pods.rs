//! Reads of single pods, past the cache: for what only a pod's spec says, and to be sure that a pod is gone.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::api_error::ApiError;
use crate::member_objects::LivePod;
use crate::problem::Problem;
use crate::reconcile::input::Now;
use crate::reconcile::output::{Output, Request};
use crate::reconcile::remote::Attempts;

/// Leaves turns for the ring itself while a new leader reads every pod.
const OPEN_READS: usize = 4;
/// How often a pod is read that still runs although the cache has lost it.
const POLL_EVERY: Duration = Duration::from_secs(1);

pub struct LivePods {
    /// By UID: the last answer, which is `None` for a pod that is gone, and when it came.
    answers: HashMap<String, (Option<LivePod>, Instant)>,
    under_way: HashSet<String>,
    /// After a failure, all reads wait.
    attempts: Attempts,
}

/// A pod to read.
pub struct Wanted<'a> {
    pub name: &'a str,
    pub uid: &'a str,
    /// The cache has lost it, so it is read until it is known to be gone. Any other is read once.
    pub is_lost: bool,
}

impl LivePods {
    pub fn new(seed: u64) -> Self {
        Self { answers: HashMap::new(), under_way: HashSet::new(), attempts: Attempts::new(seed) }
    }

    pub fn get(&self, uid: &str) -> Option<&LivePod> {
        self.answers.get(uid)?.0.as_ref()
    }

    pub fn is_gone(&self, uid: &str) -> bool {
        self.answers.get(uid).is_some_and(|(pod, _)| pod.is_none())
    }

    pub fn answered(&mut self, uid: &str, answer: &Result<Option<LivePod>, ApiError>, now: Now) {
        self.under_way.remove(uid);
        match answer {
            Ok(pod) => {
                self.answers.insert(uid.to_owned(), (pod.clone(), now.steady));
                self.attempts.up_to_date();
            }
            Err(error) => self.attempts.answered(Some(error), now),
        }
    }

    /// Forgets all other pods.
    pub fn read(&mut self, mut wanted: Vec<Wanted<'_>>, now: Now, out: &mut Output) {
        let uids: HashSet<&str> = wanted.iter().map(|pod| pod.uid).collect();
        self.answers.retain(|uid, _| uids.contains(uid.as_str()));
        wanted.retain(|pod| match self.answers.get(pod.uid) {
            Some((Some(_), at)) => pod.is_lost && out.is_due(*at + POLL_EVERY, now),
            Some((None, _)) => false,
            None => true,
        });
        if wanted.is_empty() {
            return self.attempts.up_to_date();
        }
        // A move may be waiting for one that is lost.
        wanted.sort_by_key(|pod| !pod.is_lost);
        for Wanted { name, uid, .. } in wanted {
            if self.under_way.len() >= OPEN_READS || !self.attempts.may_send(now, out) {
                break;
            }
            if self.under_way.insert(uid.to_owned()) {
                out.requests.push(Request::Pod { name: name.to_owned(), uid: uid.to_owned() });
            }
        }
    }

    pub fn problem(&self, now: Now, out: &mut Output) -> Option<Problem> {
        self.attempts.read_problem("pods", now, out)
    }
}

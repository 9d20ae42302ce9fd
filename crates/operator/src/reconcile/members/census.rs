//! A list of the Leases that is made past the cache. With no ring to say which pods may be serving, only their Leases
//! do, and the cache may lack one.

use std::sync::Arc;

use crate::api_error::ApiError;
use crate::member_objects::MemberLease;
use crate::objects::RingConfigMap;
use crate::problem::Problem;
use crate::reconcile::input::Now;
use crate::reconcile::output::{Output, Request};
use crate::reconcile::remote::Attempts;

pub struct Census {
    attempts: Attempts,
    /// The version of the ConfigMap that had been read when it was asked for.
    asked_after: Option<String>,
    /// Only in the step that takes in the answer.
    pub leases: Option<Vec<Arc<MemberLease>>>,
}

impl Census {
    pub fn new(seed: u64) -> Self {
        Self { attempts: Attempts::new(seed), asked_after: None, leases: None }
    }

    pub fn ask(&mut self, found: Option<&RingConfigMap>, now: Now, out: &mut Output) {
        if self.attempts.may_send(now, out) {
            self.attempts.sent_read();
            self.asked_after = version(found).cloned();
            out.requests.push(Request::AllLeases);
        }
    }

    pub fn answered(&mut self, answer: &Result<Vec<Arc<MemberLease>>, ApiError>, now: Now) {
        self.attempts.answered(answer.as_ref().err(), now);
        self.leases = answer.as_ref().ok().cloned();
    }

    pub fn is_fresh_for(&self, found: Option<&RingConfigMap>) -> bool {
        self.leases.is_some() && self.asked_after.as_ref() == version(found)
    }

    pub fn is_not_needed(&mut self) {
        self.attempts.up_to_date();
    }

    pub fn problem(&self, now: Now, out: &mut Output) -> Option<Problem> {
        self.attempts.read_problem("leases", now, out)
    }
}

fn version(found: Option<&RingConfigMap>) -> Option<&String> {
    found?.meta.resource_version.as_ref()
}

//! Requests that have no key: which may go without one, and when so many do that a source must be wrong.

use std::time::{Duration, Instant};

use http::Method;

use crate::http1::{Name, RequestHead, tokens};

/// What every gRPC server may offer, and tools call with no metadata.
const STANDARD_CALLS: [&str; 5] = [
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/List",
    "/grpc.health.v1.Health/Watch",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

/// A run of keyless requests is judged once for each so many.
pub const KEYLESS_RUN: u64 = 10;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Whether stock clients send such a request with none of the app's headers and cookies.
pub fn cannot_carry_key(head: &RequestHead) -> bool {
    let has = |name| head.fields.named(name).next().is_some();
    match head.method {
        // A CORS preflight, or a question about the server as a whole (RFC 9110, section 9.3.7).
        Method::OPTIONS => (has("origin") && has("access-control-request-method")) || head.target() == b"*",
        // gRPC-Web and Connect are often served under a prefix.
        Method::POST
            if STANDARD_CALLS.iter().any(|call| head.path_and_query().0.ends_with(call.as_bytes())) =>
        {
            let kind = head.fields.get(Name::ContentType).unwrap_or_default().to_ascii_lowercase();
            let kinds = ["application/grpc", "application/connect+", "application/proto", "application/json"];
            kinds.iter().any(|start| kind.starts_with(start.as_bytes()))
        }
        _ => false,
    }
}

/// Whether it is the preflight of a request that will name its ring, which the preflight itself cannot.
pub fn announces_ring_name(head: &RequestHead) -> bool {
    let mut announced = head.fields.named("access-control-request-headers").flat_map(tokens);
    head.method == Method::OPTIONS
        && cannot_carry_key(head)
        && announced.any(|name| name.eq_ignore_ascii_case(b"x-ring-name"))
}

/// Of the requests that [`cannot_carry_key`], whether it is a health check.
pub fn is_health_call(head: &RequestHead) -> bool {
    head.method == Method::POST
        && head.path_and_query().0.rsplit(|byte| *byte == b'/').nth(1) == Some(b"grpc.health.v1.Health")
}

/// Decides when to warn that a ring's requests all go to any member.
#[derive(Default)]
pub struct KeylessWatch {
    keyed: u64,
    /// When a key was last seen, or the last warning given.
    quiet_since: Option<Instant>,
}

impl KeylessWatch {
    /// To be asked after each [`KEYLESS_RUN`], with the count of requests that had a key.
    pub fn should_warn(&mut self, keyed: u64, now: Instant) -> bool {
        let has_seen_key = std::mem::replace(&mut self.keyed, keyed) != keyed;
        let is_due = self.quiet_since.is_none_or(|since| now >= since + WARNING_INTERVAL);
        if has_seen_key || is_due {
            self.quiet_since = Some(now);
        }
        is_due && !has_seen_key
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_warns_once_a_minute_and_only_if_no_request_had_a_key_meanwhile() {
        let (mut watch, start) = (KeylessWatch::default(), Instant::now());
        let steps = [(0, 0), (59, 0), (60, 0), (100, 1), (130, 1), (160, 1), (300, 2)];
        let warned =
            steps.map(|(second, keyed)| watch.should_warn(keyed, start + Duration::from_secs(second)));
        assert_eq!(warned, [true, false, true, false, false, true, false]);
    }
}

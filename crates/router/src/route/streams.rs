//! Which open responses end when their key gets another owner, and when.

use std::time::{Duration, Instant};

use http::{Method, StatusCode};

use super::request::Facts;
use crate::config::Timeouts;
use crate::http1::{Name, ResponseHead};
use crate::messages::{Format, Place, Position, Rpc, media_type};

/// The least that the rest of a message, or the answer to a close, is waited for. It allows for lost packets.
const LEAST_ENDING_TIME: Duration = Duration::from_secs(2);

/// A unary answer's head, message and status follow each other more closely than this.
const UNARY_PAUSE: Duration = Duration::from_millis(500);

/// A response that may never end by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    pub ends: Ends,
    pub format: Format,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ends {
    /// Its caller will open it again.
    Soon,
    /// It is a watch or a download, and only a watch falls silent.
    WhenSilent,
    /// It cannot be resumed.
    AtLimit,
}

/// A key's move, as one stream has seen it.
#[derive(Clone, Copy, Debug)]
pub struct Move {
    at: Instant,
    soon: Instant,
}

impl Move {
    /// `chance`, from 0 to 1, keeps a member's callers from all reconnecting at once. The last quarter of the grace
    /// is left for the ending itself.
    pub fn new(at: Instant, grace: Duration, chance: f64) -> Self {
        Self { at, soon: at + grace.mul_f64(0.25 + chance / 2.0) }
    }

    /// When to begin ending. `silent_since` is `None` while the router waits for the caller and not the member.
    pub fn due(self, ends: Ends, silent_since: Option<Instant>, timeouts: &Timeouts) -> Instant {
        let limit = self.at + timeouts.move_limit;
        match (ends, silent_since) {
            (Ends::Soon, _) => self.soon,
            (Ends::WhenSilent, Some(since)) => self.soon.max(since + timeouts.move_grace).min(limit),
            (Ends::WhenSilent, None) | (Ends::AtLimit, _) => limit,
        }
    }
}

impl Stream {
    /// `None` for a response that is left to finish.
    #[inline]
    pub fn of(method: &Method, facts: &Facts, response: &ResponseHead) -> Option<Self> {
        if response.switches_protocols() {
            let is_websocket = response.fields.has_token(Name::Upgrade, "websocket");
            let format = if is_websocket { Format::WebSocket } else { Format::Opaque };
            return Some(Self { ends: Ends::Soon, format });
        }
        if response.length.is_some() || !response.has_body {
            return None;
        }
        let (fields, is_get, is_ok) =
            (&response.fields, method == Method::GET, response.status == StatusCode::OK);
        let content_type = fields.get(Name::ContentType);
        let is_plain = || {
            fields
                .named("content-encoding")
                .all(|coding| coding.is_empty() || coding.eq_ignore_ascii_case(b"identity"))
        };
        let (ends, format) = if is_ok && let Some(rpc) = content_type.map_or(facts.rpc, Rpc::of) {
            (Ends::Soon, if is_plain() { Format::Rpc(rpc) } else { Format::CompressedRpc })
        } else if is_ok
            && content_type.is_some_and(|it| media_type(it).eq_ignore_ascii_case(b"text/event-stream"))
        {
            (
                if is_get { Ends::Soon } else { Ends::AtLimit },
                if is_plain() { Format::Events } else { Format::Opaque },
            )
        } else if is_get && fields.get(Name::ContentDisposition).is_none() {
            (Ends::WhenSilent, Format::Opaque)
        } else {
            return None;
        };
        Some(Self { ends, format })
    }
}

/// How long each step of an ending may take.
pub fn ending_time(timeouts: &Timeouts) -> Duration {
    timeouts.move_grace.max(LEAST_ENDING_TIME)
}

/// How far into a drain the streams that are still open begin to end, so that they are not cut when it is over.
pub fn drain_ends_streams_after(timeouts: &Timeouts) -> Duration {
    timeouts.drain.saturating_sub(timeouts.move_grace + ending_time(timeouts)).max(timeouts.drain / 2)
}

/// When to stop passing on a response whose ending `began`, if it comes no further than `position`.
pub fn last_moment(
    position: &Position,
    began: Instant,
    silent_since: Option<Instant>,
    timeouts: &Timeouts,
) -> Instant {
    let is_within = matches!(position.place(), Place::Within | Place::Ended);
    if !position.may_be_unary() {
        return if is_within { began + ending_time(timeouts) } else { began };
    }
    // What may be a unary answer cannot be asked for again, so it goes on for as long as it flows.
    let limit = began + timeouts.move_limit;
    match silent_since {
        Some(since) if is_within => limit.min(since.max(began) + ending_time(timeouts)),
        Some(since) => limit.min(since + UNARY_PAUSE),
        None => limit,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(count: f64) -> Duration {
        Duration::from_secs_f64(count)
    }

    #[test]
    fn each_kind_of_stream_has_its_time() {
        let (at, timeouts) = (Instant::now(), Timeouts::default());
        for (ends, chance, silent_from, expected) in [
            (Ends::Soon, 0.0, None, 0.5),
            (Ends::Soon, 1.0, Some(9.0), 1.5),
            (Ends::WhenSilent, 0.0, Some(9.0), 11.0),
            (Ends::WhenSilent, 0.0, Some(299.0), 300.0),
            (Ends::WhenSilent, 0.0, None, 300.0),
            (Ends::AtLimit, 0.0, Some(0.0), 300.0),
        ] {
            let silent_since = silent_from.map(|from| at + seconds(from));
            let due = Move::new(at, timeouts.move_grace, chance).due(ends, silent_since, &timeouts);
            assert_eq!(due - at, seconds(expected), "{ends:?} {silent_from:?}");
        }
    }

    #[test]
    fn only_what_may_be_a_unary_answer_is_waited_for_while_it_flows() {
        let (began, timeouts, grpc) = (Instant::now(), Timeouts::default(), Format::Rpc(Rpc::Grpc));
        // Five zeros are an empty message.
        for (format, zeros, silent_from, expected) in [
            (Format::Opaque, 3, None, 0.0),
            (grpc, 10, None, 0.0),
            (grpc, 8, Some(9.0), 2.0),
            (grpc, 3, Some(9.0), 11.0),
            (grpc, 3, Some(299.0), 300.0),
            (grpc, 5, Some(9.0), 9.5),
            (grpc, 5, None, 300.0),
            (Format::CompressedRpc, 10, Some(9.0), 9.5),
        ] {
            let mut position = Position::start(format);
            position.advance(&vec![0; zeros], false);
            let last =
                last_moment(&position, began, silent_from.map(|from| began + seconds(from)), &timeouts);
            assert_eq!(last - began, seconds(expected), "{format:?} {zeros} {silent_from:?}");
        }
    }
}

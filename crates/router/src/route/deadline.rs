//! How long a caller says that it will wait.

use std::fmt;
use std::time::Duration;

use crate::http1::{Field, decimal, tokens};

/// A header in which stock clients say so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Header {
    Grpc,
    Connect,
    /// The SDKs of OpenAI, Anthropic and others give their own timeout: the first in Node, the second in Python.
    Stainless,
    StainlessRead,
    /// RFC 7240, section 4.3.
    Prefer,
}

/// Of two, the lesser counts: the one of the more exact header, or else the sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline {
    header: Header,
    millis: u32,
}

impl Deadline {
    /// `None` for any other field, and for a value that is garbled or zero.
    #[inline]
    pub fn of(field: Field<'_>) -> Option<Self> {
        let value = field.value;
        let (header, millis) = match () {
            () if field.is("grpc-timeout") => (Header::Grpc, grpc_millis(value)?),
            () if field.is("connect-timeout-ms") => {
                (Header::Connect, decimal(value).filter(|_| value.len() <= 10)?)
            }
            () if field.is("x-stainless-timeout") => (Header::Stainless, millis_of_seconds(value)?),
            () if field.is("x-stainless-read-timeout") => (Header::StainlessRead, millis_of_seconds(value)?),
            () if field.is("prefer") => (Header::Prefer, preferred_millis(value)?),
            () => return None,
        };
        (millis > 0).then(|| Self { header, millis: millis.try_into().unwrap_or(u32::MAX) })
    }
}

/// At most eight digits, and a unit.
fn grpc_millis(value: &[u8]) -> Option<u64> {
    let (unit, digits) = value.split_last()?;
    let count = decimal(digits).filter(|_| digits.len() <= 8)?;
    Some(match unit {
        b'H' => count * 3_600_000,
        b'M' => count * 60_000,
        b'S' => count * 1000,
        b'm' => count,
        b'u' => count.div_ceil(1000),
        b'n' => count.div_ceil(1_000_000),
        _ => return None,
    })
}

/// A fraction is dropped.
fn millis_of_seconds(value: &[u8]) -> Option<u64> {
    let mut parts = value.splitn(2, |byte| *byte == b'.').map(decimal);
    let seconds = parts.next()??;
    parts.all(|fraction| fraction.is_some()).then(|| seconds.saturating_mul(1000))
}

fn preferred_millis(value: &[u8]) -> Option<u64> {
    let seconds = tokens(value).find_map(|preference| {
        let mut parts = preference.split(|byte| *byte == b';').next()?.splitn(2, |byte| *byte == b'=');
        parts.next().filter(|name| name.trim_ascii().eq_ignore_ascii_case(b"wait")).and(parts.next())
    })?;
    let ([b'"', digits @ .., b'"'] | digits) = seconds.trim_ascii();
    Some(decimal(digits)?.saturating_mul(1000))
}

/// How long the router waits for a response to begin. It displays as the setting or header that decided that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    pub time: Duration,
    header: Option<Header>,
    /// It is less than the router allows a member, so its passing says nothing of the member.
    pub is_short: bool,
}

impl Wait {
    #[inline]
    pub fn new(deadline: Option<Deadline>, response_timeout: Duration) -> Self {
        let default = Self { time: response_timeout, header: None, is_short: false };
        let Some(Deadline { header, millis }) = deadline else { return default };
        let stated = Duration::from_millis(millis.into());
        let time = match header {
            Header::Grpc | Header::Connect => stated,
            // These are no deadline of the call, so they never shorten the wait.
            Header::Stainless | Header::StainlessRead if stated <= response_timeout => return default,
            Header::Stainless | Header::StainlessRead => stated,
            // The member is asked to take this long, and is late only after it.
            Header::Prefer => stated + response_timeout,
        };
        Self { time, header: Some(header), is_short: time < response_timeout }
    }

    /// A call's deadline counts from the start of the request, and any other wait from its end.
    #[inline]
    pub fn counts_from_start(&self) -> bool {
        matches!(self.header, Some(Header::Grpc | Header::Connect))
    }

    /// Whether the member, which knows a call's deadline too, may have hung up because of it.
    pub fn has_run_out_for_member(&self, waited: Duration) -> bool {
        // The deadline was rounded up to this.
        self.counts_from_start() && waited + Duration::from_millis(1) >= self.time
    }

    /// A caller's own timer runs a little ahead of the router's. If leaving on it were not taken as a timeout, a
    /// frozen member would never be seen to fail such callers.
    pub fn has_run_out_for_caller(&self, waited: Duration) -> bool {
        self.header.is_some() && !self.is_short && waited >= self.time / 10 * 9
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match self.header {
            None => "--response-timeout",
            Some(Header::Grpc) => "the caller's grpc-timeout",
            Some(Header::Connect) => "the caller's Connect-Timeout-Ms",
            Some(Header::Stainless) => "the caller's X-Stainless-Timeout",
            Some(Header::StainlessRead) => "the caller's X-Stainless-Read-Timeout",
            Some(Header::Prefer) => "the caller's `Prefer: wait` plus --response-timeout",
        };
        write!(f, "{cause} ({:?})", self.time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http1::Fields;

    const MINUTE: Duration = Duration::from_secs(60);

    fn wait(lines: &str) -> Wait {
        let mut fields = Fields::default();
        for (name, value) in lines.lines().filter_map(|line| line.split_once(": ")) {
            fields.append(name, value.as_bytes());
        }
        Wait::new(fields.iter().filter_map(Deadline::of).min(), MINUTE)
    }

    #[test]
    fn each_header_is_read_by_its_own_rules() {
        for (lines, millis) in [
            ("grpc-timeout: 2H", 7_200_000),
            ("grpc-timeout: 2M", 120_000),
            ("grpc-timeout: 2S", 2000),
            ("Grpc-Timeout: 2m", 2),
            ("grpc-timeout: 2001u", 3),
            ("grpc-timeout: 1n", 1),
            ("grpc-timeout: 99999999H", u32::MAX.into()),
            ("grpc-timeout: 5S\ngrpc-timeout: 3S", 3000),
            ("connect-timeout-ms: 250\nprefer: wait=1", 250),
            ("x-stainless-timeout: 600", 600_000),
            ("x-stainless-timeout: 5", 60_000),
            ("x-stainless-read-timeout: 90.5", 90_000),
            ("prefer: wait=10", 70_000),
            ("prefer: return=minimal; a=b, Wait = \"10\"; c", 70_000),
        ] {
            assert_eq!(wait(lines).time, Duration::from_millis(millis), "{lines}");
        }
    }

    #[test]
    fn a_garbled_value_changes_nothing() {
        for (name, values) in [
            ("grpc-timeout", &["", "S", "5", "5s", "-5S", "1.5S", "0m", "123456789m"][..]),
            ("connect-timeout-ms", &["", "0", "+5", "5ms", "12345678901"]),
            ("x-stainless-read-timeout", &["NOT_GIVEN", "Timeout(timeout=600)", "600.x"]),
            ("prefer", &["wait", "wait=", "wait=\"", "wait=soon", "await=5", "a; wait=5"]),
        ] {
            for value in values {
                assert_eq!(wait(&format!("{name}: {value}")), Wait::new(None, MINUTE), "{name}: {value}");
            }
        }
    }

    #[test]
    fn a_caller_that_leaves_has_timed_out_only_at_the_end_of_a_long_deadline() {
        for (lines, seconds, expected) in [
            ("grpc-timeout: 100S", 99, true),
            ("grpc-timeout: 100S", 80, false),
            ("grpc-timeout: 5S", 5, false),
            ("", 59, false),
        ] {
            assert_eq!(
                wait(lines).has_run_out_for_caller(Duration::from_secs(seconds)),
                expected,
                "{lines} {seconds}"
            );
        }
    }
}

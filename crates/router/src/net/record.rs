//! The heads of HTTP/1 messages as they came, for what hyper leaves out of its parsed form.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

/// A record that has grown past this is freed after use, so that idle connections stay small.
const KEPT_CAPACITY: usize = 2048;

/// A response's body often comes in the same read as its head, and is not worth copying. A second length
/// past this point goes unseen; `Transfer-Encoding` then wins, as RFC 9112 allows.
const FINAL_RESPONSE_BYTES: usize = 1024;

/// An interim response with more fields than this is not passed on.
const INTERIM_FIELDS: usize = 128;

/// Bounds the record when a member sends interim responses faster than they are taken.
const INTERIM_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Record {
    of: Subject,
    bytes: Vec<u8>,
}

#[derive(Default)]
enum Subject {
    #[default]
    Nothing,
    Request,
    Response,
}

impl Record {
    /// What is read next begins a request. hyper's limit on its head bounds the record too.
    pub fn start_request(&mut self) {
        self.of = Subject::Request;
    }

    /// Forgets the request that has just been parsed, and keeps any that were read along with it.
    pub fn end_request(&mut self, body_length: Option<u64>) {
        let head_length =
            memchr::memchr_iter(b'\n', &self.bytes).find(|at| self.bytes[at + 1..].starts_with(b"\r\n"));
        let length =
            head_length.zip(body_length).map(|(head, body)| head as u64 + "\n\r\n".len() as u64 + body);
        match length.filter(|length| *length < self.bytes.len() as u64) {
            Some(length) => {
                self.of = Subject::Nothing;
                self.bytes.drain(..length as usize);
            }
            None => self.stop(),
        }
    }

    pub fn start_response(&mut self) {
        self.of = Subject::Response;
    }

    pub fn stop(&mut self) {
        self.of = Subject::Nothing;
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_CAPACITY);
    }

    pub(super) fn add(&mut self, read: &[u8]) {
        let limit = match self.of {
            Subject::Nothing => return,
            Subject::Request => usize::MAX,
            Subject::Response if self.begins_interim(read) => INTERIM_BYTES,
            Subject::Response => FINAL_RESPONSE_BYTES,
        };
        let room = limit.saturating_sub(self.bytes.len());
        self.bytes.extend_from_slice(&read[..read.len().min(room)]);
    }

    /// Whether the record, followed by `more`, begins with a 1xx status line.
    fn begins_interim(&self, more: &[u8]) -> bool {
        self.bytes.iter().chain(more).nth("HTTP/1.1 ".len()) == Some(&b'1')
    }

    pub fn has_text(&self) -> bool {
        !self.bytes.trim_ascii_start().is_empty()
    }

    /// Whether the first head has a `Content-Length`.
    pub fn has_content_length(&self) -> bool {
        const FIELD: &[u8] = b"content-length:";
        let lines = self.bytes.trim_ascii_start().split(|byte| *byte == b'\n');
        lines
            .take_while(|line| !matches!(line, [] | [b'\r']))
            .any(|line| line.get(..FIELD.len()).is_some_and(|start| start.eq_ignore_ascii_case(FIELD)))
    }

    /// Removes the first head if it is a whole interim response. hyper has a callback for these, but
    /// setting it costs three allocations on every request.
    #[inline]
    pub fn take_interim(&mut self) -> Option<(StatusCode, HeaderMap)> {
        if self.begins_interim(&[]) { self.parse_interim() } else { None }
    }

    #[cold]
    fn parse_interim(&mut self) -> Option<(StatusCode, HeaderMap)> {
        let mut fields = [httparse::EMPTY_HEADER; INTERIM_FIELDS];
        let mut head = httparse::Response::new(&mut fields);
        let Ok(httparse::Status::Complete(length)) = head.parse(&self.bytes) else { return None };
        let status = StatusCode::from_u16(head.code?)
            .ok()
            .filter(|status| *status != StatusCode::SWITCHING_PROTOCOLS)?;
        let field = |field: &httparse::Header| {
            Some((field.name.parse::<HeaderName>().ok()?, HeaderValue::from_bytes(field.value).ok()?))
        };
        let headers = head.headers.iter().filter_map(field).collect();
        self.bytes.drain(..length);
        Some((status, headers))
    }
}

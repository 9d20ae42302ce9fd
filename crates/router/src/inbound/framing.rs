//! Refuses HTTP/1 requests whose length could be read in two ways (RFC 9112, section 6).

use http::Request;
use http::header::TRANSFER_ENCODING;

use crate::proxy::{Code, Refusal};

/// `raw` is what has been read since the last request ended.
pub fn check<B>(request: &Request<B>, raw: &[u8]) -> Result<(), Refusal> {
    let mut codings = request.headers().get_all(TRANSFER_ENCODING).iter();
    let Some(first) = codings.next() else { return Ok(()) };
    if head_has_content_length(raw) {
        let sentence = "the request has both Content-Length and Transfer-Encoding; send only one";
        return Err(Refusal::new(Code::BadRequest, sentence));
    }
    if codings.next().is_some() || !first.as_bytes().eq_ignore_ascii_case(b"chunked") {
        let sentence = "Transfer-Encoding may only be `chunked`; put any compression in Content-Encoding";
        return Err(Refusal::new(Code::Unsupported, sentence));
    }
    Ok(())
}

fn head_has_content_length(raw: &[u8]) -> bool {
    const FIELD: &[u8] = b"content-length:";
    let lines = raw.trim_ascii_start().split(|byte| *byte == b'\n');
    lines
        .take_while(|line| !matches!(line, [] | [b'\r']))
        .any(|line| line.get(..FIELD.len()).is_some_and(|start| start.eq_ignore_ascii_case(FIELD)))
}

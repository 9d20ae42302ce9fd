//! Refuses HTTP/1 requests whose length could be read in two ways (RFC 9112, section 6).

use http::Request;
use http::header::TRANSFER_ENCODING;

use crate::net::Wire;
use crate::proxy::{Code, Refusal};

/// `wire` has recorded what it read since the last request ended.
pub fn check<B>(request: &Request<B>, wire: &Wire) -> Result<(), Refusal> {
    let mut codings = request.headers().get_all(TRANSFER_ENCODING).iter();
    let Some(first) = codings.next() else { return Ok(()) };
    if wire.record().has_content_length() {
        let sentence = "the request has both Content-Length and Transfer-Encoding; send only one";
        return Err(Refusal::new(Code::BadRequest, sentence));
    }
    if codings.next().is_some() || !first.as_bytes().eq_ignore_ascii_case(b"chunked") {
        let sentence = "Transfer-Encoding may only be `chunked`; put any compression in Content-Encoding";
        return Err(Refusal::new(Code::Unsupported, sentence));
    }
    Ok(())
}

//! One request: from its key to a member, and the member's response back.

mod access_log;
mod attempt;
mod call;
mod choose;
mod download;
mod epilogue;
mod fields;
mod forward;
pub mod header_text;
mod key;
mod key_moved;
mod outgoing;
mod refusal;
mod response;
mod upload;

use std::convert::Infallible;
use std::rc::Rc;

pub use attempt::Attempt;
use bytes::Bytes;
use call::Call;
pub use choose::InFlight;
pub use download::Download;
use http::header::CONNECTION;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use hyper::body::Incoming;
pub use key::KeyFinder;
pub use key_moved::KeyMoved;
pub use refusal::{Code, Refusal};
pub use upload::UploadBody;

use crate::inbound::{Busy, Framing};
use crate::worker::{LocalRing, Worker};

/// Answers `request`. `refused` is a fault that the caller's connection has found in it already.
pub async fn handle(
    worker: Rc<Worker>,
    caller: Busy,
    request: Request<Incoming>,
    refused: Option<Refusal>,
) -> Result<Response<Download>, Infallible> {
    let call = Call::new(request, caller);
    let must_close = refused.is_some();
    let ring = refused.map_or_else(|| call.check(), Err).and_then(|()| find_ring(&worker, &call));
    let (ring, outcome) = match ring {
        Ok(ring) if call.ends_here() => (Some(ring), Ok(response::final_recipient(&call))),
        Ok(ring) => (Some(ring), forward::forward(&worker, ring, &call).await),
        Err(refusal) => (None, Err(refusal)),
    };
    let mut response = outcome.unwrap_or_else(|refusal| {
        let errors = match (&refusal.member, ring) {
            (Some(member), _) => &member.stats.errors,
            (None, Some(ring)) => &ring.slot.stats.errors,
            (None, None) => &worker.shared.stats.errors,
        };
        errors.add(refusal.code);
        // The rest of the body will not be read, so the connection cannot carry another request.
        call.caller.answered_early.set(must_close || !call.is_uploaded());
        // hyper leaves the body out of an answer to HEAD only in HTTP/1.
        let has_body = call.method != Method::HEAD || call.caller.http1.is_some();
        let response = refusal.into_response(call.facts.grpc);
        response.map(|body| Download::own(if has_body { body } else { Bytes::new() }, call.caller.clone()))
    });
    let framing = response::framing(&call, &response);
    call.caller.begin_response(framing);
    let is_last = call.caller.answered_early.get() || framing == Framing::UntilClose || worker.is_draining();
    if is_last && call.caller.http1.is_some() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
        response.headers_mut().append(CONNECTION, HeaderValue::from_static("close"));
        // Otherwise hyper would promise an HTTP/1.0 caller `keep-alive` as well.
        *response.version_mut() = call.version;
    }
    if worker.shared.access_log {
        access_log::write(&call, ring, &response, worker.shared.log_keys);
    }
    Ok(response)
}

fn find_ring<'a>(worker: &'a Worker, call: &Call) -> Result<&'a LocalRing, Refusal> {
    if let [only] = &worker.rings[..] {
        return Ok(only);
    }
    let wanted = call.ring_name();
    let is_wanted =
        |ring: &&LocalRing| ring.slot.answers_to(ring.view().as_ref().map(|view| &*view.table), wanted);
    worker.rings.iter().find(is_wanted).ok_or_else(|| {
        let names: Vec<_> = worker.rings.iter().map(|ring| ring.slot.name()).collect();
        let sentence =
            format!("name one of this router's rings in X-Ring-Name or as the host: {}", names.join(", "));
        Refusal::new(Code::UnknownRing, sentence)
    })
}

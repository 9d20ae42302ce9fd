//! The router's own answers. Inner code gives a cause; the status is chosen here and nowhere else.

use std::fmt::Display;
use std::sync::Arc;

use http::{Method, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Value, json};

use super::headers;
use super::member::Member;
use crate::http1::{Fields, Name, RequestHead, ResponseHead};
use crate::messages::{Rpc, media_type};
use crate::route::{Code, Refusal};

/// gRPC writes a status as its number, and Connect as its name.
struct RpcStatus {
    number: &'static str,
    name: &'static str,
}

const GRPC_INVALID_ARGUMENT: RpcStatus = RpcStatus { number: "3", name: "invalid_argument" };
const GRPC_DEADLINE_EXCEEDED: RpcStatus = RpcStatus { number: "4", name: "deadline_exceeded" };
const GRPC_NOT_FOUND: RpcStatus = RpcStatus { number: "5", name: "not_found" };
const GRPC_PERMISSION_DENIED: RpcStatus = RpcStatus { number: "7", name: "permission_denied" };
const GRPC_RESOURCE_EXHAUSTED: RpcStatus = RpcStatus { number: "8", name: "resource_exhausted" };
const GRPC_UNIMPLEMENTED: RpcStatus = RpcStatus { number: "12", name: "unimplemented" };
const GRPC_INTERNAL: RpcStatus = RpcStatus { number: "13", name: "internal" };
const GRPC_UNAVAILABLE: RpcStatus = RpcStatus { number: "14", name: "unavailable" };

/// Why the router answers a request itself, and the member that this concerns.
pub struct Cause {
    pub refusal: Refusal,
    pub member: Option<Arc<Member>>,
}

impl Cause {
    /// `predicate` completes a sentence that begins with the member.
    pub fn about(code: Code, member: &Arc<Member>, predicate: impl Display) -> Self {
        let sentence = format!("the member {} at {} {predicate}", member.name, member.endpoint.address);
        Self { refusal: Refusal::new(code, sentence), member: Some(member.clone()) }
    }
}

impl From<Refusal> for Cause {
    fn from(refusal: Refusal) -> Self {
        Self { refusal, member: None }
    }
}

fn statuses(code: Code) -> (StatusCode, RpcStatus) {
    match code {
        Code::MissingKey | Code::AmbiguousKey | Code::BadReplica | Code::BadRequest => {
            (StatusCode::BAD_REQUEST, GRPC_INVALID_ARGUMENT)
        }
        Code::UnknownRing | Code::UnknownMember => (StatusCode::NOT_FOUND, GRPC_NOT_FOUND),
        Code::RequestTimeout => (StatusCode::REQUEST_TIMEOUT, GRPC_DEADLINE_EXCEEDED),
        Code::BodyTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, GRPC_RESOURCE_EXHAUSTED),
        Code::TargetTooLong => (StatusCode::URI_TOO_LONG, GRPC_RESOURCE_EXHAUSTED),
        Code::HeadersTooLarge => (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, GRPC_RESOURCE_EXHAUSTED),
        Code::Unsupported => (StatusCode::NOT_IMPLEMENTED, GRPC_UNIMPLEMENTED),
        Code::UpstreamFailed => (StatusCode::BAD_GATEWAY, GRPC_UNAVAILABLE),
        Code::NoRing | Code::NoMembers | Code::OwnerUnavailable | Code::KeyMoved | Code::Overloaded => {
            (StatusCode::SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE)
        }
        Code::Stopping | Code::OwnerStopping => (StatusCode::SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE),
        Code::ReservedPath => (StatusCode::FORBIDDEN, GRPC_PERMISSION_DENIED),
        Code::UpstreamTimeout | Code::RequestCut => (StatusCode::GATEWAY_TIMEOUT, GRPC_DEADLINE_EXCEEDED),
        Code::Loop => (StatusCode::LOOP_DETECTED, GRPC_INTERNAL),
    }
}

/// The head and the body that tell a caller of `cause`, in the protocol of its `request` if that could be read.
pub fn response(cause: &Cause, request: Option<&RequestHead>) -> (ResponseHead, Vec<u8>) {
    let refusal = &cause.refusal;
    let asked = request.and_then(|request| request.fields.all(Name::ContentType).last()).unwrap_or_default();
    let (rpc, status) = (Rpc::of(asked), statuses(refusal.code).0);
    // Clients check that the answer has the codec of their request.
    let own_type = media_type(asked).to_ascii_lowercase();
    let (status, content_type, body): (_, &[u8], _) = match rpc {
        Some(Rpc::Grpc) => (StatusCode::OK, b"application/grpc", Vec::new()),
        Some(Rpc::Web | Rpc::WebText) => (StatusCode::OK, &own_type, Vec::new()),
        Some(Rpc::Connect) => (StatusCode::OK, &own_type, last_envelope(Rpc::Connect, refusal)),
        None if request.is_some_and(is_unary_connect) => {
            (status, b"application/json", connect_error(refusal).to_string().into())
        }
        None => (status, b"text/plain; charset=utf-8", format!("{}\n", refusal.sentence).into()),
    };
    let mut head = ResponseHead::new(status, Fields::default());
    if body.is_empty() {
        // What gRPC calls a trailers-only response.
        head.fields = grpc_status(refusal);
    } else {
        (head.length, head.has_body) = (Some(body.len() as u64), true);
        head.fields.append(headers::ERROR, refusal.code.name().as_bytes());
        head.fields.append("x-content-type-options", b"nosniff");
    }
    head.fields.append(Name::ContentType.text(), content_type);
    if let Some(member) = &cause.member {
        head.fields.append(headers::OWNER, member.escaped_name.as_bytes());
    }
    headers::add_date(&mut head.fields);
    (head, body)
}

fn is_unary_connect(request: &RequestHead) -> bool {
    let mut parameters = request.path_and_query().1.split(|byte| *byte == b'&');
    request.fields.named("connect-protocol-version").any(|version| version == b"1")
        || (request.method == Method::GET && parameters.any(|parameter| parameter == b"connect=v1"))
}

fn connect_error(Refusal { code, sentence }: &Refusal) -> Value {
    json!({"code": statuses(*code).1.name, "message": format!("{}: {sentence}", code.name())})
}

/// What ends the body of a gRPC-Web or Connect stream.
pub fn last_envelope(rpc: Rpc, refusal: &Refusal) -> Vec<u8> {
    let status: Vec<u8> = if rpc == Rpc::Connect {
        json!({"error": connect_error(refusal), "metadata": {headers::ERROR: [refusal.code.name()]}})
            .to_string()
            .into()
    } else {
        grpc_status(refusal)
            .iter()
            .flat_map(|field| [field.name, b": ", field.value, b"\r\n"].concat())
            .collect()
    };
    rpc.last_envelope(&status)
}

/// The fields that end a gRPC call.
pub fn grpc_status(Refusal { code, sentence }: &Refusal) -> Fields {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let message = format!("{}: {}", code.name(), utf8_percent_encode(sentence, ESCAPED));
    let mut fields = Fields::default();
    fields.append("grpc-status", statuses(*code).1.number.as_bytes());
    fields.append("grpc-message", message.as_bytes());
    fields.append(headers::ERROR, code.name().as_bytes());
    fields
}

/// The answer to a request whose `Max-Forwards` has run out. TRACE would echo credentials, so it is refused.
pub fn as_final_recipient(method: &Method) -> ResponseHead {
    let mut head = ResponseHead::new(StatusCode::OK, Fields::default());
    if method == Method::TRACE {
        head.status = StatusCode::METHOD_NOT_ALLOWED;
        head.fields.append("allow", b"OPTIONS");
    }
    headers::add_date(&mut head.fields);
    head
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_reference_lists_each_code_with_its_statuses() {
        let rows = include_str!("../../../../docs/reference/errors.md").lines();
        let listed: Vec<_> = rows
            .filter(|row| row.starts_with("| `"))
            .map(|row| row.split_whitespace().take(6).collect::<Vec<_>>().join(" "))
            .collect();
        let actual = Code::ALL.map(|code| {
            let (http, grpc) = statuses(code);
            format!("| `{}` | {} | `{}`", code.name(), http.as_u16(), grpc.name.to_uppercase())
        });
        assert_eq!(listed.len(), actual.len());
        assert_eq!(BTreeSet::from_iter(listed), BTreeSet::from(actual));
    }
}

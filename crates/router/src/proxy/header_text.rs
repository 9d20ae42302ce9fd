//! Members' names in header values. A name can hold any text, and must stay one item of one field.

use http::HeaderValue;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'=').add(b' ');

pub fn name(name: &str) -> HeaderValue {
    value(utf8_percent_encode(name, ESCAPED).to_string())
}

/// `name=address, ...`
pub fn member_list<'a>(members: impl IntoIterator<Item = (&'a str, &'a str)>) -> HeaderValue {
    let escape = |text| utf8_percent_encode(text, ESCAPED);
    let items = members.into_iter().map(|(name, address)| format!("{}={}", escape(name), escape(address)));
    value(items.collect::<Vec<_>>().join(", "))
}

/// A `grpc-message`, which gRPC clients percent-decode.
pub fn grpc_message(sentence: &str) -> HeaderValue {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    value(utf8_percent_encode(sentence, ESCAPED).to_string())
}

fn value(escaped: String) -> HeaderValue {
    HeaderValue::try_from(escaped).unwrap_or(HeaderValue::from_static(""))
}

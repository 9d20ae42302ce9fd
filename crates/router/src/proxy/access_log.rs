//! One log line for each request, written when its response begins.

use ringward_ring::limits::MAX_JOIN_PARTS;
use ringward_ring::{KeySource, RequestPart};
use tracing::info;

use super::caller::Caller;
use super::exchange::Exchange;
use super::headers;
use super::view::LocalRing;
use crate::http1::{RequestHead, ResponseHead};
use crate::route::decode;

#[cold]
pub fn write<C: Caller>(
    exchange: &Exchange<'_, C>,
    ring: Option<&LocalRing>,
    request: &RequestHead,
    response: &ResponseHead,
) {
    let (text, log_keys) = (String::from_utf8_lossy, exchange.proxy.shared.log_keys);
    let key = Some(&exchange.key[..]).filter(|key| !key.is_empty());
    let view = ring.and_then(LocalRing::view);
    let decided = view.as_ref().map(|view| &view.table.rules.rules).zip(exchange.reason);
    let path = match (key, decided) {
        _ if log_keys => text(request.target()).into_owned(),
        (Some(key), Some((rules, _))) => without_key(request.path_and_query().0, key, &rules.keys.listed),
        // With the key unknown, any part of the path could be it.
        _ => "-".to_owned(),
    };
    let header = |name| response.fields.named(name).next().and_then(|value| str::from_utf8(value).ok());
    info!(
        caller = %exchange.caller.address().socket,
        method = %request.method,
        path,
        status = response.status.as_u16(),
        ring = ring.map(|ring| ring.served.slot.name()),
        member = header(headers::OWNER),
        source = decided.map(|(rules, reason)| rules.label(reason)),
        error = header(headers::ERROR),
        key = key.filter(|_| log_keys).map(|key| text(key).into_owned()),
        milliseconds = exchange.started.elapsed().as_micros() as f64 / 1000.0,
        "request"
    );
}

fn without_key(path: &[u8], key: &[u8], sources: &[KeySource]) -> String {
    let parts = || sources.iter().flat_map(KeySource::parts);
    if parts().any(|part| matches!(part.request, Some(RequestPart::Path | RequestPart::Uri))) {
        return "-".to_owned();
    }
    let is_source = |number: usize| parts().any(|part| part.path_segment == Some(number as u32));
    // The parts of a join are keys too.
    let parts_of_key = || key.splitn(MAX_JOIN_PARTS, |byte| *byte == b'\n').filter(|part| !part.is_empty());
    let holds_key = |text: &[u8]| {
        [text, &decode(text)]
            .iter()
            .any(|text| parts_of_key().any(|part| memchr::memmem::find(text, part).is_some()))
    };
    let segments = path.split(|byte| *byte == b'/').enumerate();
    let masked = segments
        .map(|(number, segment)| if is_source(number) || holds_key(segment) { b"-" } else { segment });
    let masked = masked.collect::<Vec<_>>().join(&b'/');
    // A key with a slash in it spans segments.
    if key.contains(&b'/') && holds_key(&masked) {
        "-".to_owned()
    } else {
        String::from_utf8_lossy(&masked).into()
    }
}

//! One log line for each request, written when its response begins.

use http::{HeaderName, Response};
use tracing::info;

use super::key::decode;
use super::{Call, fields};
use crate::worker::LocalRing;

pub fn write<B>(call: &Call, ring: Option<&LocalRing>, response: &Response<B>, log_keys: bool) {
    let view = ring.and_then(LocalRing::view);
    let finder = view.as_ref().map(|view| &view.table.keys);
    let key = finder.and_then(|finder| finder.find(&call.uri, &call.headers).ok());
    let path = match (&key, finder) {
        _ if log_keys => call.uri.path_and_query().map_or("", |target| target.as_str()).to_owned(),
        (Some(key), Some(finder)) => without_key(call.uri.path(), key, finder.path_segment),
        // With the key unknown, any part of the path could be it.
        _ => "-".to_owned(),
    };
    let header = |name: HeaderName| response.headers().get(name).and_then(|value| value.to_str().ok());
    info!(
        caller = %call.caller.address,
        method = %call.method,
        path,
        status = response.status().as_u16(),
        ring = ring.map(|ring| ring.slot.name()),
        member = header(fields::OWNER),
        error = header(fields::ERROR),
        key = key.as_ref().filter(|_| log_keys).map(|key| String::from_utf8_lossy(key).into_owned()),
        milliseconds = call.started.elapsed().as_micros() as f64 / 1000.0,
        "request"
    );
}

fn without_key(path: &str, key: &[u8], key_segment: Option<usize>) -> String {
    let holds_key = |text: &str| decode(text).windows(key.len()).any(|window| window == key);
    let segments = path.split('/').enumerate();
    let masked = segments.map(
        |(number, segment)| if Some(number) == key_segment || holds_key(segment) { "-" } else { segment },
    );
    let masked = masked.collect::<Vec<_>>().join("/");
    // A key with a slash in it spans segments.
    if key.contains(&b'/') && holds_key(&masked) { "-".to_owned() } else { masked }
}

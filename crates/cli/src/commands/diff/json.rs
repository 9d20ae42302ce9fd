//! A diff for programs to read.

use ringward_ring::{Comparison, Ring};
use serde::Serialize;
use serde_json::json;

use super::moved_keys::MovedKeys;
use crate::output::{JsonKey, JsonObject, Stdout, describe};

#[derive(Serialize)]
struct KeyItem<'a> {
    #[serde(flatten)]
    key: JsonKey<'a>,
    from: Option<&'a str>,
    to: Option<&'a str>,
}

pub fn write(out: &mut Stdout, old: &Ring, new: &Ring, keys: Option<MovedKeys>) -> anyhow::Result<()> {
    let diff = Comparison::new(old, new);
    let flows = diff.flows().map(|flow| json!({"from": flow.from, "to": flow.to, "share": flow.share}));
    let pins = diff.pins().map(|pin| json!({"key": pin.key, "from": pin.from, "to": pin.to}));
    let ranges = diff.ranges().map(|range| {
        // 64 bits do not fit a JavaScript number.
        let (start, end) = (range.start.to_string(), range.end.to_string());
        let mut fields = json!({"start": start, "end": end, "from": range.from, "to": range.to});
        if range.percent < 100 {
            fields["percent"] = range.percent.into();
        }
        fields
    });

    let mut object = JsonObject::default();
    object.field(out, "moved", &diff.moved())?;
    object.field(out, "exact", &diff.sampled().is_none())?;
    if let Some(sampled) = diff.sampled() {
        object.field(out, "sampledKeys", &sampled)?;
    }
    if !old.full_document().finds_same_keys(new.full_document()) {
        let change = json!({"from": describe::key_sources(old), "to": describe::key_sources(new)});
        object.field(out, "keySourcesChange", &change)?;
    }
    if let Some(sessions) = describe::lost_sessions(old, new) {
        object.field(out, "sessionsLost", &sessions)?;
    }
    object.list(out, "flows", flows)?;
    object.list(out, "pins", pins)?;
    object.list(out, "ranges", ranges)?;
    if let Some(keys) = keys {
        let mut list = object.open_list(out, "keys")?;
        let counts = keys.for_each(|moved| {
            list.push(out, &KeyItem { key: JsonKey::new(moved.key), from: moved.from, to: moved.to })
        })?;
        list.finish(out)?;
        object.field(out, "keysRead", &counts.read)?;
    }
    Ok(object.finish(out)?)
}

//! The slots of an exclusive ring that wait to be released.

use ringward_ring::{FullDocument, SlotSet};
use serde_json::{Value, json};

const MOST_MARKS: usize = 12;

/// Null if the ring is not exclusive.
pub(super) fn describe(FullDocument { document, exclusive, handover, .. }: &FullDocument) -> Value {
    if exclusive.is_none() {
        return Value::Null;
    }
    let marks = handover.marks.iter().take(MOST_MARKS).map(|mark| {
        let slots = mark.slots.as_ref().map(SlotSet::len);
        json!({"pod": mark.pod, "slots": slots, "since": mark.since, "terminating": mark.terminating})
    });
    let all = document.settings.scheme().table_size as usize;
    json!({
        "slots": handover.marked().map_or(all, |slots| slots.len()),
        "marks": marks.collect::<Vec<_>>(),
        "markCount": handover.marks.len(),
    })
}

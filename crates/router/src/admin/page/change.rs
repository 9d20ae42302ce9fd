//! What the last change of a ring moved.

use jiff::Timestamp;
use ringward_ring::{Document, Ring, diff_within};
use serde_json::{Value, json};

use super::arcs::marks;
use crate::source::Loaded;

/// Keeps a comparison within a few MiB, so that opening the page cannot push a sidecar past its memory limit.
const MOST_RANGES: u32 = 50_000;
const MOST_FLOWS: usize = 6;
const MOST_NAMES: usize = 6;

/// Null if no earlier placement is known.
pub(super) fn describe(loaded: &Loaded) -> Value {
    let Some((before, at)) = before_last_change(loaded) else { return Value::Null };
    let ring = &loaded.ring;
    let moves = diff_within(&before, ring, MOST_RANGES);
    let flows = moves.flows.iter().map(|flow| json!({"from": flow.from, "to": flow.to, "share": flow.share}));

    // A trial with other positions has ranges that do not belong on this circle.
    let scheme = ring.layout().scheme();
    let on_this_circle = |ring: &Ring| {
        let routing = ring.trial_layout().filter(|_| ring.document().settings.trial_percent() > 0);
        routing.is_none_or(|trial| trial.scheme().shares_positions_with(scheme))
    };
    let drawable = on_this_circle(&before) && on_this_circle(ring);
    let ranges = moves.ranges.iter().filter(|_| drawable).map(|range| (range.start, range.end));
    json!({
        "at": at,
        "moved": moves.moved,
        "sampled": moves.sampled.is_some(),
        "joined": only_in(ring, &before),
        "left": only_in(&before, ring),
        "flows": flows.take(MOST_FLOWS).collect::<Vec<_>>(),
        "flowCount": moves.flows.len(),
        // Pins are keys, so only their number is shown.
        "pinCount": moves.pins.len(),
        "arcs": marks(scheme, ranges),
    })
}

/// The document's history tells of a change that this router may not have seen. A file that is edited by hand
/// has none, or an old one, and there the ring that the router served before is the witness.
fn before_last_change(loaded: &Loaded) -> Option<(Ring, Timestamp)> {
    let document = loaded.ring.document();
    let build = |before: Document| Ring::build(before, Some(&loaded.ring), Timestamp::MAX).ok();
    let is_unrecorded =
        |before: &Document| document.history.is_empty() || before.history.first() == document.history.first();
    let seen = loaded.before.clone().map(|before| before.document).filter(is_unrecorded).and_then(build);
    if let Some(before) = seen.filter(|before| before.digest() != loaded.ring.digest()) {
        return Some((before, loaded.at));
    }
    Some((build(document.before_last_change()?)?, document.history.first()?.at))
}

fn only_in(ring: &Ring, other: &Ring) -> Value {
    let names =
        ring.members().iter().map(|member| &member.name).filter(|name| other.index_of(name).is_none());
    json!({"count": names.clone().count(), "names": names.take(MOST_NAMES).collect::<Vec<_>>()})
}

//! Short ways to make rings and reports.

use std::time::Duration;

use jiff::Timestamp;
use ringward_handover::{Claim, Report};
use ringward_ring::{Document, FullDocument, Mark, Member, yaml};

pub const NOW_MS: u64 = 1_800_000_000_000;

pub fn now() -> Timestamp {
    Timestamp::from_millisecond(NOW_MS.try_into().unwrap()).unwrap()
}

pub fn at(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn uid(name: &str) -> String {
    format!("uid-{name}")
}

/// An exclusive ring of eight slots, from each member's name and slots. It names every member's pod.
pub fn ring(generation: u64, table: &[(&str, &str)]) -> FullDocument {
    let member = |(name, slots): &(&str, &str)| Member {
        slots: slots.parse().unwrap(),
        ..Member::new(*name, format!("{name}:80"))
    };
    let settings = yaml::from_str("{algorithm: slots, tableSize: 8, onUnavailable: wait}").unwrap();
    let document =
        Document { generation, ..Document::new("ring", settings, table.iter().map(member).collect()) };
    let mut ring = with("{}", document.into());
    ring.handover.holders = table.iter().map(|(name, _)| (name.to_string(), uid(name))).collect();
    ring
}

/// The ring with another `exclusive` section.
pub fn with(section: &str, ring: FullDocument) -> FullDocument {
    ring.with_exclusive(Some(yaml::from_str(section).unwrap()))
}

/// The ring with one more mark. `slots` may be `all`.
pub fn marked(mut ring: FullDocument, pod: &str, generation: u64, slots: &str) -> FullDocument {
    let slots = (slots != "all").then(|| slots.parse().unwrap());
    ring.handover.marks.push(Mark::new(pod, &uid(pod), generation, now(), slots));
    ring
}

pub fn report(claim: Claim, generation: u64, released: u64) -> Report {
    Report { ring: "ring".into(), claim, generation, released, takeover_seconds: None }
}

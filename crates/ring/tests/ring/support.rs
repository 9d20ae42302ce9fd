//! Short ways to make rings.

use jiff::Timestamp;
use ringward_ring::{Document, Member, Ring, Settings, evolve, yaml};

pub const ALGORITHMS: [&str; 4] = ["ring", "slots", "maglev", "ketama"];

/// Settings from the inside of a YAML map, such as `algorithm: slots, tableSize: 360`.
pub fn settings(fields: &str) -> Settings {
    yaml::from_str(&format!("{{{fields}}}")).unwrap()
}

pub fn member(number: usize) -> Member {
    Member::new(format!("cache-{number}"), format!("10.0.{}.{}:8080", number / 250, number % 250 + 1))
}

pub fn members(count: usize) -> Vec<Member> {
    (0..count).map(member).collect()
}

pub fn weighted(weights: &[u32]) -> Vec<Member> {
    weights.iter().enumerate().map(|(number, &weight)| Member { weight, ..member(number) }).collect()
}

/// A moment on the tests' clock.
pub fn second(second: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + second).unwrap()
}

/// The first ring published for these settings and members.
pub fn publish(fields: &str, members: Vec<Member>) -> Ring {
    load(&evolve(Document::new("cache", settings(fields), members), None, second(0)).unwrap())
}

/// The ring published after `last`, at a second of the tests' clock.
pub fn change(last: &Ring, at: i64, fields: &str, members: Vec<Member>) -> Ring {
    load(
        &evolve(Document::new("cache", settings(fields), members), Some(last.document()), second(at))
            .unwrap(),
    )
}

/// Goes through the text, as a router that has just started would.
fn load(document: &Document) -> Ring {
    let parsed = Document::parse(&document.to_json()).unwrap();
    assert_eq!(&parsed.document, document);
    assert!(!parsed.warnings.iter().any(|warning| warning.contains("ignored")), "{:?}", parsed.warnings);
    Ring::new(parsed.document).unwrap()
}

pub fn parse(text: &str) -> Ring {
    Ring::new(Document::parse(text).unwrap().document).unwrap()
}

/// A ring on 256 positions with one token for each member.
pub fn tokens(members: &[(&str, u64)]) -> Ring {
    let member =
        |&(name, token): &(&str, u64)| Member { tokens: vec![token], ..Member::new(name, "10.0.0.1:80") };
    Ring::new(Document::new("", settings("hashSpace: 256"), members.iter().map(member).collect())).unwrap()
}

pub fn keys(count: usize) -> impl Iterator<Item = String> {
    (1..=count).map(|number| format!("user-{number}"))
}

pub fn owner<'a>(ring: &'a Ring, key: &str) -> &'a str {
    &ring.members()[ring.owner(key.as_bytes()).unwrap()].name
}

pub fn candidates<'a>(ring: &'a Ring, key: &str) -> Vec<&'a str> {
    ring.candidates(key.as_bytes()).map(|index| ring.members()[index].name.as_str()).collect()
}

pub fn peak_to_mean(ring: &Ring) -> f64 {
    ring.shares().into_iter().fold(0.0, f64::max) * ring.members().len() as f64
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

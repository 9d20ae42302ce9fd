//! What must hold for any text. The fuzz target runs this too.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::json::{Query, Scan, Scanner};

/// Scans `text` as it arrives in pieces of these sizes, which repeat.
pub fn scan_in_pieces(query: &Query, text: &[u8], sizes: &[u8]) -> Scan {
    let (mut scanner, mut length) = (Scanner::default(), 0);
    for size in sizes.iter().cycle() {
        length = text.len().min(length + usize::from(*size).max(1));
        match scanner.scan(query, &text[..length], false) {
            Scan::Incomplete if length < text.len() => {}
            Scan::Incomplete => break,
            outcome => return outcome,
        }
    }
    scanner.scan(query, text, true)
}

pub fn check(pointer: &str, max_bytes: usize, text: &[u8], sizes: &[u8]) {
    let query = Query::new(pointer, max_bytes);
    let found = Scanner::default().scan(&query, text, true);
    assert_ne!(found, Scan::Incomplete);
    assert_eq!(scan_in_pieces(&query, text, sizes), found, "the pieces changed the answer");

    let Ok(text) = str::from_utf8(text) else { return };
    if let Ok(root) = serde_json::from_str::<&RawValue>(text.strip_prefix('\u{feff}').unwrap_or(text)) {
        let expected = by_serde(root, pointer).map(|value| value.into_iter().take(max_bytes).collect());
        assert_eq!(found, expected.map_or(Scan::Absent, Scan::Found));
    }

    // What comes before the key is JSON for the scanner exactly if it is for serde_json.
    let before_key = format!("[[{text}],\"key\"]");
    let outcome = Scanner::default().scan(&Query::new("/1", usize::MAX), before_key.as_bytes(), true);
    let is_json = serde_json::from_str::<IgnoredAny>(&format!("[{text}]")).is_ok();
    // With a bracket of its own, the text could end the inner list early and bring another key.
    if is_json || !text.contains(']') {
        assert_eq!(outcome, if is_json { Scan::Found(b"key".into()) } else { Scan::Absent });
    }
}

fn by_serde(root: &RawValue, pointer: &str) -> Option<Vec<u8>> {
    let mut value = root;
    for step in pointer.split('/').skip(1) {
        let step = step.replace("~1", "/").replace("~0", "~");
        value = if value.get().starts_with('[') {
            let items: Vec<&RawValue> = serde_json::from_str(value.get()).unwrap();
            items.into_iter().enumerate().find(|(index, _)| index.to_string() == step)?.1
        } else {
            let members = serde_json::Deserializer::from_str(value.get()).deserialize_map(FirstOfEachName);
            members.ok()?.remove(step.as_bytes())?
        };
    }
    match value.get() {
        "null" => None,
        text if text.starts_with('"') => Some(serde_json::from_str::<Decoded>(text).unwrap().0),
        text => Some(text.into()),
    }
}

struct FirstOfEachName;

impl<'de> Visitor<'de> for FirstOfEachName {
    type Value = BTreeMap<Vec<u8>, &'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = BTreeMap::new();
        while let Some((Decoded(name), value)) = map.next_entry()? {
            members.entry(name).or_insert(value);
        }
        Ok(members)
    }
}

/// A string as bytes, the only form in which serde_json takes a lone surrogate.
struct Decoded(Vec<u8>);

impl<'de> serde::Deserialize<'de> for Decoded {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_bytes(Decoded(Vec::new()))
    }
}

impl Visitor<'_> for Decoded {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Self, E> {
        Ok(Self(bytes.into()))
    }
}

//! Stored rings keep their owners for ever.
//!
//! Each `NAME.json` in `tests/frozen` is a document as an earlier release published it, and `NAME.txt` is what
//! that release answered. If this test fails, an upgrade would move keys: fix the code, never the files. To
//! freeze a new feature, add its document and an empty `NAME.txt`, and take the answers from the failure.

use std::fmt::Write as _;
use std::fs;
use std::path::Path;

use ringward_ring::{Document, Ring};

use crate::support::*;

/// The digest, a few keys in full, and a checksum of the same for many more.
fn answers(ring: &Ring) -> String {
    let published = ring.document().published_at.unwrap();
    let line = |key: String| {
        let mut line = format!("{key}: {}", candidates(ring, &key).join(" "));
        for member in ring.previous_owners(key.as_bytes(), published) {
            write!(line, ", was {}={}", member.name, member.address).unwrap();
        }
        line + "\n"
    };
    let checksum = crc32fast::hash(keys(5000).map(line).collect::<String>().as_bytes());
    format!(
        "digest: {}\n{}5000 keys: {checksum:08x}\n",
        ring.digest(),
        keys(12).map(line).collect::<String>()
    )
}

#[test]
fn every_frozen_document_gives_its_recorded_answers() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen");
    let paths = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    let documents: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|kind| kind == "json")).collect();
    assert!(documents.len() >= 14, "frozen documents are never removed");
    for path in documents {
        let parsed = Document::read(&path).unwrap();
        assert_eq!(parsed.warnings, [""; 0]);
        let found = answers(&Ring::new(parsed.document).unwrap());
        let recorded = fs::read_to_string(path.with_extension("txt")).unwrap();
        assert!(found.lines().eq(recorded.lines()), "{} now gives:\n{found}", path.display());
    }
}

//! Ringward against the owners that a running nginx and Envoy chose. `tests/peers/record` records them.

use std::fs;
use std::path::Path;

use ringward_ring::{Document, Ring};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Vector {
    peer: String,
    ring: Document,
    key_prefix: String,
    /// The index of the member that answered for key 0, 1, 2 and so on.
    owners: String,
}

/// Checks every vector whose file name starts with the prefix, after an adjustment to its ring.
fn assert_same_owners(prefix: &str, adjust: fn(&mut Document)) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/peers/vectors");
    let files: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(Result::unwrap)
        .filter(|file| file.file_name().to_string_lossy().starts_with(prefix))
        .collect();
    assert!(!files.is_empty(), "no vector is named {prefix}*");
    for file in files {
        let mut vector: Vector = serde_json::from_slice(&fs::read(file.path()).unwrap()).unwrap();
        adjust(&mut vector.ring);
        let ring = Ring::new(vector.ring).unwrap();
        for (number, owner) in vector.owners.split(' ').enumerate() {
            let key = format!("{}{number}", vector.key_prefix);
            let chosen = ring.candidates(key.as_bytes()).find(|member| ring.members()[*member].is_ready());
            assert_eq!(
                chosen,
                Some(owner.parse().unwrap()),
                "{key} in {:?}, {}",
                file.file_name(),
                vector.peer
            );
        }
    }
}

#[test]
fn ketama_places_and_fails_over_as_nginx_does() {
    assert_same_owners("nginx-", |_| {});
}

#[test]
fn maglev_places_keys_as_envoy_does() {
    assert_same_owners("envoy-maglev-", |_| {});
}

#[test]
fn ring_can_place_keys_as_envoy_does() {
    assert_same_owners("envoy-ring-", |_| {});
}

#[test]
fn with_75_members_envoy_gives_the_first_one_point_more() {
    assert_same_owners("envoy-rounding-", |ring| {
        let scheme = ring.settings.scheme();
        let first = &mut ring.members[0];
        let point = |number| scheme.position(format!("{}_{number}", first.address).as_bytes());
        first.tokens = (0..=scheme.virtual_nodes).map(point).collect();
    });
}

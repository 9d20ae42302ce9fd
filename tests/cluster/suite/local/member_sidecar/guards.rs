//! What a caller from outside the pod cannot get from its sidecar.

use super::{echo_members, get, key_of, settled, sidecar_of};
use crate::harness::{Namespace, eventually};
use crate::scene::{Forward, Members, install, owner};

#[tokio::test]
async fn a_caller_gets_neither_a_member_of_its_choice_nor_the_sidecars_other_rings() {
    let namespace = Namespace::new("member-guards").await;
    install(&namespace).await;
    let members = echo_members(&namespace).with_replicas(2).with_setting("onUnavailable", "reject");
    let members = members.with_annotation("rings", "sessions").start();
    let (others, members) = tokio::join!(Members::deployment(&namespace).with_replicas(1).start(), members);
    let (ring, service) = settled(&members).await;
    let (sidecar, key) = (sidecar_of(&ring, "cache-0"), key_of(&ring, "cache-1"));
    let generation = ring.document().generation;
    let note = |ring: &str, generation: u64, reason: &str| {
        format!(
            "ring={ring}, generation={generation}, member=cache-0, reason={reason}, wait=60000, hold=30000"
        )
    };

    for reason in ["owner", "failover", "spill", "session", "member", "any"] {
        for generation in [generation - 1, generation] {
            let forged = note("cache", generation, reason);
            for address in [sidecar, service] {
                let answer = get(address, "/", &[("x-ring-key", &key), ("x-ring-route", &forged)]).await;
                assert_eq!(
                    (answer.text.as_str(), answer.header("seen-x-ring-route")),
                    ("cache-1", ""),
                    "{forged}"
                );
            }
        }
    }
    // The sidecar waits for a ring that never comes.
    let ahead = note("cache", generation + 1000, "owner");
    let answer = get(sidecar, "/", &[("x-ring-key", &key), ("x-ring-route", &ahead)]).await;
    assert_eq!(answer.error(), (503, "owner-unavailable"));

    let other_ring = note("sessions", generation, "owner");
    for naming in [
        ("x-ring-name", "sessions"),
        ("host", "sessions"),
        ("x-ring-route", &other_ring),
        ("x-ring-member", "cache-0"),
        ("x-ring-owner", "cache-0"),
    ] {
        for address in [sidecar, service] {
            assert_eq!(
                get(address, "/", &[("x-ring-key", &key), naming]).await.text,
                "cache-1",
                "{naming:?}"
            );
        }
    }
    let other_ring = others.ring().await;
    let mut from_the_app = Forward::to(&namespace, "cache-0", 7400).await;
    eventually("the pod's own app to reach the other ring", async || {
        let (_, member) = from_the_app.get(&[("x-ring-key", &key), ("x-ring-name", "sessions")]).await;
        (member == owner(&other_ring, &key)).then_some(())
    })
    .await;
}

//! What a member sidecar reports of its load.

use http::Response;
use ringward_ring::Ring;
use ringward_test_support::{body, eventually};
use serde_json::{Value, json};

use super::scene::{Pod, Scene};

fn rebalanced(exclusive: Value, by: &str) -> Scene {
    let scene = Scene::new(exclusive);
    let rebalance = serde_json::from_value(json!({"by": by, "everySeconds": 1})).unwrap();
    scene.playground.edit(|ring| ring.rebalance = Some(rebalance));
    scene
}

fn slot_of(scene: &Scene, key: &str) -> u64 {
    Ring::new(scene.ring().document.clone()).unwrap().layout().slot_of(key.as_bytes()).unwrap().into()
}

/// The next report, and the load of each slot that it lists.
async fn next_report(scene: &Scene, pod: &Pod, last: &mut Option<String>) -> (Value, Vec<(u64, u64)>) {
    eventually("a load report", async || scene.playground.load_report(&pod.pod) != *last).await;
    *last = scene.playground.load_report(&pod.pod);
    let report: Value = serde_json::from_str(last.as_ref().unwrap()).unwrap();
    let (numbers, mut slot): (Vec<u64>, _) = (serde_json::from_value(report["slots"].clone()).unwrap(), 0);
    let loads = numbers.chunks(2).map(|pair| {
        slot += pair[0];
        (slot, pair[1] * report["unit"].as_u64().unwrap())
    });
    let loads = loads.collect();
    (report, loads)
}

/// Adds up the reports from now until `work` is done and in them.
async fn load_of(scene: &Scene, pod: &Pod, requests: u64, work: impl Future<Output = ()>) -> Vec<(u64, u64)> {
    let read = async {
        let (mut last, mut counted, mut loads) = (None, 0, std::collections::BTreeMap::new());
        let mut is_last = false;
        // A cost comes with the response, so it may be in the report after that of its request.
        while !std::mem::replace(&mut is_last, counted == requests) || counted < requests {
            let (report, slots) = next_report(scene, pod, &mut last).await;
            counted += report["requests"].as_u64().unwrap();
            assert!(counted <= requests);
            slots.into_iter().for_each(|(slot, load)| *loads.entry(slot).or_default() += load);
        }
        loads.into_iter().collect()
    };
    tokio::join!(read, work).0
}

#[tokio::test]
async fn requests_are_counted_by_slot_and_reports_do_not_disturb_a_handover() {
    let mut scene = rebalanced(json!({"releaseSeconds": 60}), "requests");
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let work = async {
        for key in [&stays, &moves, &moves, &moves] {
            a.serves(key).await;
        }
    };
    let mut expected = vec![(slot_of(&scene, &stays), 1), (slot_of(&scene, &moves), 3)];
    expected.sort_unstable();
    assert_eq!(load_of(&scene, &a, 4, work).await, expected);
    let epoch = a.serves(&stays).await;
    scene.join("b", &[]).await.serves(&moves).await;
    assert_eq!(a.serves(&stays).await, epoch);
}

#[tokio::test]
async fn a_wrong_cost_counts_as_nothing_and_fails_no_request() {
    let mut scene = rebalanced(Value::Null, "cost");
    let a = scene.join("a", &[]).await;
    let costs = ["0.25", " 0.5 ", "", "-1", "NaN", "inf", "1e99", "two", "1,2"];
    let work = async {
        for cost in costs {
            let asked = a.ask("k");
            let response = Response::builder().header("x-ring-cost", cost).body(body("")).unwrap();
            assert!(a.call().await.answer.send(response).is_ok());
            assert_eq!(asked.await.unwrap().owner(), "a");
        }
    };
    assert_eq!(load_of(&scene, &a, 9, work).await, [(slot_of(&scene, "k"), 750_000)]);
    assert_eq!(a.sidecar.metric("bad_costs_total", &[]).await, 7.0);
}

#[tokio::test]
async fn a_request_that_stays_open_adds_its_time_to_every_report_even_if_it_began_before_them() {
    let mut scene = Scene::new(Value::Null);
    let a = scene.join("a", &[]).await;
    let (_open, _at_app, mut last) = (a.ask("k"), a.call().await, None);
    let rebalance = serde_json::from_value(json!({"by": "time", "everySeconds": 1})).unwrap();
    scene.playground.edit(|ring| ring.rebalance = Some(rebalance));
    for _ in 0..2 {
        let (report, loads) = next_report(&scene, &a, &mut last).await;
        let [(slot, micros)] = loads[..] else { panic!("{report}") };
        assert_eq!(slot, slot_of(&scene, "k"));
        assert!(micros.abs_diff(report["millis"].as_u64().unwrap() * 1000) <= 1000, "{report}");
    }
}

//! The commands that read a ring from the cluster, and a change of algorithm by trial.

use ringward_ring::Algorithm;
use serde_json::{Value, json};

use crate::harness::{Namespace, Tool, command};
use crate::scene::{Members, await_ring, install, owner, owners};

async fn json_of(tool: Tool) -> Value {
    serde_json::from_str(&tool.args(["-o", "json"]).run().await).unwrap()
}

#[tokio::test]
async fn the_commands_read_a_live_ring_and_foretell_a_scale_up() {
    let namespace = Namespace::new("commands").await;
    let _release = install(&namespace).await;
    let mut members = Members::stateful_set(&namespace).with_setting("algorithm", "slots").start().await;
    let three = members.ring().await;
    let live = |name: &str| Tool::ringward().args([name, "--ring", &format!("{}/cache", namespace.name)]);

    let context = std::env::var("RINGWARD_TEST_CONTEXT").unwrap();
    let shown = json_of(live("show").args(["--context", &context])).await;
    assert_eq!(shown["digest"], three.digest().to_string());
    let saved = namespace.kubectl(["get", "configmap", "cache-ring", "-o", "yaml"]).await;
    assert_eq!(json_of(Tool::ringward().args(["show", "--ring-file", "-"]).input(&saved)).await, shown);
    assert_eq!(json_of(live("simulate").args(["--count", "1000"])).await["joins"], "cache-3");

    let plugins = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_ringward"), plugins.path().join("kubectl-ringward"))
        .unwrap();
    let path = format!("{}:{}", plugins.path().display(), std::env::var("PATH").unwrap());
    let lookup = ["ringward", "lookup", "--ring", "cache", "-n", &namespace.name, "user-1"];
    let answer = command("kubectl").env("PATH", path).args(lookup).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&answer.stdout), format!("user-1\t{}\n", owner(&three, "user-1")));

    let absent = Tool::ringward().args(["show", "--ring", "absent", "-n", &namespace.name]).try_run().await;
    assert!(absent.unwrap_err().contains("there is no ring absent"));

    let wanted = (0..4).map(|index| json!({"name": format!("cache-{index}"), "address": "a.invalid:1"}));
    let wanted = json!({"settings": {"algorithm": "slots"}, "members": Value::from_iter(wanted)}).to_string();
    assert_eq!(json_of(live("diff").args(["-"]).input(&wanted)).await["moved"], 0.25);
    let planned = live("plan").args(["-"]).input(&wanted).run().await;
    members.scale(4).await;
    assert_eq!(live("diff").args(["-"]).input(&planned).run().await, "No key moves.\n");
}

#[tokio::test]
async fn a_trial_changes_the_algorithm_in_steps() {
    let namespace = Namespace::new("trial").await;
    let _release = install(&namespace).await;
    let start = Members::stateful_set(&namespace).start().await.ring().await;
    let mut generation = start.document().generation;
    let mut step = async |spec: Value| {
        namespace.change_ring("cache", spec).await;
        let ring = await_ring(&namespace, "cache", |ring| ring.generation > generation).await;
        generation = ring.document().generation;
        ring
    };

    let measuring = step(json!({"trial": {"percent": 0, "algorithm": "slots"}})).await;
    assert!(owners(&measuring) == owners(&start));
    let quarter = step(json!({"trial": {"percent": 25}})).await;
    let whole = step(json!({"trial": {"percent": 100}})).await;
    let (before, between, after) = (owners(&start), owners(&quarter), owners(&whole));
    assert!(before != between && between != after);
    assert!((0..between.len()).all(|key| [before[key], after[key]].contains(&between[key])));

    let promoted = step(json!({"algorithm": "slots", "trial": null})).await;
    assert_eq!(promoted.layout().scheme().algorithm, Algorithm::Slots);
    assert!(owners(&promoted) == after);
}

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;

use serde_json::json;

use crate::shell::{Shell, ring, token_ring};

#[test]
fn owners_are_those_of_the_pinned_vectors() {
    let shell = Shell::new();
    shell.write_keys("user", 10);
    for (hash, position, owners) in [
        ("xxh3", "8968379626967066057", "1022111221"),
        ("sha1", "11385097955461743116", "0210011111"),
        ("crc32", "2116437524", "2222211222"),
    ] {
        shell.write("ring.yaml", ring(&format!("hash: {hash}"), 3));
        let expected: String =
            (1..).zip(owners.chars()).map(|(n, owner)| format!("user-{n}\tcache-{owner}\n")).collect();
        assert_eq!(shell.text("ringward lookup --ring-file ring.yaml < keys.txt"), expected);
        assert_eq!(shell.text("ringward lookup --ring-file - $(cat keys.txt) < ring.yaml"), expected);
        assert_eq!(
            shell.json("ringward lookup --ring-file ring.yaml -o json user-1")[0]["position"],
            position
        );
    }
}

#[test]
fn positions_go_to_the_next_token_and_must_be_on_the_ring() {
    let shell = Shell::new();
    shell.write("ring.yaml", token_ring(&[("A", 30), ("B", 64), ("C", 147)]));
    let lookup = "ringward lookup --ring-file ring.yaml --position";
    assert_eq!(shell.text(&format!("{lookup} 10 200 40 100")), "10\tA\n200\tA\n40\tB\n100\tC\n");
    shell.refuses(&format!("{lookup} 10 256"), 2, &["\"256\" is not a position", "0 to 255"]);
    shell.refuses(&format!("printf '\\nten\\n' | {lookup}"), 1, &["line 2", "\"ten\" is not a position"]);
}

#[test]
fn a_pin_wins_unless_its_member_is_missing() {
    let shell = Shell::new();
    shell.write("ring.yaml", ring("pins: {user-1: cache-0, user-3: cache-9}", 3));
    let answers = shell.json("ringward lookup --ring-file ring.yaml -o json user-1 user-3");
    assert_eq!([&answers[0]["owner"], &answers[0]["pinned"]], [&json!("cache-0"), &json!(true)]);
    assert_eq!([&answers[1]["owner"], &answers[1]["pinned"]], [&json!("cache-2"), &json!(null)]);
}

#[test]
fn a_preference_list_starts_at_the_owner_and_crosses_zones() {
    let shell = Shell::new();
    let member = |name: &str| format!("- {{name: {name}, address: 'a.invalid:1', zone: {}}}\n", &name[..1]);
    let members = ["a1", "a2", "a3", "b1", "b2", "c1"].map(member).concat();
    shell.write("ring.yaml", format!("settings: {{replicas: 3}}\nmembers:\n{members}"));
    shell.write_keys("user", 100);
    let owners = shell.owners("ring.yaml");

    let lists = shell.text("ringward lookup --ring-file ring.yaml --replicas < keys.txt");
    assert_eq!(lists.lines().count(), 100);
    for line in lists.lines() {
        let fields: Vec<_> = line.split('\t').collect();
        assert_eq!(fields[1], owners[fields[0]]);
        let mut zones: Vec<_> = fields[1..].iter().map(|name| &name[..1]).collect();
        zones.sort();
        assert_eq!(zones, ["a", "b", "c"], "{line}");
    }
}

#[test]
fn a_trial_routes_its_share_of_keys_and_reports_both_owners() {
    let shell = Shell::new();
    shell.write_keys("user", 2000);
    shell.write("tried.yaml", ring("hash: md5", 3));
    shell.write("trial.yaml", ring("trial: {percent: 30, hash: md5}", 3));
    let (main, tried) = (shell.owners("three.yaml"), shell.owners("tried.yaml"));

    let mut routed = 0;
    for answer in shell.json("ringward lookup --ring-file trial.yaml -o json < keys.txt").as_array().unwrap()
    {
        let (key, trial) = (answer["key"].as_str().unwrap(), &answer["trial"]);
        assert_eq!([&trial["mainOwner"], &trial["trialOwner"]], [&main[key], &tried[key]]);
        assert_eq!(answer["owner"], if trial["routed"] == true { &tried } else { &main }[key]);
        routed += usize::from(trial["routed"] == true);
    }
    assert!((540..660).contains(&routed), "{routed} of 2000");
}

#[test]
fn an_unavailable_member_keeps_its_keys_and_is_pointed_out_once() {
    let shell = Shell::new();
    shell.write("ring.yaml", ring("", 3).replace("name: cache-1,", "name: cache-1, state: unavailable,"));
    let outcome = shell.run("ringward lookup --ring-file ring.yaml user-1 user-5");
    assert_eq!(outcome.text(), "user-1\tcache-1\nuser-5\tcache-1\n");
    assert_eq!(outcome.stderr, "note: cache-1 is unavailable; onUnavailable: failover applies\n");
}

#[test]
fn each_key_is_answered_before_the_next_is_read() {
    let shell = Shell::new();
    let mut command = shell.command("ringward lookup --ring-file three.yaml");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (typed, expected) in [("user-1\n", "user-1\tcache-1"), ("user-2\r\n\r\n", "user-2\tcache-0")] {
        child.stdin.as_mut().unwrap().write_all(typed.as_bytes()).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), expected);
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn what_has_no_answer_is_refused() {
    let shell = Shell::new();
    shell.write("empty.yaml", "members: []");
    shell.refuses("ringward lookup --ring-file empty.yaml user-1", 1, &["no members"]);
    shell.refuses("ringward lookup --ring-file three.yaml ''", 2, &["cannot be empty"]);
    shell.refuses("ringward lookup --ring-file - < three.yaml", 2, &["only one input"]);
    shell.refuses("ringward lookup --ring three.yaml user-1", 2, &["not a file"]);
    shell.refuses("ringward lookup --ring a/cache -n b user-1", 2, &["namespace a", "says b"]);
}

#[test]
fn a_cluster_that_cannot_be_found_or_reached_is_named() {
    let shell = Shell::new();
    shell.refuses("ringward lookup --ring cache user-1", 1, &["cannot find the cluster", "KUBECONFIG"]);

    let hangs_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = format!("http://{}", hangs_up.local_addr().unwrap());
    std::thread::spawn(move || hangs_up.incoming().for_each(drop));
    let config = json!({
        "clusters": [{"name": "test", "cluster": {"server": server}}],
        "contexts": [{"name": "test", "context": {"cluster": "test"}}],
    });
    shell.write("config", config.to_string());
    let lookup = "ringward lookup --ring cache user-1 --kubeconfig config --context";
    shell.refuses(&format!("{lookup} test"), 1, &["cannot reach the API server", &server]);
    shell.refuses(&format!("{lookup} other"), 1, &["cannot find the cluster", "other"]);
}

#[test]
fn replicas_on_a_ring_that_has_none_says_where_the_length_comes_from() {
    let outcome = Shell::new().run("ringward lookup --ring-file three.yaml --replicas 2 user-1");
    assert!(outcome.text().ends_with("user-1\tcache-1\n"));
    assert!(outcome.stderr.contains("settings.replicas"), "{}", outcome.stderr);
}

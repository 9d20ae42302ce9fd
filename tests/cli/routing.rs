//! What the commands make of `routing`.

use serde_json::json;

use crate::shell::{Shell, ring};

fn with_routing(shell: &Shell, name: &str, routing: &str) {
    shell.write(name, format!("{}routing: {{{routing}}}\n", ring("", 3)));
}

#[test]
fn a_sample_request_gets_the_key_source_and_owner_that_the_router_gives_it() {
    let shell = Shell::new();
    let keys = "[{header: X-User}, {json: /user}, {join: [{request: host}, {query: q}]}, {request: clientIp, pattern: '^192.*'}]";
    with_routing(
        &shell,
        "r.yaml",
        &format!("keys: {keys}, sessions: {{cookie: rw}}, allowMemberHeader: true"),
    );
    shell.write("body.json", "\u{feff}{\r\n\"user\": \"user-2\"}\r\n");
    let owner_of = |key: &str| {
        shell.json(&format!("ringward lookup --ring-file r.yaml -o json '{key}'"))[0]["owner"].clone()
    };
    for (request, key, source) in [
        ("/ -H 'x-user:  user-1 '", "user-1", "header X-User"),
        ("/ -d @body.json", "user-2", "json /user"),
        ("/ -X PUT -d @- < body.json", "user-2", "json /user"),
        ("'Shop.test:81/?q=a+b&u=http://x'", "shop.test\na b", "join(host, query q)"),
        ("'http://127.0.0.1:81/?q=a' -H 'Host: shop.test'", "shop.test\na", "join(host, query q)"),
        ("/ --client-ip 192.0.2.1", "192.0.2.1", "clientIp matching ^192.*"),
    ] {
        let found = shell.json(&format!("ringward lookup --ring-file r.yaml -o json --url {request}"));
        assert_eq!(
            [&found["key"], &found["source"], &found["owner"]],
            [&json!(key), &json!(source), &owner_of(key)]
        );
    }
    for (request, source, owner) in [
        ("-H 'Cookie: rw=cache-2'", "session", "cache-2"),
        ("-H 'X-Ring-Member: cache-0' -H 'X-User: user-1'", "member", "cache-0"),
        ("-d @body.json -H 'Content-Type: text/plain'", "none", "(any member)"),
    ] {
        let text = shell.text(&format!("ringward lookup --ring-file r.yaml --url / {request}"));
        assert_eq!(text, format!("Key:     (none)\nSource:  {source}\nOwner:   {owner}\n"));
    }
    let stale = shell.run("ringward lookup --ring-file r.yaml --url / -H 'Cookie: rw=gone'").stderr;
    assert!(stale.contains("no session with a member of this ring"), "{stale}");
    let escaped = shell.text(r#"ringward lookup --ring-file r.yaml --url / -d '{"user": "\u001b[2J"}'"#);
    assert!(escaped.starts_with("Key:     \\u{1b}[2J\n"), "{escaped}");
}

#[test]
fn a_sample_request_that_the_router_would_refuse_says_why() {
    let shell = Shell::new();
    with_routing(&shell, "r.yaml", "keys: [{json: /user}], allowMemberHeader: true");
    shell.write("huge.json", format!("{{\"pad\": \"{}\", \"user\": 1}}", "x".repeat(9 << 20)));
    for (request, code, words) in [
        ("/", 1, &["missing-key", "the JSON body at \"/user\"", "it has no body"][..]),
        ("/ -d @huge.json", 1, &["body-too-large"]),
        ("/ -d @absent.json", 1, &["cannot read absent.json"]),
        ("/ -H 'X-Ring-Member: z'", 1, &["unknown-member"]),
        ("/ -H 'no colon'", 1, &["bad-request"]),
        ("/ -H 'a: 1\nb: 2'", 1, &["one line"]),
        ("/ user-1", 2, &["cannot be used with"]),
    ] {
        shell.refuses(&format!("ringward lookup --ring-file r.yaml --url {request}"), code, words);
    }
}

#[test]
fn diff_and_plan_say_that_other_key_sources_can_move_every_key() {
    let shell = Shell::new();
    with_routing(&shell, "same.yaml", "keys: [{header: x-ring-key}], sessions: {cookie: rw}");
    with_routing(&shell, "other.yaml", "keys: [{request: uri}]");
    shell.write("old-style.yaml", ring("key: {query: id}", 4));
    assert_eq!(shell.text("ringward diff three.yaml same.yaml"), "No key moves.\n");
    for line in [
        "diff three.yaml other.yaml",
        "diff three.yaml old-style.yaml",
        "plan other.yaml --from three.yaml",
        "diff three.yaml other.yaml --keys three.yaml",
    ] {
        let text = shell.text(&format!("ringward {line} 2>&1"));
        assert!(text.contains("can move every key") && !text.contains("No key moves"), "{line}: {text}");
    }
    assert!(
        shell.text("ringward diff same.yaml three.yaml").contains("Requests with no key are now refused")
    );
    let diff = shell.json("ringward diff same.yaml other.yaml -o json");
    assert_eq!(diff["keySourcesChange"], json!({"from": ["header x-ring-key"], "to": ["uri"]}));
    assert_eq!(diff["sessionsLost"], "cookie rw");
    assert_eq!(shell.json("ringward diff three.yaml four.yaml -o json").get("keySourcesChange"), None);
}

#[test]
fn plan_keeps_routing_and_every_command_reads_it_without_a_warning() {
    let shell = Shell::new();
    with_routing(&shell, "r.yaml", "keys: [{query: room}], onMissingKey: any");
    shell.text("ringward plan r.yaml > ring.json");
    for line in ["show --ring-file", "lookup k --ring-file", "diff r.yaml"] {
        assert_eq!(shell.run(&format!("ringward {line} ring.json")).stderr, "", "{line}");
    }
    let shown = shell.json("ringward show --ring-file ring.json -o json");
    assert_eq!(shown["routing"], json!({"keys": [{"query": "room"}], "onMissingKey": "any"}));
    assert_eq!(shown["settings"]["key"], json!({"query": "room"}));
}

//! Publishing, the digest, and the checks on settings and size.

use std::collections::HashSet;

use ringward_ring::{Document, ErrorKind, Member, Protocol, State};

use crate::support::*;

#[test]
fn the_first_document_states_every_default() {
    let expected = r#"{
"format":1,
"name":"cache",
"generation":1,
"publishedAt":"2027-01-15T08:00:00Z",
"settings":{"key":{"header":"X-Ring-Key"},"algorithm":"ring","hash":"xxh3","virtualNodes":256,"onUnavailable":"failover","identity":"name","replicas":1,"handoffSeconds":300},
"members":[
{"name":"cache-0","address":"10.0.0.1:8080","weight":1,"state":"ready"},
{"name":"cache-1","address":"10.0.0.2:8080","weight":1,"state":"ready"}]
}
"#;
    assert_eq!(publish("", members(2)).document().to_json(), expected);
}

#[test]
fn wanting_the_same_again_changes_nothing() {
    for algorithm in ALGORITHMS {
        let fields = format!("algorithm: {algorithm}, trial: {{algorithm: slots, tableSize: 100}}");
        let last = change(&publish(&fields, members(3)), 1, &fields, members(7));
        assert_eq!(last.document().generation, 2);
        assert_eq!(change(&last, 9999, &fields, members(7)).document(), last.document());
    }
}

#[test]
fn the_digest_changes_with_all_that_decides_placement() {
    let with = |first: Member| vec![first, member(1)];
    let rings = [
        publish("", members(2)),
        publish("", members(3)),
        publish("", weighted(&[2, 1])),
        publish("", with(Member { tokens: vec![1], ..member(0) })),
        publish("hash: md5", members(2)),
        publish("virtualNodes: 255", members(2)),
        publish("hashSpace: 1000", members(2)),
        publish("identity: address", members(2)),
        publish("identity: address", with(Member::new("cache-0", "other:1"))),
        publish("pins: {a: cache-0}", members(2)),
        publish("pins: {a: cache-1}", members(2)),
        publish("replicas: 2", members(2)),
        publish("replicas: 2", with(Member { zone: Some("a".into()), ..member(0) })),
        publish("trial: {percent: 1, hash: md5}", members(2)),
        publish("trial: {percent: 2, hash: md5}", members(2)),
        publish("trial: {percent: 2, hash: sha1}", members(2)),
        publish("algorithm: ketama", members(2)),
        publish("algorithm: maglev", members(2)),
        publish("algorithm: maglev, tableSize: 7", members(2)),
        publish("algorithm: slots", members(2)),
        change(&publish("algorithm: slots", vec![member(1)]), 1, "algorithm: slots", members(2)),
    ];
    assert_eq!(rings.iter().map(|ring| ring.digest()).collect::<HashSet<_>>().len(), rings.len());
}

#[test]
fn the_digest_ignores_all_else() {
    let busy = Member {
        state: State::Unavailable,
        protocol: Protocol::Http2,
        zone: Some("a".into()),
        hold_until: Some(second(30)),
        workload: Some("StatefulSet".into()),
        ..Member::new("cache-0", "other:1")
    };
    let ring =
        publish("key: {query: id}, onUnavailable: wait, handoffSeconds: 1, virtualNodes: 256", vec![busy]);
    assert_eq!(ring.digest(), Document::new("other", settings(""), members(1)).digest());
}

#[test]
fn a_wrong_setting_is_named_with_its_cause() {
    for (fields, message) in [
        ("virtualNodes: 0", "virtualNodes: must be from 1 to 4194304, not 0"),
        ("hashSpace: 0", "hashSpace: must be at least 1"),
        ("algorithm: maglev, tableSize: 1000", "tableSize: maglev needs a prime, such as 1009, not 1000"),
        ("algorithm: maglev, tableSize: 1", "tableSize: maglev needs a prime, such as 2, not 1"),
        ("algorithm: maglev, hash: xxh3", "hash: maglev always uses xxh64, not xxh3"),
        ("algorithm: ketama, trial: {hash: md5}", "trial.hash: ketama always uses crc32, not md5"),
        ("trial: {percent: 101}", "trial.percent: must be from 0 to 100, not 101"),
        ("replicas: 0", "replicas: must be from 1 to 32, not 0"),
        ("maxLoadPercent: 99", "maxLoadPercent: must be from 100"),
        ("maxLoadPercent: 125, onUnavailable: reject", "onUnavailable: reject promises one owner"),
        ("maxLoadPercent: 125, onUnavailable: wait", "onUnavailable: wait promises one owner"),
        ("key: {header: 'X Key'}", "key.header: \"X Key\" cannot be the name of a header"),
        ("key: {pathSegment: 0}", "key.pathSegment: segments are counted from 1"),
        ("pins: {'': a}", "pins: each pin needs a key"),
    ] {
        let error = settings(fields).validate().unwrap_err().to_string();
        assert!(error.contains(message), "{fields}: {error}");
    }
}

#[test]
fn addresses_are_a_host_and_a_port() {
    let check = |address: &str| Document::new("", settings(""), vec![Member::new("a", address)]).validate();
    for good in ["10.0.0.5:8080", "[fd00::5]:80", "cache-0.cache.svc:65535"] {
        assert_eq!(check(good), Ok(()));
    }
    for bad in
        ["", "10.0.0.5", "http://a:80", "a:0", "a:65536", "a:+1", "fd00::5:80", ":80", "a b:80", "a:80\r\n"]
    {
        assert!(check(bad).unwrap_err().to_string().contains("is not HOST:PORT"), "{bad}");
    }
}

#[test]
fn a_ring_is_accepted_at_each_limit_and_refused_past_it() {
    let check = |fields, members| Document::new("", settings(fields), members).validate();
    assert_eq!(check("", members(5000)), Ok(()));
    assert_eq!(check("virtualNodes: 2097152", members(2)), Ok(()));
    for (error, message) in [
        (check("", members(5001)), "there are 5001 members, and the limit is 5000"),
        (check("virtualNodes: 2097153", members(2)), "4194306 points, and the limit is 4194304"),
        (
            check("trial: {virtualNodes: 4194304}", weighted(&[100; 50])),
            "the trial would have 20971520000 points",
        ),
    ] {
        let error = error.unwrap_err();
        assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains(message), "{error}");
    }
    let huge = Document::new("", settings(""), vec![Member { tokens: (0..200_000).collect(), ..member(0) }]);
    assert!(huge.to_config_map_json().unwrap_err().to_string().contains("1 MiB"));
}

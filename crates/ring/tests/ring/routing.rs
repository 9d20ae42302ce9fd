//! The `routing` section: reading, checking and publishing it.

use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use ringward_ring::{
    Document, FullDocument, FullParsed, KeySources, Member, Network, Pattern, evolve_full, yaml,
};

use crate::support::*;

const EVERY_FIELD: &str = "members: [{name: a, address: '10.0.0.1:80'}]
routing:
  keys:
    - {json: /messages/0/content, maxBytes: 256}
    - {query: room}
    - {header: X-Short, maxBytes: 4}
    - {header: X-Tenant}
    - {cookie: sid}
    - {request: path, pattern: '^/docs/([^/]+)'}
    - {pathSegment: 2}
    - {join: [{request: host}, {request: clientIp}]}
  onMissingKey: any
  sessions: {cookie: ringward, attributes: Secure}
  trustedProxies: [10.0.0.0/8, 'fd00::1']
  allowMemberHeader: true
";

fn read(routing: &str) -> Result<FullParsed, String> {
    FullDocument::parse(&format!("members: []\nrouting:\n  {routing}")).map_err(|error| error.to_string())
}

fn next(wanted: FullDocument, last: Option<&FullDocument>) -> FullDocument {
    evolve_full(wanted, last, second(0), &|_| false).unwrap()
}

#[test]
fn a_published_ring_reads_back_whole_and_tells_older_routers_the_nearest_key() {
    let parsed = FullDocument::parse(EVERY_FIELD).unwrap();
    assert_eq!(parsed.warnings, [""; 0]);
    let published = next(parsed.document, None);
    assert_eq!(FullDocument::parse(&published.to_json()).unwrap(), published.clone().into());

    let older = Document::parse(&published.to_json()).unwrap();
    assert_eq!(older.document, published.document);
    assert!(matches!(&older.warnings[..], [only] if only.ends_with("unknown field `routing` is ignored")));
    let nearest: KeySources =
        yaml::from_str("{header: X-Tenant, query: room, cookie: sid, pathSegment: 2}").unwrap();
    assert_eq!(older.document.settings.key, Some(nearest));
}

#[test]
fn a_ring_with_no_routing_is_written_as_it_always_was() {
    let ring = publish("algorithm: slots", members(3));
    assert_eq!(ring.full_document().to_json(), ring.document().to_json());
    assert_eq!(next(ring.full_document().clone(), Some(ring.full_document())), *ring.full_document());
}

#[test]
fn a_change_of_routing_alone_makes_one_new_generation_and_moves_no_key() {
    let first = publish("algorithm: slots", members(3)).full_document().clone();
    let wanted = first.clone().with_routing(yaml::from_str("onMissingKey: any").unwrap());
    let second = next(wanted.clone(), Some(&first));
    assert_eq!((second.document.generation, second.document.digest()), (2, first.document.digest()));
    assert_eq!(next(wanted, Some(&second)), second);
    assert_eq!(next(first, Some(&second)).document.generation, 3);
}

#[test]
fn history_makes_way_for_routing_in_a_full_config_map() {
    let routing = FullDocument::parse(EVERY_FIELD).unwrap().document.routing;
    let ring = |padding: usize, weight: u32| {
        let mut settings = settings("");
        settings.pins.insert("k".repeat(padding), "cache-0".into());
        FullDocument::from(Document::new("cache", settings, vec![Member { weight, ..member(0) }]))
            .with_routing(routing.clone())
    };
    let changed = |padding| next(ring(padding, 2), Some(&next(ring(padding, 1), None)));
    let padding = 1 + MAX_CONFIG_MAP_BYTES - changed(1).to_json().len();
    assert_eq!(changed(padding - 10).document.history.len(), 1);
    assert_eq!(changed(padding + 10).document.history.len(), 0);
    changed(padding + 10).to_config_map_json().unwrap();
}

#[test]
fn a_wrong_section_is_refused_with_its_line_and_a_fix() {
    let many = format!("keys: [{}]", "{header: a},".repeat(17));
    let long = format!("keys: [{{header: a, pattern: {}}}]", "a".repeat(513));
    for (routing, expected) in [
        ("keys: [{heder: a}]", "routing.keys[0]: names no source; give one of header,"),
        ("keys: [{header: a, query: b}]", "routing.keys[0]: names several sources"),
        ("keys: [{header: 'a b'}]", "routing.keys[0].header: \"a b\" cannot be the name of a header"),
        ("keys: [{query: ''}]", "routing.keys[0].query: must be the name"),
        ("keys: [{pathSegment: 0}]", "routing.keys[0].pathSegment: segments are counted from 1"),
        (
            "keys: [{request: url}]",
            "unknown variant `url`, expected one of `path`, `uri`, `host`, `clientIp`",
        ),
        ("keys: [{json: user.id}]", "routing.keys[0].json: \"user.id\" is not a JSON Pointer"),
        ("keys: [{json: /a~b}]", "write ~0 for ~"),
        ("keys: [{header: a, maxBytes: 0}]", "routing.keys[0].maxBytes: must be from 1 to"),
        (
            "keys: [{header: a, pattern: '('}]",
            "routing.keys[0].pattern: \"(\" is not a regular expression that Ringward supports: unclosed group",
        ),
        ("keys: [{header: a, pattern: '(?=a)'}]", "look-around"),
        ("keys: [{header: a, pattern: '((a{99}){99}){99}'}]", "takes over 256 KiB once it is compiled"),
        (&long, "must have 1 to 512 bytes"),
        (&many, "routing.keys: has 17 entries, and the limit is 16"),
        ("keys: [{join: []}]", "routing.keys[0].join: has no parts"),
        ("keys: [{join: [{header: a}, {}]}]", "routing.keys[0].join[1]: names no source"),
        ("keys: [{join: [{join: [{header: a}]}]}]", "a join cannot hold another"),
        ("keys: {header: a}", "routing.keys: invalid type: map, expected a sequence"),
        ("trustedProxies: [10.0.0.0/33]", "routing.trustedProxies[0]: \"10.0.0.0/33\" is not a network"),
        ("sessions: {}", "routing.sessions: give exactly one of cookie and header"),
        ("sessions: {cookie: 'a;b'}", "cannot be the name of a cookie"),
        ("sessions: {cookie: a, attributes: \"x\\r\\nEvil: 1\"}", "must be one line of ASCII"),
        ("sessions: {header: a, attributes: Secure}", "only a cookie has attributes"),
        ("sessions: {header: Content-Length}", "content-length is reserved by HTTP or the router"),
        ("{sessions: {cookie: a}, onMissingKey: reject}", "routing.onMissingKey: a session's first request"),
        ("{sessions: {header: Sid}, keys: [{header: sid}]}", "header Sid is also a key source"),
    ] {
        let error = read(routing).unwrap_err();
        assert!(error.starts_with("line 3: ") && error.contains(expected), "{routing}: {error}");
    }
}

#[test]
fn what_has_no_effect_is_pointed_out() {
    for (text, expected) in [
        (
            "routing: {keys: [{header: a, maxbytes: 1}]}",
            "unknown field `routing.keys[0].maxbytes` is ignored",
        ),
        ("settings: {routing: {}}", "it belongs beside `settings`, not under it"),
        ("settings: {onMissingKey: any}", "it belongs under `routing`"),
        ("routing: {onUnavailable: wait}", "it belongs under `settings`"),
        ("routing: {trustedProxies: [10.0.0.1]}", "no key source is `request: clientIp`"),
        ("settings: {key: {header: b}}\nrouting: {keys: [{header: a}]}", "`routing.keys` wins"),
    ] {
        let warnings = FullDocument::parse(&format!("members: []\n{text}")).unwrap().warnings;
        assert!(
            matches!(&warnings[..], [only] if only.starts_with("line 2: ") && only.ends_with(expected)),
            "{warnings:?}"
        );
    }
    assert_eq!(read("").unwrap().warnings, [""; 0]);
}

#[test]
fn rings_find_the_same_keys_only_if_no_request_could_tell_them_apart() {
    let ring = |text: &str| FullDocument::parse(&format!("members: []\n{text}")).unwrap().document;
    let by_ip =
        |proxies: &str| format!("routing: {{keys: [{{request: clientIp}}], trustedProxies: [{proxies}]}}");
    for (old, new, same) in [
        ("", "routing: {keys: [{header: x-ring-key}], onMissingKey: any}", true),
        ("settings: {key: {cookie: a, header: b}}", "routing: {keys: [{header: b}, {cookie: a}]}", true),
        ("settings: {key: {cookie: a, header: b}}", "routing: {keys: [{cookie: a}, {header: b}]}", false),
        ("settings: {key: {query: a}}", "routing: {keys: [{query: a}]}", false),
        ("settings: {key: {header: a}}", "settings: {key: {header: b}}", false),
        ("routing: {keys: [{json: /a}]}", "routing: {keys: [{json: /a, maxBytes: 9}]}", false),
        (&by_ip("10.0.0.1/8, 10.1.1.1"), &by_ip("10.1.1.1/32, 10.0.0.0/8"), true),
        (&by_ip("10.0.0.0/8"), &by_ip(""), false),
    ] {
        assert_eq!(ring(old).finds_same_keys(&ring(new)), same, "{old} and {new}");
    }
}

#[test]
fn a_pattern_gives_its_first_group_or_else_the_whole_match() {
    type Bytes = &'static [u8];
    let cases: [(&str, Bytes, Option<Bytes>); 8] = [
        ("(?i)^/(é)", "/É".as_bytes(), Some("É".as_bytes())),
        ("^/docs/([^/]+)/(edit)", b"/docs/42/edit", Some(b"42")),
        ("^/docs/([^/]+)", b"/docs/caf\xe9s/edit", Some(b"caf\xe9s")),
        (r"\d+", b"user-42x", Some(b"42")),
        (r"^(\pL+)", "éa1".as_bytes(), Some("éa".as_bytes())),
        ("^/docs/([^/]+)", b"/other", None),
        ("^/a(/b)?", b"/a", None),
        // A matcher that backtracks would never finish this one.
        ("^(a+)+b", &[b'a'; 50_000], None),
    ];
    for (pattern, value, expected) in cases {
        assert_eq!(
            Pattern::new(pattern).unwrap().find(value).map(|range| &value[range]),
            expected,
            "{pattern}"
        );
    }
}

#[test]
fn a_network_is_a_range_or_one_address() {
    let has =
        |network: &str, address: &str| Network::parse(network).unwrap().contains(address.parse().unwrap());
    assert!(
        has("10.0.0.0/8", "10.9.9.9") && has("10.0.0.1", "::ffff:10.0.0.1") && has("fd00::/8", "fd12::1")
    );
    assert!(!has("10.0.0.0/8", "11.0.0.1") && !has("10.0.0.1", "10.0.0.2") && !has("::/0", "10.0.0.1"));
    for wrong in ["", "lb.example", "010.0.0.1", "10.0.0.0/", "::ffff:10.0.0.1"] {
        assert_eq!(Network::parse(wrong), None, "{wrong}");
    }
}

//! `spec.routing`: the API server refuses what the routers would, and the operator publishes the rest.

use futures_util::{StreamExt, stream};
use kube::api::PostParams;
use ringward_operator::HashRingSpec;
use ringward_ring::{FullDocument, Pattern, Routing, yaml};
use serde_json::{Value, json};

use super::fixture::Cache;
use super::process::Operator;
use crate::harness::{Namespace, eventually};

const EVERY_FIELD: &str = r"
keys:
  - {header: X-Tenant}
  - {query: room}
  - {cookie: sid}
  - {json: /messages/0/content, maxBytes: 256}
  - {request: path, pattern: '^/docs/([^/]+)'}
  - {pathSegment: 2}
  - {join: [{request: host}, {request: uri, pattern: '^[^?]*', maxBytes: 9}, {request: clientIp}], maxBytes: 99}
onMissingKey: any
sessions: {cookie: ringward, attributes: 'Path=/; Secure; SameSite=None'}
trustedProxies: [10.0.0.0/8, 'fd00::/8', 192.0.2.1, '64:ff9b::192.0.2.1']
allowMemberHeader: true
";

pub fn spec(fields: &str) -> Value {
    yaml::from_str(&format!("{{service: {{name: cache}}, {fields}}}")).unwrap()
}

fn with_pattern(pattern: &str) -> Value {
    json!({"service": {"name": "cache"}, "routing": {"keys": [{"request": "path", "pattern": pattern}]}})
}

pub async fn api_server_verdict(namespace: &Namespace, spec: &Value) -> Result<(), String> {
    let ring = json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing", "metadata": {"name": "cache"}, "spec": spec});
    let dry_run = PostParams { dry_run: true, ..Default::default() };
    match namespace.hash_rings().create(&dry_run, &serde_json::from_value(ring).unwrap()).await {
        Ok(_) => Ok(()),
        Err(kube::Error::Api(status)) if status.code == 422 => Err(status.message),
        Err(error) => panic!("{spec}: {error}"),
    }
}

fn own_verdict(spec: &Value) -> Result<(), String> {
    let spec: HashRingSpec = serde_json::from_value(spec.clone()).map_err(|error| error.to_string())?;
    spec.routing.validate(&spec.settings).map_err(|error| error.to_string())
}

fn good_specs() -> Vec<Value> {
    let name = "n".repeat(256);
    let part = format!("{{header: {name}, pattern: '{}'}},", "[a-z]\\d+".repeat(64));
    let keys = format!("{{join: [{}]}},", part.repeat(8)).repeat(16);
    let proxies = "'ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255/128',".repeat(256);
    let largest = format!(
        "routing: {{keys: [{keys}], trustedProxies: [{proxies}], sessions: {{header: {}}}}}",
        "s".repeat(256)
    );
    let specs = [
        "routing: {}",
        "routing: {keys: []}, key: {header: X-User}",
        "routing: {onMissingKey: reject, allowMemberHeader: false}",
        "routing: {keys: [{json: ''}, {json: /}, {json: /a~0b/~1/é}, {query: 'a b'}]}",
        "routing: {sessions: {header: Mcp-Session-Id}, onMissingKey: any}, key: {header: X-User}",
        "routing: {sessions: {cookie: sid, attributes: ''}, keys: [{cookie: SID}, {header: sid}]}",
        &largest,
    ];
    let patterns = [
        r"^/(?:rooms|docs)/([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})(/|$)",
        r"(?i)^Bearer\s+(\S+)",
        r"^(?P<tenant>[\w.-]+)\.example\.com$",
        r"^/api/v\d+/([^/?#]{1,128})",
        r"\{(.*?)\}|\[([^]]*)\]|[^\]\[]",
        r"^\/([-a-zA-Z0-9_]+|[a-z-_]+|[[:alpha:]]+)\b",
        r"(\pL+|[é\x{100}\x41]|\p{Greek})",
    ];
    let mut every_field = spec("");
    every_field["routing"] = yaml::from_str(EVERY_FIELD).unwrap();
    specs.map(spec).into_iter().chain(patterns.map(with_pattern)).chain([every_field]).collect()
}

/// Each with what the API server's message holds.
fn bad_specs() -> Vec<(Value, String)> {
    let (long, wide) = ("n".repeat(257), "é".repeat(129));
    let sources = [
        ("", ": Invalid value"),
        ("heder: a", ": Invalid value"),
        ("header: a, query: b", ": Invalid value"),
        ("header: 'a b'", ".header"),
        (&format!("header: {long}"), ".header"),
        ("cookie: 'a;b'", ".cookie"),
        ("query: ''", ".query"),
        (&format!("query: {wide}"), ".query"),
        ("json: user.id", ".json"),
        ("json: /a~b", ".json"),
        (&format!("json: /{wide}"), ".json"),
        ("request: url", ".request"),
        ("pathSegment: 0", ".pathSegment"),
        ("pathSegment: 4294967296", ".pathSegment"),
        ("header: a, maxBytes: 0", ".maxBytes"),
        ("header: a, maxBytes: 1073741825", ".maxBytes"),
        ("header: a, pattern: ''", ".pattern"),
        ("header: a, pattern: '('", ".pattern"),
        (&format!("header: a, pattern: {wide}{wide}"), ".pattern"),
    ];
    let routings = [
        (&*format!("keys: [{}]", "{header: a},".repeat(17)), "keys"),
        (&format!("keys: [{{join: [{}]}}]", "{header: a},".repeat(9)), "keys[0].join"),
        ("keys: [{join: []}]", "keys[0].join"),
        ("keys: [{join: [{join: [{header: a}]}]}]", "keys[0].join[0]"),
        ("keys: [{header: a, join: [{header: b}]}]", "keys[0]"),
        ("keys: {header: a}", "keys"),
        ("onMissingKey: drop", "onMissingKey"),
        ("allowMemberHeader: sometimes", "allowMemberHeader"),
        (&format!("trustedProxies: [{}]", "10.0.0.1,".repeat(257)), "trustedProxies"),
        ("trustedProxies: [10.0.0.0/33]", "trustedProxies[0]"),
        ("trustedProxies: [10.0.0.1, lb.example]", "trustedProxies[1]"),
        ("trustedProxies: [010.0.0.1]", "trustedProxies[0]"),
        ("trustedProxies: ['1::2::3']", "trustedProxies[0]"),
        ("trustedProxies: ['::ffff:10.0.0.1']", "trustedProxies[0]"),
        ("sessions: {}", "sessions"),
        ("sessions: {cookie: a, header: b}", "sessions"),
        ("sessions: {cookie: 'a=b'}", "sessions.cookie"),
        (&format!("sessions: {{cookie: {long}}}"), "sessions.cookie"),
        ("sessions: {cookie: a, attributes: \"x\\r\\nB: 1\"}", "sessions.attributes"),
        (&format!("sessions: {{cookie: a, attributes: {long}}}"), "sessions.attributes"),
        ("sessions: {header: a, attributes: Secure}", "sessions.attributes"),
        ("sessions: {header: 'a b'}", "sessions.header"),
        ("sessions: {header: Content-Length}", "sessions.header"),
        ("sessions: {header: X-Ring-Key}", "sessions.header"),
        ("sessions: {cookie: a}, onMissingKey: reject", "onMissingKey"),
        ("sessions: {header: Sid}, keys: [{header: sID}]", "sessions"),
        ("sessions: {cookie: a}, keys: [{join: [{query: b}, {cookie: a}]}]", "sessions"),
    ];
    let nested = format!("{}{}", "(|a".repeat(90), ")*".repeat(90));
    let patterns = [
        ("(a", "missing closing )"),
        ("(?=a)", "RE2's syntax"),
        (r"(a)\1", "RE2's syntax"),
        ("(a{1000}){1000}", "RE2's syntax"),
        ("^/docs/{id}", "before a literal {"),
        (r"[\w-.]+", "in a class"),
        ("[[]", "in a class"),
        ("[^][a]", "in a class"),
        (r"\Qa.b\E", r"no \Q"),
        (r"\012", "no octal"),
        ("(?P<a>x)(?P<a>y)", "one named group"),
        (r"\x{d800}", "routers do not support"),
        (&nested, "50 groups"),
    ];

    let mut cases = Vec::from(patterns.map(|(pattern, cause)| (with_pattern(pattern), cause.to_owned())));
    let mut add =
        |fields: String, field: String| cases.push((spec(&fields), format!("spec.routing.{field}")));
    for (source, field) in sources {
        add(format!("routing: {{keys: [{{{source}}}]}}"), format!("keys[0]{field}"));
        add(format!("routing: {{keys: [{{join: [{{{source}}}]}}]}}"), format!("keys[0].join[0]{field}"));
    }
    routings.into_iter().for_each(|(routing, field)| add(format!("routing: {{{routing}}}"), field.into()));
    for session in ["{cookie: a}", "{header: B}"] {
        add(format!("key: {{cookie: a, header: b}}, routing: {{sessions: {session}}}"), "sessions".into());
    }
    cases
}

#[tokio::test]
async fn the_api_server_and_the_ring_library_take_and_refuse_the_same_specs() {
    let namespace = Namespace::new("routing-specs").await;
    for spec in good_specs() {
        assert_eq!(
            (own_verdict(&spec), api_server_verdict(&namespace, &spec).await),
            (Ok(()), Ok(())),
            "{spec}"
        );
    }
    for (spec, expected) in bad_specs() {
        assert!(own_verdict(&spec).is_err(), "{spec}");
        let refusal = api_server_verdict(&namespace, &spec).await.expect_err(&spec.to_string());
        assert!(refusal.contains(&expected), "{spec}: {refusal}");
    }
    let both = spec("key: {header: a}, routing: {keys: [{header: a}]}");
    assert!(api_server_verdict(&namespace, &both).await.unwrap_err().contains("key and routing.keys"));
}

/// The API server has Go's regular expressions, and a router has Rust's.
#[tokio::test]
async fn a_router_reads_every_pattern_that_the_api_server_takes() {
    let anywhere = r"a z 9 é . - & ~ ^ $ | * + ? , : < > ( ( ) ) [ [^ ] { } {2} {1,} {,2} {02} \ \w \d \b \- \< \pN
        \p{Greek} \p{^L} \x41 \xff \0 \Q \E \z (?i) (?i: (?ii) (?-s) (?) (?: (?P<a> (?<1> [a-z]";
    let in_class = r"a z ! - - - & && ~~ ^ [ ] \w \] \< \b \pN [:word:] [:^nope:] : a-z";
    let kinds = [("", anywhere, ""), ("[", in_class, "]")];
    let mut random = fastrand::Rng::with_seed(1);
    let patterns = kinds.iter().cycle().map(|(open, pieces, close)| {
        let pieces: Vec<_> = pieces.split_whitespace().collect();
        let inside: String = (0..random.usize(1..7)).map(|_| *random.choice(&pieces).unwrap()).collect();
        format!("{open}{inside}{close}")
    });
    let unreadable = patterns.filter(|pattern| Pattern::new(pattern).is_err()).take(2000);

    let namespace = Namespace::new("patterns").await;
    let verdicts = stream::iter(unreadable).map(async |pattern| {
        api_server_verdict(&namespace, &with_pattern(&pattern)).await.is_ok().then_some(pattern)
    });
    let taken: Vec<_> = verdicts.buffered(4).filter_map(std::future::ready).collect().await;
    assert_eq!(taken, [""; 0]);
}

#[tokio::test]
async fn the_operator_publishes_it_and_names_a_pattern_that_compiles_too_large() {
    let namespace = Namespace::new("routing").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache::create(&namespace, json!({})).await;
    let before = cache.ring_of(3).await;
    let published = async || FullDocument::parse(&cache.text().await.unwrap()).unwrap().document.routing;

    namespace.change_ring("cache", json!({"routing": yaml::from_str::<Value>(EVERY_FIELD).unwrap()})).await;
    let after =
        cache.ring_where("the next generation", |ring| ring.generation == before.generation + 1).await;
    let wanted: Routing = yaml::from_str(EVERY_FIELD).unwrap();
    assert_eq!((&published().await, after.digest()), (&wanted, before.digest()));

    // CEL cannot tell how much memory a pattern takes.
    namespace.change_ring("cache", with_pattern(r"\pL{500}")).await;
    assert!(cache.reason("InvalidSpec").await.contains("routing.keys[0].pattern"));
    assert_eq!(published().await, wanted);

    namespace.change_ring("cache", json!({"routing": null})).await;
    let last = cache.ring_where("the ring without it", |ring| ring.generation == before.generation + 2).await;
    assert_eq!((published().await, last.settings), (Routing::default(), before.settings));
}

#[tokio::test]
async fn kubectl_explains_every_field() {
    fn check(path: &str, schema: &Value) -> usize {
        let schema = schema.get("items").unwrap_or(schema);
        let fields = schema["properties"].as_object().into_iter().flatten();
        let count = |(name, field): (&String, &Value)| {
            assert!(field["description"].is_string(), "{path}.{name} has no description");
            1 + check(&format!("{path}.{name}"), field)
        };
        fields.map(count).sum()
    }
    let crd = json!(ringward_operator::crd());
    let spec = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"];
    assert!(check("routing", &spec["properties"]["routing"]) >= 25);

    let namespace = Namespace::new("explain").await;
    let explain = || namespace.kubectl_tool().args(["explain", "ring.spec.routing.keys.join.json"]).try_run();
    // The API server publishes a new CRD's schema a moment later.
    assert!(eventually("the schema", async || explain().await.ok()).await.contains("JSON Pointer"));
}

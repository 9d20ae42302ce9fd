//! What the API server checks in `spec.routing`, beyond its types. It mirrors `Routing::validate`, which the operator
//! applies again.

use ringward_ring::Sessions;
use ringward_ring::limits::{MAX_PATTERN_BYTES, MAX_SOURCE_NAME_BYTES};
use serde_json::{Value, json};

use super::resource::TWO_KEY_SETTINGS;
use super::syntax::{self, HTTP_TOKEN, JSON_POINTER, LONGEST_NETWORK, MAPPED_IPV4, UNPORTABLE_PATTERN};

const RULES: &str = "x-kubernetes-validations";
const KINDS_OF_PART: [&str; 6] = ["header", "query", "cookie", "json", "request", "pathSegment"];
const SESSION_IS_A_KEY: &str = "the session's cookie or header is also a key source, and a key overrides the session; remove one of the two";

/// To be merged into the schema of `routing`.
pub fn constraints() -> Value {
    let mut source = source_of(&[&KINDS_OF_PART[..], &["join"]].concat());
    source["properties"]["join"] = json!({"items": source_of(&KINDS_OF_PART)});
    let is_network = format!("{} && !{}", matches(&syntax::network()), matches(MAPPED_IPV4));
    let reads_session = format!(
        "self.keys.exists(source, {} || has(source.join) && source.join.exists(part, {}))",
        is_the_session("source", "self.sessions"),
        is_the_session("part", "self.sessions"),
    );
    json!({
        "properties": {
            "keys": {"items": source},
            "sessions": sessions(),
            "trustedProxies": {"items": {
                "maxLength": LONGEST_NETWORK,
                RULES: [rule(&is_network, "must be a network such as 10.0.0.0/8 or fd00::/8, or an address")],
            }},
        },
        RULES: [
            rule_at(
                ".onMissingKey",
                "!has(self.sessions) || !has(self.onMissingKey) || self.onMissingKey != 'reject'",
                "a session's first request has no key, so reject would refuse it; leave onMissingKey out",
            ),
            rule_at(".sessions", &format!("!(has(self.sessions) && has(self.keys) && {reads_session})"), SESSION_IS_A_KEY),
        ],
    })
}

/// The rules between `routing` and `key`.
pub fn spec_rules() -> [Value; 2] {
    let both = "has(self.key) && has(self.routing)";
    let reads_session = is_the_session("self.key", "self.routing.sessions");
    [
        rule_at(
            ".key",
            &format!("!({both} && has(self.routing.keys) && size(self.routing.keys) > 0)"),
            TWO_KEY_SETTINGS,
        ),
        rule_at(
            ".routing.sessions",
            &format!("!({both} && has(self.routing.sessions) && {reads_session})"),
            SESSION_IS_A_KEY,
        ),
    ]
}

fn source_of(kinds: &[&str]) -> Value {
    let given = kinds.iter().map(|kind| format!("has(self.{kind})")).collect::<Vec<_>>().join(", ");
    let is_portable = format!("{} && !{}", matches(&syntax::portable_pattern()), matches(UNPORTABLE_PATTERN));
    json!({
        "properties": {
            "header": {"pattern": HTTP_TOKEN},
            "cookie": {"pattern": HTTP_TOKEN},
            "query": {RULES: [at_most_bytes(MAX_SOURCE_NAME_BYTES)]},
            "json": {RULES: [
                at_most_bytes(MAX_SOURCE_NAME_BYTES),
                rule(
                    &matches(JSON_POINTER),
                    "must be a JSON Pointer such as /messages/0/content; in a name, write ~0 for ~ and ~1 for /",
                ),
            ]},
            "pathSegment": {"maximum": i32::MAX},
            "pattern": {RULES: [
                at_most_bytes(MAX_PATTERN_BYTES),
                // To use a pattern is to compile it, and the API server passes the compiler's error on.
                rule("type(''.matches(self)) == bool", "must be a regular expression in RE2's syntax"),
                rule(
                    &is_portable,
                    "uses syntax that routers do not support: put a backslash before a literal {, and before [, ] \
                     or - in a class; use no \\Q, no octal escape, at most one named group and at most 50 groups",
                ),
            ]},
        },
        RULES: [rule(
            &format!("[{given}].exists_one(given, given)"),
            &format!("give exactly one of {}", kinds.join(", ")),
        )],
    })
}

fn sessions() -> Value {
    let reserved = format!("(?i)^({}|x-ring-.*)$", Sessions::RESERVED_HEADERS.join("|"));
    json!({
        "properties": {
            "cookie": {"pattern": HTTP_TOKEN},
            "header": {"pattern": HTTP_TOKEN, RULES: [rule(
                &format!("!{}", matches(&reserved)),
                "this header is reserved by HTTP or the router; name the one that has the app's session id",
            )]},
            "attributes": {RULES: [rule(
                &matches("^[ -~]*$"),
                "must be one line of ASCII, such as \"Path=/; Secure; SameSite=None; Partitioned\"",
            )]},
        },
        RULES: [
            rule("has(self.cookie) != has(self.header)", "give exactly one of cookie and header"),
            rule_at(".attributes", "has(self.cookie) || !has(self.attributes)", "only a cookie has attributes; remove them"),
        ],
    })
}

/// CEL: whether `source` reads the cookie or the header of `sessions`.
fn is_the_session(source: &str, sessions: &str) -> String {
    let same = |field: &str, fold: &str| {
        format!(
            "has({source}.{field}) && has({sessions}.{field}) && {source}.{field}{fold} == {sessions}.{field}{fold}"
        )
    };
    format!("({} || {})", same("cookie", ""), same("header", ".lowerAscii()"))
}

/// `maxLength` counts characters.
fn at_most_bytes(most: usize) -> Value {
    rule(&format!("size(bytes(self)) <= {most}"), &format!("must have at most {most} bytes"))
}

/// Unlike the schema's `pattern`, a rule can say what is wrong in words.
fn matches(regex: &str) -> String {
    format!("self.matches(r'{regex}')")
}

fn rule(test: &str, message: &str) -> Value {
    json!({"rule": test, "message": message})
}

fn rule_at(field: &str, test: &str, message: &str) -> Value {
    json!({"rule": test, "fieldPath": field, "message": message})
}

//! What the API server checks of `spec.exclusive`, beyond its types. It mirrors `Exclusive::validate`, which the
//! operator applies again.

use serde_json::{Value, json};

use super::conflicts;

/// To be merged into the schema of `exclusive`.
pub fn constraints() -> Value {
    json!({"properties": {"releasePath": {"x-kubernetes-validations": [{
        "rule": r"self.matches(r'^(/\.*[-\w~][-\w.~]*)+/?$')",
        "message": "must be a plain path such as /ring/release; use letters, digits and -._~ between slashes",
    }]}}})
}

/// The rules between `exclusive` and all that could give a key to two members.
pub fn spec_rules() -> impl Iterator<Item = Value> {
    let routing = |field: &str, test: &str| format!("has(self.routing) && has(self.routing.{field}){test}");
    let is_client_ip = |source: &str| format!("has({source}.request) && {source}.request == 'clientIp'");
    let reads_client_ip = format!(
        " && self.routing.keys.exists(source, {} || has(source.join) && source.join.exists(part, {}))",
        is_client_ip("source"),
        is_client_ip("part"),
    );
    let refused = [
        (
            ".algorithm",
            conflicts::NOT_SLOTS.to_owned(),
            "keys are handed over in slots, which other algorithms do not have; set algorithm: slots",
        ),
        (
            ".onUnavailable",
            "!has(self.onUnavailable) || self.onUnavailable == 'failover'".to_owned(),
            "failover, the default, gives a key to a second member; set onUnavailable: wait or reject",
        ),
        (
            ".pins",
            "has(self.pins) && size(self.pins) > 0".to_owned(),
            "a pinned key would change owner without a handover; remove pins",
        ),
        (
            ".trial",
            "has(self.trial)".to_owned(),
            "a trial would change keys' owners without a handover; remove trial",
        ),
        (
            ".maxLoadPercent",
            "has(self.maxLoadPercent)".to_owned(),
            "a load cap would send one key to several members; remove maxLoadPercent",
        ),
        (
            ".replicas",
            "has(self.replicas) && self.replicas > 1".to_owned(),
            "replicas give a key to several members; remove replicas",
        ),
        (
            ".routing.sessions",
            routing("sessions", ""),
            "every request needs a key, and sessions have none; remove routing.sessions",
        ),
        (
            ".routing.onMissingKey",
            routing("onMissingKey", " && self.routing.onMissingKey == 'any'"),
            "a request with no key has no owner; remove routing.onMissingKey",
        ),
        (
            ".routing.allowMemberHeader",
            routing("allowMemberHeader", " && self.routing.allowMemberHeader"),
            "a caller could bypass the key's owner; remove routing.allowMemberHeader",
        ),
        (
            ".routing.keys",
            routing("keys", &reads_client_ip),
            "the owner's sidecar cannot verify a client's address; use a key source other than clientIp",
        ),
    ];
    refused.into_iter().map(|(field, conflict, cause)| conflicts::rule("exclusive", field, &conflict, cause))
}

//! The CustomResourceDefinition: the schema derived from the types, and the rules that types cannot state.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::CustomResourceExt;
use ringward_ring::limits::{MAX_NAME_BYTES, MAX_POINTS};
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::resource::{HashRing, HashRingSpec};
use super::syntax::{DNS_LABEL, HTTP_TOKEN};
use super::{exclusive_rules, rebalance_rules, routing_rules};

/// The CustomResourceDefinition of HashRing.
pub fn crd() -> CustomResourceDefinition {
    let mut crd = json!(HashRing::crd());
    let version = &mut crd["spec"]["versions"][0];
    version["additionalPrinterColumns"] = columns();
    let schema = &mut version["schema"]["openAPIV3Schema"];
    let fields = SchemaSettings::openapi3().with(|settings| settings.inline_subschemas = true);
    let fields = fields.into_generator().into_root_schema_for::<HashRingSpec>();
    describe_choices(&mut schema["properties"]["spec"], fields.as_value());
    tidy(schema);
    merge(schema, constraints());
    let mut crd: CustomResourceDefinition = serde_json::from_value(crd).expect("the CRD is well formed");
    // The API server drops an empty list, which tools that compare would show as drift.
    crd.spec.names.categories = None;
    crd
}

fn columns() -> Value {
    let condition = |type_: &str, field: &str| format!(".status.conditions[?(@.type==\"{type_}\")].{field}");
    let ready = |field: &str| condition("Ready", field);
    json!([
        {"name": "Service", "type": "string", "jsonPath": ".spec.service.name"},
        {"name": "Ready", "type": "string", "jsonPath": ready("status")},
        {"name": "Reason", "type": "string", "jsonPath": ready("reason")},
        {"name": "Members", "type": "integer", "jsonPath": ".status.members"},
        {"name": "Serving", "type": "integer", "jsonPath": ".status.readyMembers"},
        {"name": "Generation", "type": "integer", "jsonPath": ".status.generation"},
        {"name": "Digest", "type": "string", "jsonPath": ".status.digest"},
        {"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"},
        // Empty for most rings, so they come after the columns that scripts count on.
        {"name": "Exclusive", "type": "string", "jsonPath": condition("Exclusive", "status")},
        {"name": "Moving", "type": "integer", "jsonPath": ".status.movingSlots"},
        {"name": "Waiting-For", "type": "string", "jsonPath": ".status.waitingFor"},
        {"name": "Imbalance", "type": "number", "jsonPath": ".status.rebalance.imbalance", "priority": 1},
        {"name": "Message", "type": "string", "jsonPath": ready("message"), "priority": 1},
    ])
}

fn constraints() -> Value {
    let spec = json!({
        "properties": {
            "service": {"properties": {
                "name": {"maxLength": 63, "pattern": format!("^{DNS_LABEL}$")},
                "port": {"x-kubernetes-validations": [{
                    "rule": "type(self) == int ? self >= 1 && self <= 65535 : self != ''",
                    "message": "port must be the name of a port of the Service, or its number (1 to 65535)",
                }]},
            }},
            "readers": {"items": {
                "maxLength": 63 + 1 + MAX_NAME_BYTES,
                "pattern": format!("^({DNS_LABEL}/)?{DNS_LABEL}(\\.{DNS_LABEL})*$"),
            }},
            "key": {"properties": {
                "header": {"pattern": HTTP_TOKEN},
                "cookie": {"pattern": HTTP_TOKEN},
                "query": {"minLength": 1},
            }},
            "routing": routing_rules::constraints(),
            "exclusive": exclusive_rules::constraints(),
            "pins": {
                "additionalProperties": {"minLength": 1, "maxLength": MAX_NAME_BYTES},
                "x-kubernetes-validations": [{"rule": "!('' in self)", "message": "pins cannot have an empty key"}],
            },
        },
        "x-kubernetes-validations": spec_rules(),
    });
    let conditions = json!({"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]});
    json!({
        "properties": {"spec": spec, "status": {"properties": {"conditions": conditions}}},
        "x-kubernetes-validations": [{
            "rule": "self.metadata.name.size() <= 63",
            "message": "metadata.name must have at most 63 characters, to fit the label ringward.dev/inject",
        }],
    })
}

/// The rules between fields. They mirror `Settings::validate`, which the operator applies again.
fn spec_rules() -> Vec<Value> {
    let mut rules = vec![json!({
        "rule": "!has(self.maxLoadPercent) || !has(self.onUnavailable) || self.onUnavailable == 'failover'",
        "fieldPath": ".maxLoadPercent",
        "message": "maxLoadPercent sends a key to several members, but onUnavailable: reject or wait promises \
                    one owner; remove one of the two",
    })];
    rules.extend(routing_rules::spec_rules());
    rules.extend(exclusive_rules::spec_rules());
    rules.extend(rebalance_rules::spec_rules());
    let main = "(has(self.algorithm) ? self.algorithm : 'ring')";
    let trial = format!("(has(self.trial.algorithm) ? self.trial.algorithm : {main})");
    for (path, absent, algorithm) in [("", "", main), (".trial", "!has(self.trial) || ", &trial)] {
        let mut rule = |field: &str, for_algorithm: &str, test: String, message: String| {
            rules.push(json!({
                "rule": format!("{absent}!has(self{path}.{field}) || {algorithm} != '{for_algorithm}' || {test}"),
                "fieldPath": format!("{path}.{field}"),
                "message": message,
            }));
        };
        for (algorithm, hash) in [("maglev", "xxh64"), ("ketama", "crc32")] {
            let message = format!("{algorithm} always uses {hash}; leave hash out");
            rule("hash", algorithm, format!("self{path}.hash == '{hash}'"), message);
        }
        let message = "maglev needs a tableSize that is a prime, such as 65537".to_owned();
        rule("tableSize", "maglev", is_prime(&format!("self{path}.tableSize")), message);
    }
    rules
}

/// CEL has no loops, so the rule lists every prime that could divide a table's size.
fn is_prime(size: &str) -> String {
    let primes = (2..=MAX_POINTS.isqrt()).filter(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    let primes = primes.map(|prime| prime.to_string()).collect::<Vec<_>>().join(",");
    format!("({size} > 1 && [{primes}].all(p, {size} == p || {size} % p != 0))")
}

/// kube describes an optional enum by its type's comment. The field's, which `fields` has, explains the choices and
/// the default.
fn describe_choices(schema: &mut Value, fields: &Value) {
    if schema.get("enum").is_some() {
        schema["description"] = fields["description"].clone();
    }
    if let Some(items) = schema.get_mut("items") {
        describe_choices(items, &fields["items"]);
    }
    for (name, inner) in schema.get_mut("properties").and_then(Value::as_object_mut).into_iter().flatten() {
        describe_choices(inner, &fields["properties"][name]);
    }
}

/// Turns what Rust's types imply into what Kubernetes expects.
fn tidy(schema: &mut Value) {
    let Some(fields) = schema.as_object_mut() else { return };
    // Defaults depend on the algorithm, so the operator fills them in. A null is then the same as absence.
    fields.remove("default");
    fields.remove("nullable");
    if let Some(Value::Array(choices)) = fields.get_mut("enum") {
        choices.retain(|choice| !choice.is_null());
    }
    if let Some(Value::String(text)) = fields.get_mut("description") {
        *text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    }
    // Kubernetes has no unsigned formats, and warns of them.
    if let Some(Value::String(format)) = fields.get_mut("format")
        && format.starts_with("uint")
    {
        format.remove(0);
    }
    for (keyword, value) in fields {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(properties)) => properties.values_mut().for_each(tidy),
            ("items" | "additionalProperties", inner) => tidy(inner),
            _ => {}
        }
    }
}

fn merge(target: &mut Value, addition: Value) {
    match addition {
        Value::Object(fields) => fields.into_iter().for_each(|(name, value)| merge(&mut target[name], value)),
        other => *target = other,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use ringward_ring::{Exclusive, Rebalance, Routing, Sessions, Settings, Trial, yaml};

    use super::*;

    /// The values in descriptions that end with "Default: `VALUE`", by the path of their field.
    fn stated_defaults(path: &str, schema: &Value, found: &mut BTreeMap<String, Value>) {
        let description = schema["description"].as_str().unwrap_or_default();
        if let Some((_, default)) = description.split_once("Default: `") {
            found.insert(path.to_owned(), yaml::from_str(default.split('`').next().unwrap()).unwrap());
        }
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            stated_defaults(format!("{path}.{name}").trim_start_matches('.'), field, found);
        }
    }

    #[test]
    fn descriptions_and_so_the_reference_state_the_real_defaults() {
        let (spec, routing, rebalance) =
            (HashRingSpec::new("cache"), Routing::default(), Rebalance::default());
        let slots: Settings = yaml::from_str("algorithm: slots").unwrap();
        let mut actual = json!({
            "holdSeconds": spec.hold_seconds(),
            "settleSeconds": spec.settle_seconds(),
            "tableSize": slots.scheme().table_size,
            "trial.percent": Trial::default().percent,
            "routing.onMissingKey": routing.on_missing_key(),
            "routing.allowMemberHeader": routing.allow_member_header,
            "routing.sessions.attributes": Sessions::default().cookie_attributes(),
            "exclusive.releaseSeconds": Exclusive::default().release_seconds(),
            "rebalance.by": rebalance.by(),
            "rebalance.everySeconds": rebalance.every_seconds(),
            "rebalance.tolerancePercent": rebalance.tolerance_percent(),
            "rebalance.maxMovePercent": rebalance.budget(100),
        });
        merge(&mut actual, json!(spec.settings.written_out()));

        let (crd, mut stated) = (json!(crd()), BTreeMap::new());
        let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        stated_defaults("", &schema["properties"]["spec"], &mut stated);
        assert_eq!(json!(stated), actual);
    }
}

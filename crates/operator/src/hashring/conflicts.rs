//! Rules that refuse a section of the spec beside another setting.

use serde_json::{Value, json};

pub const NOT_SLOTS: &str = "!has(self.algorithm) || self.algorithm != 'slots'";

/// Refuses `section` if the CEL expression `conflict` is true, and blames `field`.
pub fn rule(section: &str, field: &str, conflict: &str, cause: &str) -> Value {
    json!({
        "rule": format!("!has(self.{section}) || !({conflict})"),
        "fieldPath": field,
        "message": format!("with {section}, {cause}"),
    })
}

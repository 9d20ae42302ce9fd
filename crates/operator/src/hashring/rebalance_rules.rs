//! What the API server checks of `spec.rebalance`, beyond its types. It mirrors `Rebalance::validate`, which the
//! operator applies again.

use ringward_ring::limits::MAX_BALANCED_SLOTS;
use serde_json::Value;

use super::conflicts;

pub fn spec_rules() -> [Value; 3] {
    let too_large = format!(
        "a larger table may not fit in a ConfigMap after rebalancing; set tableSize to {MAX_BALANCED_SLOTS} or less"
    );
    [
        conflicts::rule(
            "rebalance",
            ".algorithm",
            conflicts::NOT_SLOTS,
            "keys are moved in slots, which other algorithms do not have; set algorithm: slots",
        ),
        conflicts::rule(
            "rebalance",
            ".tableSize",
            &format!("has(self.tableSize) && self.tableSize > {MAX_BALANCED_SLOTS}"),
            &too_large,
        ),
        conflicts::rule(
            "rebalance",
            ".trial.percent",
            "has(self.trial) && has(self.trial.percent) && self.trial.percent > 0",
            "the keys that a trial routes cannot be rebalanced; set trial.percent to 0",
        ),
    ]
}

//! What the API server checks of `spec.rebalance`, beyond its types. It mirrors `Rebalance::validate`, which the
//! operator applies again.

use ringward_ring::limits::MAX_BALANCED_SLOTS;
use serde_json::Value;

use super::conflicts;

pub fn spec_rules() -> [Value; 3] {
    let too_large = format!(
        "a larger table may not fit a ConfigMap once its slots are scattered; set tableSize to {MAX_BALANCED_SLOTS} or less"
    );
    [
        conflicts::rule(
            "rebalance",
            ".algorithm",
            conflicts::NOT_SLOTS,
            "only slots can be moved; set algorithm: slots",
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
            "a trial places keys by a second table, which is not balanced; set trial.percent to 0",
        ),
    ]
}

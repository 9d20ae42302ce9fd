//! What the groups of metrics share.

use prometheus_client::registry::{Metric, Registry};

/// Every value is a Kubernetes name, an address or a fixed word, so none needs escaping.
pub type Labels = Vec<(&'static str, String)>;

pub fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

/// These labels and one more.
pub fn with(labels: &Labels, name: &'static str, value: &str) -> Labels {
    [labels.as_slice(), &[(name, value.to_owned())]].concat()
}

//! Finds the labelled pods and pod templates of an object, wherever it keeps them.

use crate::node::Node;
use crate::options::{APP_PORT, LABEL};

#[derive(Default)]
pub struct Found<'a> {
    pub pods: Vec<&'a Node>,
    /// The lines where the label stands to no effect, though it was probably meant to have one.
    pub stray_labels: Vec<usize>,
}

pub fn find(object: &Node) -> Found<'_> {
    let mut found = Found::default();
    // The items of a PodList have no kind.
    if object.get("kind").map_or(has_containers(object), |kind| kind.text() == Some("Pod")) {
        if label(object).is_some() {
            found.pods.push(object);
        } else {
            object.get("metadata").into_iter().for_each(|metadata| found.search(metadata));
        }
        return found;
    }
    for (key, value) in object.entries() {
        if !matches!(key.text(), Some("metadata" | "status")) {
            found.search(value);
        }
    }
    // Tools such as kustomize put a label on every object, Services included.
    if found.pods.is_empty() && holds_containers(object) {
        object.get("metadata").into_iter().for_each(|metadata| found.search(metadata));
    }
    found
}

impl<'a> Found<'a> {
    /// The line where `object` has the member's annotation, if none of its labelled pods has it.
    pub fn stray_app_port(&self, object: &Node) -> Option<usize> {
        let is_member = self.pods.iter().any(|pod| pod.at(&["metadata", "annotations", APP_PORT]).is_some());
        // Tools such as kustomize put an annotation on every object, Services included.
        line_of_app_port(object).filter(|_| !is_member && holds_containers(object))
    }

    fn search(&mut self, node: &'a Node) {
        if has_containers(node) && label(node).is_some() {
            return self.pods.push(node);
        }
        if node.text().is_some_and(is_labelled_manifest) {
            self.stray_labels.push(node.line);
        }
        node.items().for_each(|item| self.search(item));

        let (pods_before, mut metadata) = (self.pods.len(), None);
        for (key, value) in node.entries() {
            match key.text().unwrap_or_default() {
                LABEL => self.stray_labels.push(key.line),
                "metadata" => metadata = Some(value),
                name if is_not_for_pods(name) => {}
                _ => self.search(value),
            }
        }
        // A Job's template may repeat the label of the pod template inside it.
        metadata
            .filter(|_| self.pods.len() == pods_before)
            .into_iter()
            .for_each(|metadata| self.search(metadata));
    }
}

/// Fields in which the label selects pods, labels something else, or is a record of the past.
fn is_not_for_pods(field: &str) -> bool {
    ["selector", "Selector", "matchLabels", "last-applied-configuration"]
        .iter()
        .any(|ending| field.ends_with(ending))
        || field.starts_with("volumeClaimTemplate")
}

/// As in a ConfigMap that holds a pod template as text.
fn is_labelled_manifest(text: &str) -> bool {
    let has_key = |key: &str| {
        text.match_indices(key)
            .any(|(at, _)| text[at + key.len()..].trim_start_matches(['"', '\'']).starts_with(':'))
    };
    has_key(LABEL) && has_key("containers")
}

fn line_of_app_port(node: &Node) -> Option<usize> {
    let own = node.entry(APP_PORT).map(|(key, _)| key.line);
    own.or_else(|| node.content.children().find_map(line_of_app_port))
}

fn label(node: &Node) -> Option<&Node> {
    node.at(&["metadata", "labels", LABEL])
}

fn has_containers(node: &Node) -> bool {
    node.at(&["spec", "containers"]).is_some()
}

fn holds_containers(node: &Node) -> bool {
    node.get("containers").is_some() || node.content.children().any(holds_containers)
}

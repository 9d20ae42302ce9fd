//! Decides what happens to each pod.

use std::io::Write;

use anyhow::{Context, ensure};

use crate::node::Node;
use crate::options::{APP_PORT, LABEL, Rules};
use crate::sidecar::{CONTAINER_NAME, Template};
use crate::splice::Splice;
use crate::{documents, parse, pods, resources};

/// Adds the sidecar to each pod or pod template that has the label [`LABEL`].
pub struct Injector {
    /// Whether a sidecar that was added earlier is replaced. By default it is left as it is.
    pub update: bool,
    /// Whether every document gets a `---` before it and a newline after it, so that outputs can be joined.
    pub separate: bool,
    rules: Rules,
    template: Template,
}

/// Something that the user should know, though it is no error.
#[derive(Debug, PartialEq, Eq)]
pub enum Remark {
    /// A pod was left as it is, which is probably what was wanted.
    Note(String),
    /// A label or an annotation has no effect.
    Warning(String),
}

impl Injector {
    /// For a sidecar with this image and `imagePullPolicy`.
    pub fn new(image: &str, pull_policy: &str) -> Self {
        Self {
            update: false,
            separate: false,
            rules: Rules::load(),
            template: Template::new(image, pull_policy),
        }
    }

    /// Writes `text` with the sidecars in it, and returns the number of labelled pods. After an error, a part
    /// of the text may have been written.
    pub fn inject(
        &self,
        text: &str,
        output: &mut impl Write,
        mut remark: impl FnMut(Remark),
    ) -> anyhow::Result<usize> {
        let mut labelled = 0;
        for document in documents::split(text) {
            if self.separate && document.text.trim().is_empty() {
                continue;
            }
            let separator =
                if self.separate && document.separator.is_empty() { "---\n" } else { document.separator };
            output.write_all(separator.as_bytes())?;
            let mut splice = Splice::new(document.text);
            parse::for_each_object(&document, |object| {
                labelled += self.inject_object(object, &mut splice, &mut remark)?;
                splice.write_edits(output)
            })?;
            output.write_all(splice.rest().as_bytes())?;
            if self.separate && !document.text.ends_with('\n') {
                output.write_all(b"\n")?;
            }
        }
        Ok(labelled)
    }

    fn inject_object(
        &self,
        object: &Node,
        splice: &mut Splice,
        remark: &mut impl FnMut(Remark),
    ) -> anyhow::Result<usize> {
        // To kubectl, any object with `items` is a list. Only those under an anchor are still here.
        if let Some(items) = object.get("items").filter(|items| items.is_sequence()) {
            return items.items().map(|item| self.inject_object(item, splice, remark)).sum();
        }
        let found = pods::find(object);
        if let Some(line) = found.stray_app_port(object) {
            remark(Remark::Warning(format!(
                "{}: line {line}: {APP_PORT} has no effect here; it belongs in the metadata.annotations of a pod \
                 template that has the label {LABEL}",
                describe(object)
            )));
        }
        for line in found.stray_labels {
            remark(Remark::Warning(format!(
                "{}: line {line}: {LABEL} adds no sidecar here; it belongs on the pod template, in the \
                 metadata.labels beside spec.containers",
                describe(object)
            )));
        }
        for pod in &found.pods {
            let name = describe(object);
            if let Some(reason) = self.inject_pod(pod, splice).with_context(|| name.clone())? {
                remark(Remark::Note(format!(
                    "{name} already has a container named {CONTAINER_NAME}; {reason}"
                )));
            }
        }
        Ok(found.pods.len())
    }

    /// Returns why the pod was left as it is, if it was.
    fn inject_pod(&self, pod: &Node, splice: &mut Splice) -> anyhow::Result<Option<&'static str>> {
        let spec = pod.get("spec").with_context(|| format!("line {}: the pod has no spec", pod.line))?;
        let named = |list, name: &str| {
            spec.get(list)?.items().find(|item| item.get("name").and_then(Node::text) == Some(name))
        };
        let old_container = named("initContainers", CONTAINER_NAME);
        let has_sidecar = old_container.or(named("containers", CONTAINER_NAME)).is_some();
        if !has_sidecar {
            self.rules.check_label_is_no_switch(pod)?;
        }
        let options = self.rules.read(pod)?;
        let container = self.template.container(&options, spec);
        let volumes = self.template.volumes(&options);

        let old_volumes = volumes.each_ref().map(|volume| named("volumes", volume["name"].as_str()?));
        let earlier = match (old_container, old_volumes) {
            (Some(container), [Some(rings), Some(token)]) if self.update => Some([container, rings, token]),
            (Some(_), [Some(_), Some(_)]) => return Ok(Some("--update replaces it")),
            _ if has_sidecar => return Ok(Some("it was written by hand, so it stays as it is")),
            _ => None,
        };
        ensure!(
            spec.at(&["os", "name"]).and_then(Node::text) != Some("windows"),
            "the sidecar runs only on Linux; remove the label {LABEL} from this Windows pod"
        );
        resources::check_requests_fit_limits(&container["resources"])?;

        if let Some(earlier) = earlier {
            let mut parts = earlier.into_iter().zip([&container].into_iter().chain(&volumes));
            parts.try_for_each(|(old, new)| splice.replace(old, new))?;
        } else {
            splice.prepend(spec, "initContainers", &[container])?;
            // Those that are left from a sidecar that was deleted by hand must not come twice.
            let mut missing = Vec::new();
            for (old, new) in old_volumes.into_iter().zip(volumes) {
                match old {
                    Some(old) => splice.replace(old, &new)?,
                    None => missing.push(new),
                }
            }
            if !missing.is_empty() {
                splice.prepend(spec, "volumes", &missing)?;
            }
        }
        Ok(None)
    }
}

fn describe(object: &Node) -> String {
    let text = |path| object.at(path).and_then(Node::text);
    format!(
        "{} {}",
        text(&["kind"]).unwrap_or("an object"),
        text(&["metadata", "name"]).unwrap_or("without a name")
    )
}

//! `ringward inject`: the admission policy's change, made to YAML text.
//!
//! The sidecar is spliced into the text. Writing a document out again would drop its comments, and could
//! change what Kubernetes reads from values such as `0644` and `"on"`.

mod annotations;
mod outline;
mod resources;
mod sidecar;
mod splice;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use ringward_ring::text;

use crate::output;
use annotations::{LABEL, Rules};
use outline::Node;
use sidecar::{CONTAINER_NAME, Template};
use splice::Splice;

const MAX_INPUT_BYTES: usize = 64 << 20;

/// Add the router to the workloads in a YAML stream
///
/// It goes into each pod or pod template that has the label ringward.dev/inject, as the chart's admission
/// policy would add it. The rest of the text stays as it is.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ringward inject --image my-team/ringward:0.1.0 caller.yaml | kubectl apply -f -
  helm template shop ./shop | ringward inject --image my-team/ringward:0.1.0")]
pub struct Args {
    /// The YAML or JSON to read, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,

    /// The sidecar's image
    #[arg(long, env = "RINGWARD_IMAGE", default_value = concat!("ringward:", env!("CARGO_PKG_VERSION")),
        value_parser = clap::builder::NonEmptyStringValueParser::new())]
    image: String,

    /// When nodes pull that image
    #[arg(long, value_name = "POLICY", default_value = "IfNotPresent", value_parser = ["Always", "IfNotPresent", "Never"])]
    image_pull_policy: String,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let from_stdin = args.file == Path::new("-");
    let source = if from_stdin { "standard input".into() } else { args.file.display().to_string() };
    let bytes = if from_stdin { read(std::io::stdin()) } else { read_file(&args.file) };
    let bytes = bytes.with_context(|| format!("cannot read {source}"))?;
    let text = without_inner_marks(&text::decode(&bytes).context(source.clone())?);
    let injected = inject(&text, &Template::new(&args.image, &args.image_pull_policy)).context(source)?;
    let mut stdout = output::Stdout::new();
    stdout.write_all(injected.as_bytes())?;
    Ok(stdout.flush()?)
}

fn read_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    read(std::fs::File::open(path)?)
}

fn read(source: impl Read) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_INPUT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_INPUT_BYTES, "it is over {} MiB; split it up", MAX_INPUT_BYTES >> 20);
    Ok(bytes)
}

/// Files that were joined into one stream keep their byte-order marks, which kubectl passes over.
fn without_inner_marks(text: &str) -> String {
    text.replace("---\n\u{feff}", "---\n").replace("---\r\n\u{feff}", "---\r\n")
}

fn inject(text: &str, template: &Template) -> anyhow::Result<String> {
    let documents = outline::parse(text)?;
    let rules = Rules::load();
    let mut splice = Splice::new(text);
    let mut labelled = 0;

    for object in documents.iter().flat_map(|document| objects(document)) {
        let Some(pod) = pod_of(object) else { continue };
        let name = describe(object);
        if !is_labelled(pod) {
            if is_labelled(object) {
                output::warn(format_args!(
                    "{name} has the label {LABEL}, but it belongs on the pod template"
                ));
            }
            continue;
        }
        labelled += 1;
        let wishes = rules.read(pod).with_context(|| name.clone())?;
        let spec =
            pod.get("spec").with_context(|| format!("{name}: line {}: the pod has no spec", pod.line))?;
        if has_sidecar(spec) {
            output::note(format_args!("{name} already has a container named {CONTAINER_NAME}"));
            continue;
        }
        let runs_as_root = spec.at(&["securityContext", "runAsUser"]).and_then(Node::text) == Some("0");
        let container = template.container(&wishes, runs_as_root);
        resources::check_requests_fit_limits(&container["resources"]).with_context(|| name.clone())?;
        splice
            .prepend(spec, "initContainers", &[container])
            .and_then(|()| splice.prepend(spec, "volumes", &template.volumes(&wishes)))
            .context(name)?;
    }
    if labelled == 0 {
        output::warn(format_args!("no pod or pod template has the label {LABEL}, so nothing changed"));
    }
    Ok(splice.finish())
}

/// The document itself, or the items of a list such as `kubectl get` prints.
fn objects(document: &Node) -> Vec<&Node> {
    let is_list = document.get("kind").and_then(Node::text).is_some_and(|kind| kind.ends_with("List"));
    match document.get("items") {
        Some(items) if is_list => items.items().collect(),
        _ => vec![document],
    }
}

/// A pod, or the pod template of a workload. Custom workloads that are shaped like a Deployment count.
fn pod_of(object: &Node) -> Option<&Node> {
    match object.get("kind")?.text()? {
        "Pod" => Some(object),
        "CronJob" => object.at(&["spec", "jobTemplate", "spec", "template"]),
        _ => object.at(&["spec", "template"]).filter(|pod| pod.at(&["spec", "containers"]).is_some()),
    }
}

fn is_labelled(object: &Node) -> bool {
    object.at(&["metadata", "labels", LABEL]).is_some()
}

fn has_sidecar(spec: &Node) -> bool {
    let lists = ["initContainers", "containers"].into_iter().filter_map(|list| spec.get(list));
    lists.flat_map(Node::items).any(|item| item.get("name").and_then(Node::text) == Some(CONTAINER_NAME))
}

fn describe(object: &Node) -> String {
    let text = |path| object.at(path).and_then(Node::text).unwrap_or("without a name");
    format!("{} {}", text(&["kind"]), text(&["metadata", "name"]))
}

//! Ring documents from a file, standard input or a cluster.

use std::path::{Path, PathBuf};

use anyhow::Context;
use ringward_ring::{Document, Error, Parsed, Ring, text};

use super::{ClusterArgs, RingName, is_stdin, source_name};
use crate::output;

/// The arguments that name a ring. A command that needs one makes this group required.
pub const RING_GROUP: &str = "ring-source";

#[derive(clap::Args)]
pub struct RingArgs {
    /// The HashRing to read from the cluster
    #[arg(long, value_name = "[NAMESPACE/]NAME", group = RING_GROUP)]
    ring: Option<RingName>,

    /// A ring document or a saved ConfigMap, as YAML or JSON; - for standard input
    #[arg(long, value_name = "PATH", group = RING_GROUP)]
    ring_file: Option<PathBuf>,

    #[command(flatten)]
    cluster: ClusterArgs,
}

impl RingArgs {
    pub fn file(&self) -> Option<&Path> {
        self.ring_file.as_deref()
    }

    pub fn load(&self) -> anyhow::Result<Ring> {
        self.load_with(read_ring)?.context("name a ring with --ring or --ring-file")
    }

    /// The ring, if one was named. A file goes through `read`.
    pub fn load_with(
        &self,
        read: impl FnOnce(&Path) -> anyhow::Result<Ring>,
    ) -> anyhow::Result<Option<Ring>> {
        if let Some(name) = &self.ring {
            return fetch_ring(&self.cluster, name).map(Some);
        }
        self.cluster.warn_if_given();
        self.file().map(read).transpose()
    }
}

/// A pin whose member is missing does nothing, and is most likely a slip.
pub fn warn_of_unplaced_pins(ring: &Ring) {
    const NAMED: usize = 5;
    let mut unplaced =
        ring.document().settings.pins.iter().filter(|(_, member)| ring.index_of(member).is_none());
    for (key, member) in unplaced.by_ref().take(NAMED) {
        output::warn(format_args!(
            "{key:?} is pinned to {member:?}, which is not in the ring, so it is placed as usual"
        ));
    }
    if let more @ 1.. = unplaced.count() {
        output::warn(format_args!("the same goes for {}", output::count(more as u64, "more pin")));
    }
}

pub fn fetch_ring(cluster: &ClusterArgs, name: &RingName) -> anyhow::Result<Ring> {
    let fetched = cluster.fetch(name)?;
    build(accept(Document::parse(&fetched.text), &fetched.origin)?)
}

pub fn read_ring(path: &Path) -> anyhow::Result<Ring> {
    build(if is_stdin(path) { from_stdin(path, Document::parse)? } else { warned(Document::read(path)?) })
}

/// Members and settings that may still need their slot table.
pub fn read_draft(path: &Path) -> anyhow::Result<Document> {
    if is_stdin(path) {
        from_stdin(path, Document::parse_draft)
    } else {
        Ok(warned(Document::read_draft(path)?))
    }
}

fn build(document: Document) -> anyhow::Result<Ring> {
    Ok(Ring::build(document, None, jiff::Timestamp::now())?)
}

fn from_stdin(path: &Path, parse: fn(&str) -> Result<Parsed, Error>) -> anyhow::Result<Document> {
    let bytes = text::read_ring(std::io::stdin()).context("cannot read standard input")?;
    accept(text::decode_ring(&bytes).and_then(|text| parse(&text)), &source_name(path))
}

/// For text that came from no file, whose errors and warnings do not yet say where it came from.
fn accept(parsed: Result<Parsed, Error>, origin: &str) -> anyhow::Result<Document> {
    let mut parsed = parsed.with_context(|| origin.to_owned())?;
    parsed.warnings.iter_mut().for_each(|warning| *warning = format!("{origin}: {warning}"));
    Ok(warned(parsed))
}

fn warned(parsed: Parsed) -> Document {
    parsed.warnings.iter().for_each(output::warn);
    parsed.document
}

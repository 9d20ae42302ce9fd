//! Ring documents from a file, standard input or a cluster.

use std::path::{Path, PathBuf};

use anyhow::Context;
use jiff::Timestamp;
use ringward_ring::{Error, FullDocument, FullParsed, Ring, text};

use super::{ClusterArgs, RingName, is_stdin, source_name};
use crate::output;

/// The arguments that name a ring. A command that needs one makes this group required.
pub const RING_GROUP: &str = "ring-source";

#[derive(clap::Args)]
pub struct RingArgs {
    /// Read this HashRing's ring from the cluster
    #[arg(long, value_name = "[NAMESPACE/]NAME", group = RING_GROUP)]
    ring: Option<RingName>,

    /// Read the ring from a ring file or a saved ConfigMap, in YAML or JSON; - for standard input
    #[arg(long, value_name = "PATH", group = RING_GROUP)]
    ring_file: Option<PathBuf>,

    #[command(flatten)]
    cluster: ClusterArgs,
}

impl RingArgs {
    pub fn file(&self) -> Option<&Path> {
        self.ring_file.as_deref()
    }

    /// The ring without its history, whose layouts can take as much memory again.
    pub fn load(&self) -> anyhow::Result<Ring> {
        without_history(self.document()?, None)
    }

    /// The ring with the previous owners of its keys.
    pub fn load_with_history(&self) -> anyhow::Result<Ring> {
        Ok(Ring::build_full(self.document()?, None, Timestamp::now())?)
    }

    fn document(&self) -> anyhow::Result<FullDocument> {
        self.read_with(read_document)?.context("name a ring with --ring or --ring-file")
    }

    /// The ring's document, if one was named. A file goes through `read`.
    pub fn read_with(
        &self,
        read: impl FnOnce(&Path) -> anyhow::Result<FullDocument>,
    ) -> anyhow::Result<Option<FullDocument>> {
        if let Some(name) = &self.ring {
            return fetch_document(&self.cluster, name).map(Some);
        }
        self.cluster.warn_if_given();
        self.file().map(read).transpose()
    }
}

/// A pin whose member is missing does nothing, and is most likely a typo.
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

pub fn note_if_unavailable(ring: &Ring, member: usize) {
    let (member, policy) = (&ring.members()[member], ring.document().settings.on_unavailable());
    if !member.is_ready() {
        output::note(format_args!(
            "{} is unavailable; onUnavailable: {policy} applies",
            output::printable(&member.name)
        ));
    }
}

pub fn fetch_document(cluster: &ClusterArgs, name: &RingName) -> anyhow::Result<FullDocument> {
    let fetched = cluster.fetch(name)?;
    accept(FullDocument::parse(&fetched.text), &fetched.origin)
}

pub fn read_document(path: &Path) -> anyhow::Result<FullDocument> {
    if is_stdin(path) { from_stdin(path, FullDocument::parse) } else { Ok(warned(FullDocument::read(path)?)) }
}

/// Members and settings that may still need their slot table.
pub fn read_draft(path: &Path) -> anyhow::Result<FullDocument> {
    if is_stdin(path) {
        from_stdin(path, FullDocument::parse_draft)
    } else {
        Ok(warned(FullDocument::read_draft(path)?))
    }
}

/// A ring that knows no previous owners. It shares the layouts of `other` where they match.
pub fn without_history(document: FullDocument, other: Option<&Ring>) -> anyhow::Result<Ring> {
    Ok(Ring::build_full(document, other, Timestamp::MAX)?)
}

fn from_stdin(path: &Path, parse: fn(&str) -> Result<FullParsed, Error>) -> anyhow::Result<FullDocument> {
    let bytes = text::read_ring(std::io::stdin()).context("cannot read standard input")?;
    accept(text::decode_ring(&bytes).and_then(|text| parse(&text)), &source_name(path))
}

/// For text that came from no file, whose errors and warnings do not yet say where it came from.
fn accept(parsed: Result<FullParsed, Error>, origin: &str) -> anyhow::Result<FullDocument> {
    let mut parsed = parsed.with_context(|| origin.to_owned())?;
    parsed.warnings.iter_mut().for_each(|warning| *warning = format!("{origin}: {warning}"));
    Ok(warned(parsed))
}

fn warned(parsed: FullParsed) -> FullDocument {
    parsed.warnings.iter().for_each(output::warn);
    parsed.document
}

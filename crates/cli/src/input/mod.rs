//! What the commands read: rings from files or a cluster, lists of keys, and manifests.

mod cluster;
mod keys;
mod lines;
mod manifests;
mod rings;

use std::path::Path;

pub use cluster::{ClusterArgs, RingName};
pub use keys::{KeyList, KeyListWarnings};
pub use manifests::{manifest_files, read_manifest};
pub use rings::{
    RING_GROUP, RingArgs, fetch_document, note_if_unavailable, read_document, read_draft,
    warn_of_unplaced_pins, without_history,
};

use crate::exit::WrongUsage;

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn source_name(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Refuses arguments that would have two readers share standard input.
pub fn check_one_reads_stdin<'a>(
    paths: impl IntoIterator<Item = Option<&'a Path>>,
) -> Result<(), WrongUsage> {
    if paths.into_iter().flatten().filter(|path| is_stdin(path)).count() > 1 {
        return Err(WrongUsage(
            "only one input can come from standard input; put the other in a file".into(),
        ));
    }
    Ok(())
}

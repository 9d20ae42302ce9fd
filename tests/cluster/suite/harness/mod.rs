//! What every cluster test stands on.

mod namespace;
mod release;
mod tools;
mod wait;

use std::io::Write;
use std::path::{Path, PathBuf};

pub use namespace::Namespace;
pub use release::{CLUSTER_WIDE_KINDS, Release};
pub use tools::{Tool, command, ringward_command};
pub use wait::{eventually, within};

/// The image that `tests/cluster/test` loads.
pub const IMAGE: &str = "localhost/ringward:test";

/// The image of the last release, on the built-in cluster.
pub const RELEASED_IMAGE: &str = "localhost/ringward:released";

/// A file of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// Records a figure, which `tests/cluster/test` prints at the end.
pub fn measured(event: &str, figure: impl std::fmt::Display) {
    let line = format!("{event}: {figure}\n");
    print!("{line}");
    if let Some(path) = std::env::var_os("MEASUREMENTS") {
        let mut file = std::fs::File::options().create(true).append(true).open(path).unwrap();
        file.write_all(line.as_bytes()).unwrap();
    }
}

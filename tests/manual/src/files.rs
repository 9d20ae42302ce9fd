//! Finds files without git, so that the tests also run in an unpacked archive.

use std::path::{Path, PathBuf};

use crate::page::Page;

/// Folders that a build or a package manager fills.
const GENERATED: [&str; 3] = ["target", "dist", "node_modules"];

/// The top of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// Every file of the repository, relative to [`root`].
pub fn files() -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(folder) = folders.pop() {
        for entry in std::fs::read_dir(root().join(&folder)).unwrap().map(Result::unwrap) {
            let name = entry.file_name().to_string_lossy().into_owned();
            let is_hidden = name.starts_with('.') && ![".ci", ".github"].contains(&name.as_str());
            if is_hidden || GENERATED.contains(&name.as_str()) {
                continue;
            }
            let found = if entry.file_type().unwrap().is_dir() { &mut folders } else { &mut files };
            found.push(folder.join(name));
        }
    }
    files.sort();
    files
}

/// Every Markdown file of the repository.
pub fn pages() -> Vec<Page> {
    files().iter().filter(|path| path.extension().is_some_and(|it| it == "md")).map(page).collect()
}

/// The Markdown file at this path of the repository.
pub fn page(path: impl AsRef<Path>) -> Page {
    Page::parse(&path, &std::fs::read_to_string(root().join(&path)).unwrap())
}

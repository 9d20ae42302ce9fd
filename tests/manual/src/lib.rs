//! Reads the repository's Markdown files, for the tests of their links and examples.

mod files;
mod page;

pub use files::{files, page, pages, root};
pub use page::{Block, Link, Page};

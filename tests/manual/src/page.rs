//! One Markdown file, as GitHub reads it.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

/// The parts of a Markdown file that can be checked.
pub struct Page {
    /// Relative to the top of the repository.
    pub path: PathBuf,
    /// What may follow `#` in a link to this page.
    pub anchors: Vec<String>,
    /// Its links and images.
    pub links: Vec<Link>,
    /// Its code blocks, in order.
    pub blocks: Vec<Block>,
}

/// A link or an image.
pub struct Link {
    /// From 1.
    pub line: usize,
    /// As it is written.
    pub target: String,
}

/// A code block.
pub struct Block {
    /// From 1.
    pub line: usize,
    /// Empty if the block names none.
    pub language: String,
    /// Without the fences.
    pub text: String,
}

impl Page {
    /// `text`, as if it were the file at this path.
    pub fn parse(path: impl AsRef<Path>, text: &str) -> Self {
        let path = path.as_ref().to_owned();
        let mut page = Self { path, anchors: Vec::new(), links: Vec::new(), blocks: Vec::new() };
        // The text since the last heading or code block began.
        let (mut content, mut language) = (String::new(), String::new());
        for (event, range) in Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter() {
            let line = || text[..range.start].matches('\n').count() + 1;
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(Link { line: line(), target: dest_url.into_string() });
                }
                Event::Start(Tag::Heading { .. }) => content.clear(),
                Event::Start(Tag::CodeBlock(kind)) => {
                    content.clear();
                    language = match kind {
                        CodeBlockKind::Fenced(language) => language.into_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                }
                Event::Text(text) | Event::Code(text) => content.push_str(&text),
                Event::End(TagEnd::Heading(_)) => page.add_anchor(&content),
                Event::End(TagEnd::CodeBlock) => {
                    page.blocks.push(Block {
                        line: line(),
                        language: language.clone(),
                        text: content.clone(),
                    });
                }
                _ => {}
            }
        }
        page
    }

    /// GitHub drops a heading's punctuation, and numbers the headings that repeat.
    fn add_anchor(&mut self, heading: &str) {
        let is_kept = |it: char| it.is_alphanumeric() || "-_ ".contains(it);
        let plain = heading.to_lowercase().replace(|it| !is_kept(it), "").replace(' ', "-");
        let numbered = (1..).map(|number| format!("{plain}-{number}"));
        let unused = std::iter::once(plain.clone()).chain(numbered).find(|it| !self.anchors.contains(it));
        self.anchors.extend(unused);
    }
}

//! The structure of a YAML stream, with the place in the text of each part.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use anyhow::{Context, bail, ensure};
use granit_parser::{Event, Options, Parser, ScalarStyle, Span, StructureStyle};

/// Counted through aliases too. Far beyond any real object, and far within the stack.
const MAX_DEPTH: usize = 200;

pub struct Node {
    pub content: Content,
    /// The bytes of a scalar, or of a collection's opening.
    pub bytes: Range<usize>,
    pub line: usize,
    /// Whether it is in or under an anchor, so that a change to it may show in other places too.
    pub shared: bool,
    depth: usize,
}

pub enum Content {
    Null,
    Text(String),
    Sequence { flow: bool, items: Vec<Rc<Node>> },
    Mapping { flow: bool, entries: Vec<(Rc<Node>, Rc<Node>)> },
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        if let Content::Text(text) = &self.content { Some(text) } else { None }
    }

    pub fn items(&self) -> impl Iterator<Item = &Node> {
        let items = if let Content::Sequence { items, .. } = &self.content { &items[..] } else { &[] };
        items.iter().map(Rc::as_ref)
    }

    /// A mapping's keys and values, those that count first: of a repeated key kubectl takes the last, and a
    /// key of the mapping's own comes before one that `<<` merges in.
    pub fn entries(&self) -> Vec<(&Node, &Node)> {
        let mut found = Vec::new();
        let mut seen = std::collections::HashSet::new();
        let mut pending = vec![self];
        while let Some(node) = pending.pop() {
            if !seen.insert(std::ptr::from_ref(node)) {
                continue;
            }
            let Content::Mapping { entries, .. } = &node.content else { continue };
            for (key, value) in entries.iter().rev() {
                match (key.text(), &value.content) {
                    (Some("<<"), Content::Sequence { items, .. }) => {
                        pending.extend(items.iter().rev().map(Rc::as_ref));
                    }
                    (Some("<<"), _) => pending.push(value),
                    _ => found.push((key.as_ref(), value.as_ref())),
                }
            }
        }
        found
    }

    pub fn entry(&self, name: &str) -> Option<(&Node, &Node)> {
        self.entries().into_iter().find(|(key, _)| key.text() == Some(name))
    }

    pub fn get(&self, name: &str) -> Option<&Node> {
        self.entry(name).map(|(_, value)| value)
    }

    pub fn at(&self, path: &[&str]) -> Option<&Node> {
        path.iter().try_fold(self, |node, name| node.get(name))
    }
}

/// The root of each document.
pub fn parse(text: &str) -> anyhow::Result<Vec<Rc<Node>>> {
    let mut builder = Builder::default();
    let mut options = Options::default();
    // The parser holds comments that it is to report, and refuses a long run of them.
    options.set_emit_comments(false);
    for event in Parser::new_from_str_with_options(text, options) {
        let (event, span) = event.context("it is not YAML")?;
        builder.take(event, span).with_context(|| format!("line {}", span.start.line()))?;
    }
    Ok(builder.documents)
}

#[derive(Default)]
struct Builder {
    documents: Vec<Rc<Node>>,
    open: Vec<Open>,
    anchors: HashMap<usize, Rc<Node>>,
}

/// A collection whose end has not come yet.
struct Open {
    span: Span,
    anchor: usize,
    flow: bool,
    children: Vec<Rc<Node>>,
}

impl Builder {
    fn take(&mut self, event: Event, span: Span) -> anyhow::Result<()> {
        match event {
            Event::Scalar(text, style, anchor, _) => {
                let null =
                    style == ScalarStyle::Plain && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                self.add(if null { Content::Null } else { Content::Text(text.into()) }, span, anchor, 0)?;
            }
            Event::SequenceStart(style, anchor, _) | Event::MappingStart(style, anchor, _) => {
                ensure!(self.open.len() < MAX_DEPTH, "it is nested over {MAX_DEPTH} deep");
                self.open.push(Open { span, anchor, flow: style == StructureStyle::Flow, children: vec![] });
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Open { span: start, anchor, flow, children } = self.open.pop().context("a stray end")?;
                let depth = 1 + children.iter().map(|child| child.depth).max().unwrap_or(0);
                let content = if matches!(event, Event::SequenceEnd) {
                    Content::Sequence { flow, items: children }
                } else {
                    let pairs = children.as_chunks().0.iter().cloned();
                    Content::Mapping { flow, entries: pairs.map(|[key, value]| (key, value)).collect() }
                };
                self.add(content, start, anchor, depth)?;
            }
            Event::Alias(anchor) => match self.anchors.get(&anchor) {
                Some(node) => self.attach(node.clone()),
                None => bail!("an alias stands inside its own anchor"),
            },
            _ => {}
        }
        Ok(())
    }

    /// An `anchor` of 0 is none.
    fn add(&mut self, content: Content, span: Span, anchor: usize, depth: usize) -> anyhow::Result<()> {
        ensure!(depth <= MAX_DEPTH, "it is nested over {MAX_DEPTH} deep");
        let bytes = span.byte_range().context("the parser lost its place")?;
        let shared = anchor != 0 || self.open.iter().any(|open| open.anchor != 0);
        let node = Rc::new(Node { content, bytes, line: span.start.line(), shared, depth });
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        self.attach(node);
        Ok(())
    }

    fn attach(&mut self, node: Rc<Node>) {
        self.open.last_mut().map_or(&mut self.documents, |parent| &mut parent.children).push(node);
    }
}

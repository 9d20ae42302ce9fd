//! Reads a document one object at a time, so that a long list takes no more memory than its largest item.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use anyhow::{Context, anyhow, bail, ensure};
use granit_parser::{Event, ScalarStyle, Span, StructureStyle};

use crate::dialect::{self, parser};
use crate::documents::Document;
use crate::node::{Content, Node};

/// Counted through aliases too. Far beyond any real object, and far within the stack.
const MAX_DEPTH: usize = 200;
/// Keys and values held at once, at about 120 bytes each. etcd stores an object of at most 1.5 MiB.
const MAX_VALUES: usize = 1_000_000;
/// What the aliases of one document may stand for, which bounds the time to search it.
const MAX_ALIASED_VALUES: usize = 4_000_000;

/// Calls `visit` with each item of a list such as `kubectl get` prints, and then with the root, less those items.
pub fn for_each_object(
    document: &Document,
    visit: impl FnMut(&Node) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let text = dialect::repaired(document.text);
    let mut builder = Builder {
        document,
        visit,
        open: Vec::new(),
        aliased: aliased_anchors(&text),
        anchors: HashMap::new(),
        values: 0,
        anchored_values: 0,
        aliased_values: 0,
        end: 0,
    };
    for event in parser(&text) {
        let (event, span) = event.map_err(|error| {
            let line = document.lines_before + error.marker().line();
            anyhow!("line {line}: it is not YAML: {}", error.info())
        })?;
        let line = document.lines_before + span.start.line();
        if let Some(node) = builder.take(event, span).with_context(|| format!("line {line}"))? {
            builder.attach(node)?;
        }
    }
    Ok(())
}

/// An anchor that no alias names shares nothing.
fn aliased_anchors(text: &str) -> HashSet<usize> {
    if !(text.contains('&') && text.contains('*')) {
        return HashSet::new();
    }
    let events = parser(text).map_while(Result::ok);
    events
        .filter_map(|(event, _)| if let Event::Alias(anchor) = event { Some(anchor) } else { None })
        .collect()
}

struct Builder<'a, F> {
    document: &'a Document<'a>,
    visit: F,
    open: Vec<Open>,
    aliased: HashSet<usize>,
    /// Each with its number of values.
    anchors: HashMap<usize, (Rc<Node>, usize)>,
    /// In the collections that are open, with aliases expanded.
    values: usize,
    /// These stay in memory to the end of the document.
    anchored_values: usize,
    aliased_values: usize,
    /// Where the text of the last value ends.
    end: usize,
}

/// A collection whose end has not come yet.
struct Open {
    span: Span,
    anchor: usize,
    flow: bool,
    shared: bool,
    role: Role,
    values_before: usize,
    children: Vec<Rc<Node>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// The root, or an item of a list.
    Object,
    /// The `items` of an object, which are handed on and not kept.
    Items,
    Field,
}

impl<F: FnMut(&Node) -> anyhow::Result<()>> Builder<'_, F> {
    /// The node that the event completes.
    fn take(&mut self, event: Event, span: Span) -> anyhow::Result<Option<Rc<Node>>> {
        ensure!(
            self.values.max(self.anchored_values) <= MAX_VALUES,
            "an object has over {MAX_VALUES} keys and values, more than Kubernetes stores; split it up"
        );
        let bytes = span.byte_range().context("the parser lost its place")?;
        let node = match event {
            Event::Scalar(text, style, anchor, _) => {
                let is_null =
                    style == ScalarStyle::Plain && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                let spelling = self.document.text[bytes.clone()].trim_end();
                if !is_null || spelling == "~" || spelling.eq_ignore_ascii_case("null") {
                    self.end = bytes.start + spelling.len();
                } else if self.document.text[self.end..].starts_with(':') {
                    self.end += 1;
                }
                let content = if is_null { Content::Null } else { Content::Text(text.into()) };
                self.finish(content, span, anchor, self.values)?
            }
            Event::SequenceStart(style, anchor, _) | Event::MappingStart(style, anchor, _) => {
                ensure!(self.open.len() < MAX_DEPTH, "it is nested over {MAX_DEPTH} deep");
                let (flow, shared) = (style == StructureStyle::Flow, self.is_shared(anchor));
                let role =
                    if shared { Role::Field } else { self.role(matches!(event, Event::SequenceStart(..))) };
                let values_before = self.values;
                self.open.push(Open {
                    span,
                    anchor,
                    flow,
                    shared,
                    role,
                    values_before,
                    children: Vec::new(),
                });
                return Ok(None);
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Open { span, anchor, flow, values_before, children, .. } =
                    self.open.pop().context("a stray end")?;
                if flow && self.document.text[bytes.start..].starts_with([']', '}']) {
                    self.end = bytes.start + 1;
                }
                let content = if matches!(event, Event::SequenceEnd) {
                    Content::Sequence { flow, items: children }
                } else {
                    let pairs = children.as_chunks().0.iter().cloned();
                    Content::Mapping { flow, entries: pairs.map(|[key, value]| (key, value)).collect() }
                };
                self.finish(content, span, anchor, values_before)?
            }
            Event::Alias(anchor) => {
                let Some((node, values)) = self.anchors.get(&anchor) else {
                    bail!("a YAML alias refers to an anchor that contains it");
                };
                self.end = bytes.end;
                self.values += values;
                self.aliased_values += values;
                ensure!(
                    self.aliased_values <= MAX_ALIASED_VALUES,
                    "YAML aliases expand too far; write the values out"
                );
                node.clone()
            }
            _ => return Ok(None),
        };
        Ok(Some(node))
    }

    fn is_shared(&self, anchor: usize) -> bool {
        self.aliased.contains(&anchor) || self.open.last().is_some_and(|parent| parent.shared)
    }

    fn role(&self, is_sequence: bool) -> Role {
        let follows_items = |children: &[Rc<Node>]| matches!(children.as_chunks::<2>().1, [key] if key.text() == Some("items"));
        match self.open.last() {
            None | Some(Open { role: Role::Items, .. }) if !is_sequence => Role::Object,
            Some(Open { role: Role::Object, children, .. }) if is_sequence && follows_items(children) => {
                Role::Items
            }
            _ => Role::Field,
        }
    }

    fn finish(
        &mut self,
        content: Content,
        span: Span,
        anchor: usize,
        values_before: usize,
    ) -> anyhow::Result<Rc<Node>> {
        let depth = content.children().map(|child| child.depth + 1).max().unwrap_or(0);
        ensure!(depth <= MAX_DEPTH, "it is nested over {MAX_DEPTH} deep");
        let start = span.start.byte_offset().context("the parser lost its place")?;
        let shared = self.is_shared(anchor);
        let node = Rc::new(Node {
            holds_shared: shared || content.children().any(|child| child.holds_shared),
            content,
            bytes: start..self.end.max(start),
            line: self.document.lines_before + span.start.line(),
            shared,
            depth,
        });
        self.values += 1;
        self.anchored_values += usize::from(shared);
        if self.aliased.contains(&anchor) {
            self.anchors.insert(anchor, (node.clone(), self.values - values_before));
        }
        Ok(node)
    }

    fn attach(&mut self, node: Rc<Node>) -> anyhow::Result<()> {
        match self.open.last_mut() {
            Some(parent) if parent.role != Role::Items => parent.children.push(node),
            list => {
                self.values = list.map_or(0, |list| list.values_before);
                (self.visit)(&node)?;
            }
        }
        Ok(())
    }
}

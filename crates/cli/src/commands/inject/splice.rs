//! Adds items to the lists of a YAML text, in the style of the text around them.

use std::ops::Range;

use anyhow::{Context, bail, ensure};
use ringward_ring::yaml;
use serde_json::Value;

use super::outline::{Content, Node};

pub struct Splice<'a> {
    text: &'a str,
    edits: Vec<(Range<usize>, String)>,
}

impl<'a> Splice<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, edits: Vec::new() }
    }

    /// Puts `items` at the front of the list `field` of a pod's spec, which need not have that list yet.
    pub fn prepend(&mut self, spec: &Node, field: &str, items: &[Value]) -> anyhow::Result<()> {
        let Content::Mapping { flow, entries } = &spec.content else {
            bail!("line {}: the pod's spec is not a mapping", spec.line);
        };
        let json = items.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");

        let Some((key, list)) = spec.entry(field) else {
            let (containers, _) = spec
                .entry("containers")
                .with_context(|| format!("line {}: the pod has no containers", spec.line))?;
            // A key that `<<` merged in stands somewhere else in the text.
            let neighbour = if containers.shared { &entries[0].0 } else { containers };
            ensure_unshared(neighbour, field)?;
            let at = neighbour.bytes.start;
            let entry = match flow {
                true => format!("\"{field}\": [{json}], "),
                false => self.indented(&format!("{field}:\n{}", yaml::to_string(&items)?), at),
            };
            self.edits.push((at..at, entry));
            return Ok(());
        };

        ensure_unshared(list, field)?;
        let edit = match &list.content {
            Content::Sequence { flow: true, items: others } => {
                let at = list.bytes.start + '['.len_utf8();
                (at..at, json + if others.is_empty() { "" } else { ", " })
            }
            Content::Sequence { flow: false, .. } => {
                let at = self
                    .first_dash(key)
                    .with_context(|| format!("line {}: cannot add to {field}", key.line))?;
                (at..at, self.indented(&yaml::to_string(&items)?, at))
            }
            Content::Null => {
                let colon = self.text[key.bytes.end..].find(':').context("a key has no colon")?;
                let after_colon = key.bytes.end + colon + 1;
                let end = if self.spells_null(list) { list.bytes.end } else { after_colon };
                (after_colon..end, format!(" [{json}]"))
            }
            _ => bail!("line {}: {field} is not a list", key.line),
        };
        self.edits.push(edit);
        Ok(())
    }

    pub fn finish(mut self) -> String {
        self.edits.sort_by_key(|(place, _)| place.start);
        let (mut result, mut copied) = (String::new(), 0);
        for (place, replacement) in self.edits {
            result.push_str(&self.text[copied..place.start]);
            result.push_str(&replacement);
            copied = place.end;
        }
        result + &self.text[copied..]
    }

    /// As opposed to leaving the value out.
    fn spells_null(&self, value: &Node) -> bool {
        let spelling = &self.text[value.bytes.clone()];
        spelling == "~" || spelling.eq_ignore_ascii_case("null")
    }

    /// Where the block list under `key` begins. Only comments and blank lines can come before that.
    fn first_dash(&self, key: &Node) -> Option<usize> {
        let mut offset = key.bytes.end;
        for (index, line) in self.text[offset..].split_inclusive('\n').enumerate() {
            let content = line.trim_start();
            if index > 0 && !content.is_empty() && !content.starts_with('#') {
                return content.starts_with('-').then_some(offset + line.len() - content.len());
            }
            offset += line.len();
        }
        None
    }

    /// Whole lines, laid out to go in at `at` and push what stands there down, in the same column.
    fn indented(&self, lines: &str, at: usize) -> String {
        let line_start = self.text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        let newline = if self.text[..line_start].ends_with("\r\n") { "\r\n" } else { "\n" };
        lines.replace('\n', &format!("{newline}{}", " ".repeat(at - line_start)))
    }
}

fn ensure_unshared(node: &Node, field: &str) -> anyhow::Result<()> {
    ensure!(
        !node.shared,
        "line {}: {field} would change under a YAML anchor; write it out in place, or pass the file \
         through `kubectl kustomize` first",
        node.line
    );
    Ok(())
}

//! The ring document: all that a router needs to place a key.

use std::io;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::ser::Formatter;

use crate::limits::MAX_CONFIG_MAP_BYTES;
use crate::{Algorithm, Change, Error, ErrorKind, Member, Settings};

/// The format that this release reads and writes.
pub const FORMAT: u32 = 1;

/// A ring as it is published in a ConfigMap or written in a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a ring document: a map with `members`")]
pub struct Document {
    /// The version of the document's format.
    #[serde(default = "default_format")]
    pub format: u32,
    /// The ring's name; empty if the file gives none.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// Rises with every published change.
    #[serde(default)]
    pub generation: u64,
    /// When this generation was made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub published_at: Option<Timestamp>,
    /// How keys are found and placed.
    #[serde(default)]
    pub settings: Settings,
    /// The members, in any order.
    #[serde(deserialize_with = "stated_list")]
    pub members: Vec<Member>,
    /// How to undo the latest changes of placement, newest first.
    #[serde(
        default,
        skip_serializing_if = "Vec::is_empty",
        deserialize_with = "crate::change::readable_part"
    )]
    pub history: Vec<Change>,
}

fn default_format() -> u32 {
    FORMAT
}

/// A file that stops after `members:` is more likely half written than meant to empty the ring.
fn stated_list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Member>, D::Error> {
    Option::deserialize(deserializer)?.ok_or_else(|| {
        serde::de::Error::custom("`members` has no value; for an empty ring, write `members: []`")
    })
}

impl Document {
    /// A document that has not been published. [`evolve`](crate::evolve) completes it.
    pub fn new(name: impl Into<String>, settings: Settings, members: Vec<Member>) -> Self {
        let name = name.into();
        Self {
            format: FORMAT,
            name,
            generation: 0,
            published_at: None,
            settings,
            members,
            history: Vec::new(),
        }
    }

    /// The member of this name.
    pub fn member(&self, name: &str) -> Option<&Member> {
        self.members.iter().find(|member| member.name == name)
    }

    /// Whether both have a slot table, and every key has the same slot in the two.
    pub(crate) fn has_same_slots(&self, other: &Self) -> bool {
        let table = |document: &Self| {
            let scheme = document.settings.scheme();
            (scheme.algorithm == Algorithm::Slots).then_some((scheme.hash, scheme.table_size))
        };
        table(self).is_some() && table(self) == table(other)
    }

    /// The document as JSON, with one member on each line.
    pub fn to_json(&self) -> String {
        to_json(self)
    }

    /// The same as [`to_json`](Self::to_json), unless that is more than a ConfigMap holds.
    pub fn to_config_map_json(&self) -> Result<String, Error> {
        within_config_map(self.to_json())
    }
}

pub(crate) fn to_json(document: &impl Serialize) -> String {
    let mut json = Vec::new();
    let mut serializer = serde_json::Serializer::with_formatter(&mut json, LinePerItem::default());
    document.serialize(&mut serializer).expect("a document holds nothing that JSON cannot");
    json.push(b'\n');
    String::from_utf8(json).expect("JSON is UTF-8")
}

pub(crate) fn within_config_map(json: String) -> Result<String, Error> {
    if json.len() > MAX_CONFIG_MAP_BYTES {
        let cause = format!(
            "the ring takes {} bytes, and a ConfigMap holds {MAX_CONFIG_MAP_BYTES} (1 MiB); \
             use fewer members, pins or tokens, or a smaller tableSize",
            json.len()
        );
        return Err(Error::new(ErrorKind::TooLarge, cause));
    }
    Ok(json)
}

/// Breaks lines only between top-level fields and between the items of top-level lists. Fully indented JSON
/// would not fit 5,000 members in a ConfigMap, and a single line cannot be read or compared.
#[derive(Default)]
struct LinePerItem {
    depth: usize,
}

impl LinePerItem {
    fn separate<W: io::Write + ?Sized>(writer: &mut W, first: bool, new_line: bool) -> io::Result<()> {
        writer.write_all(match (first, new_line) {
            (true, false) => b"",
            (true, true) => b"\n",
            (false, false) => b",",
            (false, true) => b",\n",
        })
    }
}

impl Formatter for LinePerItem {
    fn begin_object<W: io::Write + ?Sized>(&mut self, writer: &mut W) -> io::Result<()> {
        self.depth += 1;
        writer.write_all(b"{")
    }

    fn end_object<W: io::Write + ?Sized>(&mut self, writer: &mut W) -> io::Result<()> {
        self.depth -= 1;
        writer.write_all(if self.depth == 0 { b"\n}" } else { b"}" })
    }

    fn begin_object_key<W: io::Write + ?Sized>(&mut self, writer: &mut W, first: bool) -> io::Result<()> {
        Self::separate(writer, first, self.depth == 1)
    }

    fn begin_array_value<W: io::Write + ?Sized>(&mut self, writer: &mut W, first: bool) -> io::Result<()> {
        Self::separate(writer, first, self.depth == 1)
    }
}

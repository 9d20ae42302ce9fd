//! JSON output.

use std::io::{self, Write};

use serde::Serialize;

use super::printable::is_unprintable;

pub fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    write_json_text(out, &serde_json::to_string_pretty(value)?)?;
    writeln!(out)
}

/// JSON allows DEL and the C1 controls in strings, and terminals act on them. Escaped, they read the same.
pub fn write_json_text(out: &mut impl Write, json: &str) -> io::Result<()> {
    let mut written = 0;
    for (at, found) in json.match_indices(|character| character > '~' && is_unprintable(character)) {
        out.write_all(&json.as_bytes()[written..at])?;
        found.encode_utf16().try_for_each(|unit| write!(out, "\\u{unit:04x}"))?;
        written = at + found.len();
    }
    out.write_all(&json.as_bytes()[written..])
}

/// A JSON array that is written as it grows, one item a line, so that its length costs no memory.
#[derive(Default)]
pub struct JsonList {
    indent: &'static str,
    has_items: bool,
}

impl JsonList {
    pub fn has_items(&self) -> bool {
        self.has_items
    }

    pub fn push(&mut self, out: &mut impl Write, item: &impl Serialize) -> io::Result<()> {
        write!(out, "{}\n  {}", if self.has_items { ',' } else { '[' }, self.indent)?;
        self.has_items = true;
        write_json_text(out, &serde_json::to_string(item)?)
    }

    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        if self.has_items { write!(out, "\n{}]", self.indent) } else { write!(out, "[]") }
    }
}

/// A JSON object that is written field by field, for results that hold long lists.
#[derive(Default)]
pub struct JsonObject {
    has_fields: bool,
}

impl JsonObject {
    pub fn field(&mut self, out: &mut impl Write, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.name(out, name)?;
        write_json_text(out, &serde_json::to_string(value)?)
    }

    pub fn list(
        &mut self,
        out: &mut impl Write,
        name: &str,
        items: impl IntoIterator<Item: Serialize>,
    ) -> io::Result<()> {
        let mut list = self.open_list(out, name)?;
        items.into_iter().try_for_each(|item| list.push(out, &item))?;
        list.finish(out)
    }

    pub fn open_list(&mut self, out: &mut impl Write, name: &str) -> io::Result<JsonList> {
        self.name(out, name)?;
        Ok(JsonList { indent: "  ", has_items: false })
    }

    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(if self.has_fields { b"\n}\n" } else { b"{}\n" })
    }

    fn name(&mut self, out: &mut impl Write, name: &str) -> io::Result<()> {
        let opening = if self.has_fields { ',' } else { '{' };
        self.has_fields = true;
        write!(out, "{opening}\n  \"{name}\": ")
    }
}

/// A key as a field of an object. A JSON string cannot hold bytes that are not UTF-8, so such a key is
/// given in hexadecimal under another name.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub enum JsonKey<'a> {
    Key(&'a str),
    KeyHex(String),
}

impl<'a> JsonKey<'a> {
    pub fn new(key: &'a [u8]) -> Self {
        match str::from_utf8(key) {
            Ok(text) => Self::Key(text),
            Err(_) => Self::KeyHex(key.iter().map(|byte| format!("{byte:02x}")).collect()),
        }
    }
}

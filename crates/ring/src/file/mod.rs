//! Reading a ring document from what people and programs save.

mod decoder;
mod locate;
mod size;
mod syntax;
pub mod text;
mod warnings;
pub mod yaml;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;

use self::syntax::Source;
use self::warnings::Warning;
use crate::validate::check_format;
use crate::{
    CONFIG_MAP_KEY, Document, Error, ErrorKind, Exclusive, FullDocument, Handover, Rebalance, Routing,
};

/// A document as it was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parsed {
    /// The document.
    pub document: Document,
    /// What the text says that is ignored or looks like a mistake, a sentence each.
    pub warnings: Vec<String>,
}

/// A document as it was read, with its sections.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FullParsed {
    /// The document.
    pub document: FullDocument,
    /// See [`Parsed::warnings`].
    pub warnings: Vec<String>,
}

impl From<FullDocument> for FullParsed {
    fn from(document: FullDocument) -> Self {
        Self { document, warnings: Vec::new() }
    }
}

/// What is asked of a text.
#[derive(Clone, Copy)]
struct Mode {
    check: fn(&Document) -> Result<(), Error>,
    /// Otherwise the sections are unknown fields.
    reads_sections: bool,
}

const DOCUMENT: Mode = Mode { check: Document::validate, reads_sections: false };
const DRAFT: Mode = Mode { check: Document::validate_draft, ..DOCUMENT };
const FULL_DOCUMENT: Mode = Mode { reads_sections: true, ..DOCUMENT };
const FULL_DRAFT: Mode = Mode { reads_sections: true, ..DRAFT };

impl Document {
    /// Reads and checks a document in JSON or YAML, or a ConfigMap that holds one. It ignores, with a warning,
    /// the sections that only a [`FullDocument`] has.
    pub fn parse(text: &str) -> Result<Parsed, Error> {
        parse(text, DOCUMENT).map(without_sections)
    }

    /// Like [`parse`](Self::parse), for what goes into [`evolve`](crate::evolve): the slot table may be absent
    /// or out of date.
    pub fn parse_draft(text: &str) -> Result<Parsed, Error> {
        parse(text, DRAFT).map(without_sections)
    }

    /// Reads a file as [`parse`](Self::parse) reads text. Errors and warnings name the file.
    pub fn read(path: &Path) -> Result<Parsed, Error> {
        read(path, DOCUMENT).map(without_sections)
    }

    /// Reads a file as [`parse_draft`](Self::parse_draft) reads text.
    pub fn read_draft(path: &Path) -> Result<Parsed, Error> {
        read(path, DRAFT).map(without_sections)
    }
}

impl FullDocument {
    /// Like [`Document::parse`], with the sections.
    pub fn parse(text: &str) -> Result<FullParsed, Error> {
        parse(text, FULL_DOCUMENT)
    }

    /// Like [`Document::parse_draft`], with the sections.
    pub fn parse_draft(text: &str) -> Result<FullParsed, Error> {
        parse(text, FULL_DRAFT)
    }

    /// Like [`Document::read`], with the sections.
    pub fn read(path: &Path) -> Result<FullParsed, Error> {
        read(path, FULL_DOCUMENT)
    }

    /// Like [`Document::read_draft`], with the sections.
    pub fn read_draft(path: &Path) -> Result<FullParsed, Error> {
        read(path, FULL_DRAFT)
    }
}

fn without_sections(FullParsed { document, warnings }: FullParsed) -> Parsed {
    Parsed { document: document.document, warnings }
}

fn read(path: &Path, mode: Mode) -> Result<FullParsed, Error> {
    let parse_file = || parse(&text::decode_ring(&read_bytes(path)?)?, mode);
    let mut parsed = parse_file().map_err(|error| error.in_file(path))?;
    for warning in &mut parsed.warnings {
        *warning = format!("{}: {warning}", path.display());
    }
    Ok(parsed)
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    File::open(path).and_then(text::read_ring).map_err(|error| {
        let missing = error.kind() == io::ErrorKind::NotFound;
        let kind = if missing { ErrorKind::NotFound } else { ErrorKind::Unreadable };
        Error::new(kind, format!("cannot read the ring: {error}"))
    })
}

/// What a file says about its own kind, read when it is not a document of the known format.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Envelope {
    format: Option<u32>,
    kind: Option<String>,
    data: BTreeMap<String, String>,
    items: Vec<Envelope>,
}

/// Read in a pass of its own, since a flattened struct would lose line numbers and unknown fields.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Sections {
    routing: Option<Routing>,
    exclusive: Option<Exclusive>,
    handover: Option<Handover>,
    rebalance: Option<Rebalance>,
    evening_out: Option<Rebalance>,
}

const SECTIONS: [&str; 5] = ["routing", "exclusive", "handover", "rebalance", "eveningOut"];

/// Counts the changes in the text, readable or not.
#[derive(Default, Deserialize)]
#[serde(default)]
struct StatedHistory {
    history: Vec<IgnoredAny>,
}

fn parse(text: &str, mode: Mode) -> Result<FullParsed, Error> {
    text::check_size(text.len())?;
    let (document, warnings) = parse_any_kind(text, mode)?;
    Ok(FullParsed { document, warnings: warnings.iter().map(Warning::to_string).collect() })
}

fn parse_any_kind(text: &str, mode: Mode) -> Result<(FullDocument, Vec<Warning>), Error> {
    let source = Source::new(text)?;
    let error = match parse_document(&source, mode) {
        Err(error) if error.kind() == ErrorKind::Malformed => error,
        result => return result,
    };
    let envelope: Envelope = source.read().unwrap_or_default();
    let not_one_ring = |what: &str| {
        let cause = format!("{what}; save one with `kubectl get configmap NAME-ring -o yaml`");
        Err(Error::new(ErrorKind::Malformed, cause))
    };
    let listed: Vec<_> =
        envelope.items.iter().filter(|item| item.data.contains_key(CONFIG_MAP_KEY)).collect();
    match (envelope.kind.as_deref(), &listed[..]) {
        (Some("ConfigMap"), _) => parse_config_map(&envelope.data, text, mode),
        (Some("List"), [only]) => parse_config_map(&only.data, text, mode),
        (Some("List"), _) => not_one_ring(&format!("this is a List with {} rings", listed.len())),
        (Some("HashRing"), _) => not_one_ring("this is a HashRing, not a ring"),
        _ => Err(error),
    }
}

fn parse_config_map(
    data: &BTreeMap<String, String>,
    text: &str,
    mode: Mode,
) -> Result<(FullDocument, Vec<Warning>), Error> {
    let Some(inner) = data.get(CONFIG_MAP_KEY) else {
        let cause =
            format!("the ConfigMap has no key {CONFIG_MAP_KEY}; a ring is in the ConfigMap NAME-ring");
        return Err(Error::new(ErrorKind::Malformed, cause));
    };
    // kubectl writes the value as a block, line for line; any other form has it all on the line of its key.
    let key_line = (1..).zip(text.lines()).find(|(_, line)| line.contains(CONFIG_MAP_KEY));
    let line_in_file = |inner_line: Option<usize>| match key_line {
        Some((number, line)) if line.trim_end().trim_end_matches(['-', '+']).ends_with('|') => {
            inner_line.map(|inner_line| number + inner_line)
        }
        other => other.map(|(number, _)| number),
    };
    let parsed = Source::new(inner).and_then(|source| parse_document(&source, mode));
    let (document, mut warnings) = parsed.map_err(|error| {
        let line = line_in_file(error.line());
        error.on_line(line)
    })?;
    for warning in warnings.iter_mut().filter(|warning| warning.line.is_some()) {
        warning.line = line_in_file(warning.line);
    }
    Ok((document, warnings))
}

fn parse_document(source: &Source<'_>, mode: Mode) -> Result<(FullDocument, Vec<Warning>), Error> {
    let (document, mut unknown_fields) = source.read_with_unknown_fields::<Document>().map_err(|error| {
        // A later format may have any shape, and its number is then the cause.
        let format = source.read::<Envelope>().ok().and_then(|envelope| envelope.format);
        format.and_then(|format| check_format(format).err()).map_or(error, |error| source.locate(error))
    })?;
    let mut full = FullDocument::from(document);
    if mode.reads_sections && unknown_fields.iter().any(|path| SECTIONS.contains(&&**path)) {
        let (sections, unknown_inside) = source.read_with_unknown_fields::<Sections>()?;
        full.routing = sections.routing.unwrap_or_default();
        (full.exclusive, full.handover) = (sections.exclusive, sections.handover.unwrap_or_default());
        (full.rebalance, full.evening_out) = (sections.rebalance, sections.evening_out);
        unknown_fields.retain(|path| !SECTIONS.contains(&&**path));
        let is_inside =
            |path: &String| path.split_once('.').is_some_and(|(first, _)| SECTIONS.contains(&first));
        unknown_fields.extend(unknown_inside.into_iter().filter(is_inside));
    }
    // The parser does not merge, and to ignore the key would drop weights and so move keys.
    if let Some(path) = unknown_fields.iter().find(|path| path.ends_with("<<")) {
        return Err(source.locate(Error::invalid(path, "YAML merge keys are not read; write the fields out")));
    }
    (mode.check)(&full.document)
        .and_then(|()| full.validate_sections())
        .and_then(|()| full.handover.check(full.document.generation))
        .map_err(|error| source.locate(error))?;
    let mut warnings = warnings::all(&full, unknown_fields);
    if source.mentions("history") {
        let stated = source.read::<StatedHistory>()?.history.len();
        warnings.extend(warnings::cut_history(full.document.history.len(), stated));
    }
    for warning in warnings.iter_mut().take(source.max_line_searches()) {
        warning.line = source.line_of(&warning.field);
    }
    Ok((full, warnings))
}

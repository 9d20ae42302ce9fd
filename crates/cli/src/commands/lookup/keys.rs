//! The owners of keys or positions.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, anyhow};
use jiff::Timestamp;
use ringward_ring::{KeySource, Member, Ring, State};
use serde::Serialize;

use crate::exit::WrongUsage;
use crate::input::{self, KeyList, KeyListWarnings};
use crate::output::{self, Format, JsonKey, JsonList, Stdout, printable, printable_bytes};

#[derive(Clone, Copy)]
pub struct Options {
    pub position: bool,
    pub replicas: bool,
    pub output: Format,
}

/// Answers for the keys in `key_list`, or else for `keys`.
pub fn answer(
    ring: &Ring,
    keys: &[OsString],
    key_list: Option<&Path>,
    options: Options,
) -> anyhow::Result<()> {
    let mut answers = Answers::new(ring, options);
    match key_list {
        Some(path) => answer_list(&mut answers, KeyList::open(path)?).inspect_err(|_| answers.abandon())?,
        None => answer_arguments(&mut answers, keys)?,
    }
    answers.finish()
}

fn answer_arguments(answers: &mut Answers, keys: &[OsString]) -> anyhow::Result<()> {
    let mut warnings = KeyListWarnings::default();
    let mut questions = Vec::new();
    for key in keys {
        warnings.first_of_its_kind(key.as_bytes()).iter().for_each(output::warn);
        questions.push(answers.question(key.as_bytes()).map_err(|error| WrongUsage(error.to_string()))?);
    }
    questions.into_iter().try_for_each(|question| answers.write(question))
}

fn answer_list(answers: &mut Answers, mut keys: KeyList) -> anyhow::Result<()> {
    let mut is_empty = true;
    while let Some(key) = keys.next_key()? {
        is_empty = false;
        match answers.question(key) {
            Ok(question) => answers.write(question)?,
            Err(error) => return Err(error.context(keys.place())),
        }
        // A JSON item's line stays open until the next, and a warning would land on it.
        if answers.json.is_none() && keys.may_block() {
            answers.out.flush()?;
        }
    }
    if is_empty {
        output::warn("standard input has no keys");
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Question<'k> {
    Key(&'k [u8]),
    Position(u64),
}

struct Answers<'a> {
    ring: &'a Ring,
    options: Options,
    out: Stdout,
    json: Option<JsonList>,
    /// The unavailable owners that have been pointed out.
    reported: HashSet<usize>,
}

impl<'a> Answers<'a> {
    fn new(ring: &'a Ring, options: Options) -> Self {
        let settings = &ring.document().settings;
        if options.position && settings.trial_percent() > 0 {
            output::note("these owners follow the main settings; the ring's trial sends some keys elsewhere");
        }
        if options.replicas && settings.replica_count() == 1 {
            output::note(
                "--replicas takes no number: the list is as long as the ring's settings.replicas, here 1",
            );
        }
        let is_derived = |source: &KeySource| {
            source.pattern.is_some() || source.max_bytes.is_some() || source.join.is_some()
        };
        if !options.position && ring.routing().keys.iter().any(is_derived) {
            output::note(
                "keys are looked up unchanged; to apply the ring's pattern, maxBytes or join, use --url",
            );
        }
        let json = (options.output == Format::Json).then(JsonList::default);
        Self { ring, options, out: Stdout::new(), json, reported: HashSet::new() }
    }

    fn question<'k>(&self, text: &'k [u8]) -> anyhow::Result<Question<'k>> {
        if !self.options.position {
            return Ok(Question::Key(text));
        }
        let range = self.ring.layout().scheme().range();
        let position = str::from_utf8(text).ok().and_then(|text| text.trim().parse().ok());
        position.filter(|position| u128::from(*position) < range).map(Question::Position).ok_or_else(|| {
            let (shown, last) = (printable_bytes(text), range - 1);
            anyhow!("\"{shown}\" is not a position: this ring's are the whole numbers from 0 to {last}")
        })
    }

    fn write(&mut self, question: Question) -> anyhow::Result<()> {
        let ring = self.ring;
        let owner = match question {
            Question::Key(key) => ring.owner(key),
            Question::Position(position) => ring.layout().owner_at(position),
        };
        let owner = owner.context("the ring has no owner for this key")?;
        if let Some(list) = &mut self.json {
            return Ok(list.push(&mut self.out, &Placement::new(ring, question, &ring.members()[owner]))?);
        }

        let name = |member: usize| printable(&ring.members()[member].name);
        if !ring.members()[owner].is_ready() && self.reported.insert(owner) {
            input::note_if_unavailable(ring, owner);
        }
        match question {
            Question::Key(key) => self.out.write_key(key)?,
            Question::Position(position) => write!(self.out, "{position}")?,
        }
        write!(self.out, "\t{}", name(owner))?;
        if let (Question::Key(key), true) = (question, self.options.replicas) {
            for member in ring.preference_list(key).into_iter().skip(1) {
                write!(self.out, "\t{}", name(member))?;
            }
        }
        Ok(writeln!(self.out)?)
    }

    /// The list stays unclosed, so that no program takes it for complete.
    fn abandon(&mut self) {
        if self.json.as_ref().is_some_and(JsonList::has_items) {
            self.out.end_line();
        }
    }

    fn finish(mut self) -> anyhow::Result<()> {
        if let Some(list) = self.json {
            list.finish(&mut self.out)?;
            writeln!(self.out)?;
        }
        Ok(self.out.flush()?)
    }
}

/// One item of the JSON output.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Placement<'a> {
    #[serde(flatten)]
    key: Option<JsonKey<'a>>,
    /// A string, since 64 bits do not fit a JavaScript number.
    position: String,
    owner: &'a str,
    address: &'a str,
    state: State,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pinned: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    replicas: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trial: Option<TrialPlacement<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    previous_owners: Vec<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TrialPlacement<'a> {
    routed: bool,
    main_owner: &'a str,
    trial_owner: &'a str,
}

impl<'a> Placement<'a> {
    fn new(ring: &'a Ring, question: Question<'a>, owner: &'a Member) -> Self {
        let name = |member: usize| ring.members()[member].name.as_str();
        let (key, position) = match question {
            Question::Key(key) => (Some(key), ring.layout().scheme().position(key)),
            Question::Position(position) => (None, position),
        };
        let trial = |key| {
            let (main, trial) = ring.trial_owners(key)?;
            let routed = ring.is_in_trial(key) && !ring.is_pinned(key);
            Some(TrialPlacement { routed, main_owner: name(main), trial_owner: name(trial) })
        };
        let previous_owners = |key| ring.previous_owners(key, Timestamp::now()).map(|owner| owner.name);
        Self {
            key: key.map(JsonKey::new),
            position: position.to_string(),
            owner: &owner.name,
            address: &owner.address,
            state: owner.state,
            pinned: key.is_some_and(|key| ring.is_pinned(key)),
            replicas: key.into_iter().flat_map(|key| ring.preference_list(key)).map(name).collect(),
            trial: key.and_then(trial),
            previous_owners: key.into_iter().flat_map(previous_owners).collect(),
        }
    }
}

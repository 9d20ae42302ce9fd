//! Walks the text as far as the wanted value, with no recursion.

use std::mem::take;
use std::ops::ControlFlow::{self, Break, Continue};

use super::query::Query;
use super::tokens::{self, Escape};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Debug, PartialEq, Eq)]
pub enum Scan {
    /// A string's decoded text, or any other value as it was sent. Of a name that is repeated, the first counts.
    Found(Vec<u8>),
    /// There is no such value, it is `null`, or the text is not JSON as far as the value's end.
    Absent,
    Incomplete,
}

#[derive(Clone, Copy, Default)]
enum Expect {
    #[default]
    Start,
    Value,
    ValueOrEnd,
    Name,
    NameOrEnd,
    Colon,
    CommaOrEnd,
    RestOfName,
    RestOfString,
    RestOfScalar {
        start: usize,
    },
}

#[derive(Default)]
pub struct Scanner {
    at: usize,
    expect: Expect,
    nesting: Nesting,
    /// How many of the open objects and arrays, from the outermost on, the pointer leads through.
    entered: usize,
    /// The number of the current item, if the last of those is an array.
    item: usize,
    /// The pointer leads to or through the next value.
    is_on_path: bool,
    /// Where the wanted value begins, once it has.
    wanted: Option<usize>,
    /// The wanted string, or a name that the pointer may ask for.
    decoded: Vec<u8>,
}

impl Scanner {
    /// Each call gets the text from its first byte on, until one gives an answer. `is_whole` says that no more
    /// will come.
    pub fn scan(&mut self, query: &Query, text: &[u8], is_whole: bool) -> Scan {
        loop {
            // Of a wanted value that is not a string, no more is looked at than is wanted.
            let raw = self.wanted.filter(|start| text[*start] != b'"');
            let prefix = raw.and_then(|start| Some(start..start.checked_add(query.max_bytes)?));
            let prefix = prefix.filter(|prefix| prefix.end <= text.len());
            let visible = &text[..prefix.as_ref().map_or(text.len(), |prefix| prefix.end)];
            let Break(outcome) = self.step(query, visible, is_whole && prefix.is_none()) else { continue };
            return match (outcome, prefix) {
                (Scan::Incomplete, Some(prefix)) => Scan::Found(text[prefix].into()),
                (Scan::Incomplete, None) if is_whole => Scan::Absent,
                (outcome, _) => outcome,
            };
        }
    }

    /// The bytes that it holds beside the text.
    pub fn memory(&self) -> usize {
        self.decoded.capacity() + self.nesting.outer.capacity() * size_of::<u64>()
    }

    #[inline]
    fn step(&mut self, query: &Query, text: &[u8], is_whole: bool) -> ControlFlow<Scan> {
        match self.expect {
            Expect::Start if text.len() < BYTE_ORDER_MARK.len() && BYTE_ORDER_MARK.starts_with(text) => {
                return Break(Scan::Incomplete);
            }
            Expect::Start => {
                self.at = if text.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
                (self.expect, self.is_on_path) = (Expect::Value, true);
            }
            Expect::RestOfName => self.name(query, text)?,
            Expect::RestOfString if self.is_at_wanted() => {
                self.decode_string(text, query.max_bytes)?;
                self.decoded.truncate(query.max_bytes);
                return Break(Scan::Found(take(&mut self.decoded)));
            }
            Expect::RestOfString => {
                self.skip_string(text)?;
                self.expect = Expect::CommaOrEnd;
            }
            Expect::RestOfScalar { start } => {
                self.at += text[self.at..].iter().take_while(|byte| tokens::is_in_scalar(**byte)).count();
                // A number at the end of a text that was cut short may have lost digits.
                if self.at == text.len() && !(is_whole && self.nesting.depth == 0) {
                    return Break(Scan::Incomplete);
                }
                if !tokens::is_scalar(&text[start..self.at]) {
                    return Break(Scan::Absent);
                }
                self.end_value(text)?;
            }
            _ => self.punctuation(query, text)?,
        }
        Continue(())
    }

    /// Takes the next byte that is not white space.
    #[inline]
    fn punctuation(&mut self, query: &Query, text: &[u8]) -> ControlFlow<Scan> {
        self.at +=
            text[self.at..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count();
        let Some(&byte) = text.get(self.at) else { return Break(Scan::Incomplete) };
        self.at += 1;
        let in_object = self.nesting.is_in_object();
        match (self.expect, byte) {
            (Expect::ValueOrEnd | Expect::CommaOrEnd, b']') if !in_object => self.close(text)?,
            (Expect::NameOrEnd | Expect::CommaOrEnd, b'}') if in_object => self.close(text)?,
            (Expect::Value | Expect::ValueOrEnd, _) => self.begin_value(query, byte)?,
            (Expect::Name | Expect::NameOrEnd, b'"') => self.expect = Expect::RestOfName,
            (Expect::Colon, b':') => self.expect = Expect::Value,
            (Expect::CommaOrEnd, b',') if in_object => self.expect = Expect::Name,
            (Expect::CommaOrEnd, b',') => {
                self.expect = Expect::Value;
                if self.is_in_entered() {
                    self.item += 1;
                    self.is_on_path = query.steps[self.entered - 1].index == Some(self.item);
                }
            }
            _ => return Break(Scan::Absent),
        }
        Continue(())
    }

    fn begin_value(&mut self, query: &Query, byte: u8) -> ControlFlow<Scan> {
        if take(&mut self.is_on_path) {
            match (query.steps.get(self.entered), byte) {
                (Some(step), b'{' | b'[') => {
                    (self.entered, self.item) = (self.entered + 1, 0);
                    self.is_on_path = byte == b'[' && step.index == Some(0);
                }
                (Some(_), _) | (None, b'n') => return Break(Scan::Absent),
                (None, _) => self.wanted = Some(self.at - 1),
            }
        }
        self.expect = match byte {
            b'"' => Expect::RestOfString,
            b'{' | b'[' => {
                self.nesting.open(byte == b'{');
                if byte == b'{' { Expect::NameOrEnd } else { Expect::ValueOrEnd }
            }
            b'-' | b'0'..=b'9' | b't' | b'f' | b'n' => Expect::RestOfScalar { start: self.at - 1 },
            _ => return Break(Scan::Absent),
        };
        Continue(())
    }

    fn close(&mut self, text: &[u8]) -> ControlFlow<Scan> {
        if self.is_in_entered() {
            return Break(Scan::Absent);
        }
        self.nesting.close();
        self.end_value(text)
    }

    fn end_value(&mut self, text: &[u8]) -> ControlFlow<Scan> {
        self.expect = Expect::CommaOrEnd;
        match self.wanted {
            Some(start) if self.is_at_wanted() => Break(Scan::Found(text[start..self.at].into())),
            _ => Continue(()),
        }
    }

    /// Whether the pointer leads through the innermost object or array.
    fn is_in_entered(&self) -> bool {
        self.nesting.depth == self.entered
    }

    fn is_at_wanted(&self) -> bool {
        self.wanted.is_some() && self.is_in_entered()
    }

    fn name(&mut self, query: &Query, text: &[u8]) -> ControlFlow<Scan> {
        let wanted = self.is_in_entered().then(|| &query.steps[self.entered - 1].name);
        let has_ended = match wanted {
            // A name that is longer than the wanted one need not be kept.
            Some(wanted) => self.decode_string(text, wanted.len() + 1)?,
            None => false,
        };
        if !has_ended {
            self.skip_string(text)?;
        }
        (self.is_on_path, self.expect) = (wanted == Some(&self.decoded), Expect::Colon);
        self.decoded.clear();
        Continue(())
    }

    /// Goes on to the string's end, or until it has `enough` bytes. Says whether the string has ended.
    fn decode_string(&mut self, text: &[u8], enough: usize) -> ControlFlow<Scan, bool> {
        while self.decoded.len() < enough {
            let rest = &text[self.at..];
            let run = tokens::plain_run(&rest[..rest.len().min(enough - self.decoded.len())]);
            self.decoded.extend_from_slice(&rest[..run]);
            self.at += run;
            if run == 0 {
                let Some(code) = self.escape_or_end(text)? else { return Continue(true) };
                tokens::push_code(&mut self.decoded, code);
            }
        }
        Continue(false)
    }

    #[inline]
    fn skip_string(&mut self, text: &[u8]) -> ControlFlow<Scan> {
        loop {
            self.at += tokens::plain_run(&text[self.at..]);
            if self.escape_or_end(text)?.is_none() {
                return Continue(());
            }
        }
    }

    /// Takes what follows a plain run in a string: an escape, or the closing quote.
    #[inline]
    fn escape_or_end(&mut self, text: &[u8]) -> ControlFlow<Scan, Option<u32>> {
        let (code, length) = match text.get(self.at) {
            Some(b'"') => (None, 1),
            Some(b'\\') => match tokens::escape(&text[self.at..]) {
                Escape::Code(code, length) => (Some(code), length),
                Escape::Incomplete => return Break(Scan::Incomplete),
                Escape::Malformed => return Break(Scan::Absent),
            },
            Some(_) => return Break(Scan::Absent),
            None => return Break(Scan::Incomplete),
        };
        self.at += length;
        Continue(code)
    }
}

/// The open objects and arrays, as a bit each that is set for an object.
#[derive(Default)]
struct Nesting {
    depth: usize,
    /// The innermost is the lowest bit.
    inner: u64,
    outer: Vec<u64>,
}

impl Nesting {
    fn open(&mut self, is_object: bool) {
        if self.inner_is_full() {
            self.outer.push(self.inner);
        }
        self.inner = self.inner << 1 | u64::from(is_object);
        self.depth += 1;
    }

    fn close(&mut self) {
        self.depth -= 1;
        self.inner = if self.inner_is_full() { self.outer.pop().unwrap_or(0) } else { self.inner >> 1 };
    }

    fn inner_is_full(&self) -> bool {
        self.depth > 0 && self.depth.is_multiple_of(64)
    }

    fn is_in_object(&self) -> bool {
        self.inner & 1 == 1
    }
}

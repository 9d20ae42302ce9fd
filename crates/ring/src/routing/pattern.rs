//! The regular expression that picks a key out of a value.

use std::ops::Range;

use regex_automata::meta::{BuildError, Regex};
use regex_automata::util::syntax;
use regex_automata::{Input, PatternID};

use crate::Error;
use crate::limits::{MAX_COMPILED_PATTERN_BYTES, MAX_PATTERN_BYTES};

/// What each thread may keep to match one pattern faster.
const CACHE_BYTES: usize = 256 * 1024;

/// A compiled `pattern`. Matching takes time in proportion to the value's length.
#[derive(Clone, Debug)]
pub struct Pattern {
    regex: Regex,
    /// 1, or 0 for the whole match if there is no group.
    group: usize,
}

impl Pattern {
    /// Fails if the pattern is malformed or past a limit.
    pub fn new(text: &str) -> Result<Self, Error> {
        let invalid = |cause: String| Error::invalid("pattern", cause);
        if !(1..=MAX_PATTERN_BYTES).contains(&text.len()) {
            return Err(invalid(format!("must have 1 to {MAX_PATTERN_BYTES} bytes, not {}", text.len())));
        }
        // A path need not be UTF-8, and `[^/]+` must not stop at such a byte. Only `é`, `\pL` and the like need Unicode.
        let regex = compile(text, !text.is_ascii()).or_else(|_| compile(text, true)).map_err(invalid)?;
        let group = usize::from(regex.group_info().group_len(PatternID::ZERO) > 1);
        Ok(Self { regex, group })
    }

    /// Where in `value` the first group of the first match lies, or the whole match if there is no group.
    pub fn find(&self, value: &[u8]) -> Option<Range<usize>> {
        let mut slots = [None; 4];
        self.regex.search_slots(&Input::new(value), &mut slots[..2 * self.group + 2])?;
        Some(slots[2 * self.group]?.get()..slots[2 * self.group + 1]?.get())
    }
}

fn compile(text: &str, unicode: bool) -> Result<Regex, String> {
    let config = Regex::config()
        .utf8_empty(false)
        .nfa_size_limit(Some(MAX_COMPILED_PATTERN_BYTES))
        .hybrid_cache_capacity(CACHE_BYTES);
    let syntax = syntax::Config::new().utf8(false).unicode(unicode);
    Regex::builder().configure(config).syntax(syntax).build(text).map_err(|error| explain(text, &error))
}

fn explain(text: &str, error: &BuildError) -> String {
    let Some(syntax) = error.syntax_error() else {
        let limit = MAX_COMPILED_PATTERN_BYTES / 1024;
        return format!("{text:?} takes over {limit} KiB once it is compiled; use + or * for long repeats");
    };
    // The lines before the last draw the pattern again.
    let message = syntax.to_string();
    let cause = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
    format!("{text:?} is not a regular expression that Ringward supports: {cause}")
}

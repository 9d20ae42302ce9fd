//! Key lists: one key a line. A key is taken byte for byte, and one that looks like a mistake gets a warning.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail};

use super::lines::Lines;
use super::{is_stdin, source_name};
use crate::output::{self, is_unprintable};

pub struct KeyList {
    name: String,
    lines: Lines,
    line_number: u64,
    key: Vec<u8>,
    warnings: KeyListWarnings,
}

impl KeyList {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let name = source_name(path);
        let open = || {
            let source: Box<dyn Read> =
                if is_stdin(path) { Box::new(std::io::stdin().lock()) } else { Box::new(File::open(path)?) };
            Lines::new(source)
        };
        let lines = open().with_context(|| format!("cannot read {name}"))?;
        Ok(Self { name, lines, line_number: 0, key: Vec::new(), warnings: KeyListWarnings::default() })
    }

    pub fn next_key(&mut self) -> anyhow::Result<Option<&[u8]>> {
        loop {
            self.line_number += 1;
            if !self.lines.read(&mut self.key).with_context(|| self.place())? {
                return Ok(None);
            }
            if !self.key.trim_ascii().is_empty() {
                break;
            }
        }
        if let Some(warning) = self.warnings.first_of_its_kind(&self.key) {
            output::warn(format_args!("{}: {warning}", self.place()));
        }
        if self.key.contains(&0) {
            bail!("{}: this is not text, as it has a zero byte; save the list as UTF-8", self.place());
        }
        Ok(Some(&self.key))
    }

    /// Whether the next key may have to be waited for, so that the answers so far should go out first.
    pub fn may_block(&self) -> bool {
        self.lines.may_block()
    }

    /// The file and line of the last key.
    pub fn place(&self) -> String {
        format!("{}, line {}", self.name, self.line_number)
    }
}

/// The kinds of likely mistake that have been reported. A list of millions gets one warning for each.
#[derive(Default)]
pub struct KeyListWarnings {
    reported: Vec<&'static str>,
}

impl KeyListWarnings {
    pub fn first_of_its_kind(&mut self, key: &[u8]) -> Option<String> {
        let mistake = likely_mistake(key).filter(|mistake| !self.reported.contains(mistake))?;
        self.reported.push(mistake);
        let shown: String = output::printable_bytes(key).chars().take(60).collect();
        Some(format!("the key \"{shown}\" {mistake}; it is used unchanged, as are any others like it"))
    }
}

fn likely_mistake(key: &[u8]) -> Option<&'static str> {
    if matches!(key, [b'"', .., b'"']) {
        return Some("is in quotation marks, which count as part of it");
    }
    if key.iter().all(u8::is_ascii_graphic) || key.contains(&0) {
        return None;
    }
    match str::from_utf8(key) {
        Err(_) => Some("is not UTF-8, so it may not be the bytes that callers send"),
        Ok(text) if text.trim() != text => Some("begins or ends with white space"),
        Ok(text) if text.contains(is_unprintable) => Some("holds a tab or an invisible character"),
        Ok(_) => None,
    }
}

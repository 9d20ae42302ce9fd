//! Keeps the control characters in names and keys from reaching a terminal.

use std::borrow::Cow;
use std::fmt::Write;

/// Whether a terminal would act on the character, or hide it, in place of showing it.
pub fn is_unprintable(character: char) -> bool {
    let reorders_text = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_invisible =
        matches!(character, '\u{200b}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    character.is_control() || reorders_text || is_invisible
}

/// The text, with escapes such as `\t` and `\u{1b}` for what cannot be shown.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::new();
    for character in text.chars() {
        if is_unprintable(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    Cow::Owned(shown)
}

/// As [`printable`], with `\xe9` for a byte that is not UTF-8.
pub fn printable_bytes(bytes: &[u8]) -> String {
    let mut shown = String::new();
    for chunk in bytes.utf8_chunks() {
        let _ = write!(shown, "{}{}", printable(chunk.valid()), chunk.invalid().escape_ascii());
    }
    shown
}

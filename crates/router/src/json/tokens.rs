//! The pieces of JSON's strings and numbers.

/// How many bytes at the start of `text` stand for themselves in a string.
#[inline]
pub(super) fn plain_run(text: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let (words, _) = text.as_chunks::<8>();
    for (number, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        // Subtracting borrows into the top bit of a byte that was smaller. The lowest such byte is exact.
        let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
        let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let special = (below(word, b' ') | equal(b'"') | equal(b'\\')) & (ONES << 7);
        if special != 0 {
            return number * 8 + special.trailing_zeros() as usize / 8;
        }
    }
    let checked = words.len() * 8;
    checked + text[checked..].iter().take_while(|byte| !matches!(byte, ..b' ' | b'"' | b'\\')).count()
}

pub(super) enum Escape {
    /// A code point or a lone surrogate, and the bytes that spell it.
    Code(u32, usize),
    Incomplete,
    Malformed,
}

/// Reads the escape at the start of `text`.
#[inline]
pub(super) fn escape(text: &[u8]) -> Escape {
    let code = match text.get(1) {
        None => return Escape::Incomplete,
        Some(b'u') => return unicode_escape(text),
        Some(byte @ (b'"' | b'\\' | b'/')) => *byte,
        Some(b'b') => 0x08,
        Some(b'f') => 0x0c,
        Some(b'n') => b'\n',
        Some(b'r') => b'\r',
        Some(b't') => b'\t',
        Some(_) => return Escape::Malformed,
    };
    Escape::Code(code.into(), 2)
}

fn unicode_escape(text: &[u8]) -> Escape {
    let high = match utf16_unit(text) {
        Escape::Code(high @ 0xd800..0xdc00, _) => high,
        other => return other,
    };
    match utf16_unit(&text[6..]) {
        Escape::Code(low @ 0xdc00..0xe000, _) => {
            Escape::Code(0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00), 12)
        }
        Escape::Incomplete => Escape::Incomplete,
        // JavaScript writes half a pair when a string was cut there.
        _ => Escape::Code(high, 6),
    }
}

/// `\uXXXX`
fn utf16_unit(text: &[u8]) -> Escape {
    let mut unit = 0;
    for at in 0..6 {
        let Some(&byte) = text.get(at) else { return Escape::Incomplete };
        match (at, byte, char::from(byte).to_digit(16)) {
            (0, b'\\', _) | (1, b'u', _) => {}
            (2.., _, Some(digit)) => unit = unit << 4 | digit,
            _ => return Escape::Malformed,
        }
    }
    Escape::Code(unit, 6)
}

/// Appends the code point as UTF-8, and a lone surrogate in the same way.
pub(super) fn push_code(text: &mut Vec<u8>, code: u32) {
    match char::from_u32(code) {
        Some(character) => text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        None => text.extend([0xed, 0x80 | (code >> 6 & 0x3f) as u8, 0x80 | (code & 0x3f) as u8]),
    }
}

/// Whether the byte can be part of a number, `true`, `false` or `null`.
#[inline]
pub(super) fn is_in_scalar(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

pub(super) fn is_scalar(token: &[u8]) -> bool {
    matches!(token, b"true" | b"false" | b"null") || after_number(token).is_some_and(<[u8]>::is_empty)
}

fn after_number(token: &[u8]) -> Option<&[u8]> {
    fn after_digits(text: &[u8]) -> Option<&[u8]> {
        let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &text[count..])
    }
    let unsigned = token.strip_prefix(b"-").unwrap_or(token);
    let rest = unsigned.strip_prefix(b"0").or_else(|| after_digits(unsigned))?;
    match rest.strip_prefix(b".").map_or(Some(rest), after_digits)? {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => after_digits(exponent),
        rest => Some(rest),
    }
}

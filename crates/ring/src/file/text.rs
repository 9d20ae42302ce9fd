//! Text as editors and shells save it.

use std::borrow::Cow;
use std::io::{self, Read};

use crate::limits::MAX_FILE_BYTES;
use crate::{Error, ErrorKind};

/// Reads the bytes of a ring. It stops one byte past the size limit, so give them to [`decode_ring`].
pub fn read_ring(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Like [`decode`], and refuses bytes past the size limit. Decoding can shrink them to fit, and the start of a
/// list of members is a valid ring too.
pub fn decode_ring(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    check_size(bytes.len())?;
    decode(bytes)
}

pub(super) fn check_size(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_FILE_BYTES {
        let cause = format!("the ring is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
        return Err(Error::new(ErrorKind::TooLarge, cause));
    }
    Ok(())
}

/// Decodes UTF-8 or UTF-16 of either byte order, and drops the byte-order mark. Bytes that are not text are
/// refused, never replaced, since a changed name or key would have another place on the ring.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err(Error::new(ErrorKind::Unreadable, "the text is UTF-32; save it as UTF-8"))
        }
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Without a mark, UTF-16 shows by the zero half of a first character that is ASCII.
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| not_text("UTF-8", &bytes[..error.valid_up_to()]))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'_, str>, Error> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| not_text("UTF-16", text.as_bytes()))?);
    }
    if odd_byte.is_empty() { Ok(text.into()) } else { Err(not_text("UTF-16", text.as_bytes())) }
}

fn not_text(encoding: &str, good_part: &[u8]) -> Error {
    let line = 1 + good_part.iter().filter(|byte| **byte == b'\n').count();
    Error::new(ErrorKind::Unreadable, format!("the text is not valid {encoding}; save it as UTF-8"))
        .on_line(Some(line))
}

//! Splits a stream into lines in flat memory, whichever way its editor encoded and ended them.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{anyhow, bail};

/// As much as a router takes in all the headers of a request.
const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or whatever else keeps ASCII as it is. It passes through unchanged.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

pub struct Lines {
    reader: BufReader<Box<dyn Read>>,
    encoding: Encoding,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    after_carriage_return: bool,
}

impl Lines {
    pub fn new(mut source: impl Read + 'static) -> io::Result<Self> {
        // Someone may be typing, so read no further than it takes to tell.
        let mut head = Vec::new();
        source.by_ref().take(2).read_to_end(&mut head)?;
        if head == b"\xef\xbb" {
            source.by_ref().take(1).read_to_end(&mut head)?;
        }
        let (encoding, mark_length) = match head[..] {
            [0xef, 0xbb, 0xbf] => (Encoding::Bytes, 3),
            [0xff, 0xfe] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xfe, 0xff] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=0xff, 0] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=0xff] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ => (Encoding::Bytes, 0),
        };
        let text = Cursor::new(head.split_off(mark_length)).chain(source);
        Ok(Self { reader: BufReader::new(Box::new(text)), encoding, after_carriage_return: false })
    }

    /// Whether the next read may have to wait for more input.
    pub fn may_block(&self) -> bool {
        let is_content = |byte: &u8| !matches!(byte, 0 | b'\n' | b'\r' | b' ' | b'\t');
        let mut rest = self.reader.buffer().iter().skip_while(|byte| !is_content(byte));
        !rest.any(|byte| matches!(byte, b'\n' | b'\r'))
    }

    /// Replaces `line` with the next one, less its LF, CRLF or CR. False at the end of the stream.
    pub fn read(&mut self, line: &mut Vec<u8>) -> anyhow::Result<bool> {
        loop {
            line.clear();
            let ending = match self.encoding {
                Encoding::Bytes => self.read_bytes(line)?,
                Encoding::Utf16(unit_from) => self.read_utf16(unit_from, line)?,
            };
            let completes_crlf = self.after_carriage_return && line.is_empty() && ending == Some(b'\n');
            self.after_carriage_return = ending == Some(b'\r');
            if !completes_crlf {
                return Ok(ending.is_some() || !line.is_empty());
            }
        }
    }

    fn read_bytes(&mut self, line: &mut Vec<u8>) -> anyhow::Result<Option<u8>> {
        loop {
            let buffer = self.reader.fill_buf()?;
            let length = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(buffer.len());
            let ending = buffer.get(length).copied();
            line.extend_from_slice(&buffer[..length]);
            check_length(line)?;
            self.reader.consume(length + usize::from(ending.is_some()));
            if ending.is_some() || length == 0 {
                return Ok(ending);
            }
        }
    }

    fn read_utf16(
        &mut self,
        unit_from: fn([u8; 2]) -> u16,
        line: &mut Vec<u8>,
    ) -> anyhow::Result<Option<u8>> {
        let broken = || anyhow!("this is not valid UTF-16; save the file again as UTF-8");
        while !self.reader.fill_buf()?.is_empty() {
            let mut units = std::iter::from_fn(|| {
                let mut pair = [0; 2];
                self.reader.read_exact(&mut pair).ok().map(|()| unit_from(pair))
            });
            match char::decode_utf16(&mut units).next().and_then(Result::ok).ok_or_else(broken)? {
                '\n' => return Ok(Some(b'\n')),
                '\r' => return Ok(Some(b'\r')),
                character => line.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
            }
            check_length(line)?;
        }
        Ok(None)
    }
}

fn check_length(line: &[u8]) -> anyhow::Result<()> {
    if line.len() > MAX_LINE_BYTES {
        bail!("the line is longer than {} KiB; a key list has one key a line", MAX_LINE_BYTES >> 10);
    }
    Ok(())
}

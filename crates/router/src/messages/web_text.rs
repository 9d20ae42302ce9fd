//! gRPC-Web in base64. A server pads wherever it flushes, so the text is read in groups of four characters.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::envelopes::Envelopes;
use super::rpc::Rpc;

#[derive(Clone, Copy, Debug)]
pub struct WebText {
    pub envelopes: Envelopes,
    group: [u8; 4],
    filled: u8,
    /// Something was not base64, so no later boundary can be trusted.
    is_lost: bool,
}

impl WebText {
    pub fn new() -> Self {
        Self { envelopes: Envelopes::new(Rpc::WebText), group: [0; 4], filled: 0, is_lost: false }
    }

    /// Like [`Envelopes::step`]. A message that ends within a group is passed: nothing could follow it there.
    pub fn step(&mut self, text: &[u8]) -> usize {
        if self.is_lost {
            return text.len();
        }
        if self.filled == 0
            && let groups @ 1.. = self.groups_of_payload(text)
        {
            self.envelopes.skip_payload(groups * 3);
            return groups * 4;
        }
        if !matches!(text[0], b'\r' | b'\n') {
            self.group[usize::from(self.filled)] = text[0];
            self.filled = (self.filled + 1) % 4;
            if self.filled == 0 {
                self.decode_group();
            }
        }
        1
    }

    /// The groups at the start of `text` that are three bytes of payload each, and so need no decoding.
    fn groups_of_payload(&self, text: &[u8]) -> usize {
        let text = &text[..(self.envelopes.payload_left() / 3).min(text.len() / 4) * 4];
        memchr::memchr3(b'=', b'\r', b'\n', text).unwrap_or(text.len()) / 4
    }

    fn decode_group(&mut self) {
        let mut bytes = [0; 3];
        match BASE64_STANDARD.decode_slice(self.group, &mut bytes) {
            Ok(count) => bytes[..count].chunks(1).for_each(|byte| _ = self.envelopes.step(byte)),
            Err(_) => self.is_lost = true,
        }
    }

    pub fn is_between(&self) -> bool {
        self.filled == 0 && !self.is_lost && self.envelopes.is_between()
    }
}

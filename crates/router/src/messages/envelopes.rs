//! The messages of gRPC, gRPC-Web and Connect: a byte of flags, four of length, and the payload.

use super::rpc::Rpc;

const HEADER_BYTES: u8 = 5;

#[derive(Clone, Copy, Debug)]
pub struct Envelopes {
    /// Of the payload; within a header, the length so far.
    left: u32,
    header_read: u8,
    /// Messages that have begun, without the one that carries the status.
    begun: u8,
    end_flag: u8,
    is_last: bool,
}

impl Envelopes {
    pub fn new(rpc: Rpc) -> Self {
        Self { left: 0, header_read: 0, begun: 0, end_flag: rpc.end_flag(), is_last: false }
    }

    /// Takes some of `data`, which is not empty, and says how much. It never goes past the end of a message.
    pub fn step(&mut self, data: &[u8]) -> usize {
        match self.header_read {
            HEADER_BYTES => return self.skip_payload(data.len()),
            0 if data[0] & self.end_flag != 0 => self.is_last = true,
            0 => self.begun = self.begun.saturating_add(1),
            _ => self.left = self.left << 8 | u32::from(data[0]),
        }
        self.header_read += 1;
        if self.header_read == HEADER_BYTES {
            self.skip_payload(0);
        }
        1
    }

    pub fn payload_left(&self) -> usize {
        if self.header_read == HEADER_BYTES { self.left as usize } else { 0 }
    }

    /// Only for use within a payload.
    pub fn skip_payload(&mut self, most: usize) -> usize {
        let count = most.min(self.left as usize);
        self.left -= count as u32;
        if self.left == 0 {
            self.header_read = 0;
        }
        count
    }

    pub fn is_between(&self) -> bool {
        self.header_read == 0
    }

    pub fn is_last(&self) -> bool {
        self.is_last
    }

    pub fn has_several(&self) -> bool {
        self.begun > 1
    }
}

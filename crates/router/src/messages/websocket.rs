//! The frames of one direction of a WebSocket (RFC 6455, section 5).

/// Close codes from the IANA registry. The second one invites a client to connect again.
pub const GOING_AWAY: u16 = 1001;
pub const SERVICE_RESTART: u16 = 1012;

const FIN: u8 = 0x80;
const OPCODE: u8 = 0x0f;
const CONTROL: u8 = 0x08;
const CLOSE: u8 = 0x08;
const MASKED: u8 = 0x80;
const MASK_BYTES: u64 = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Frames {
    /// Of the mask and the payload; within a header, the length so far.
    left: u64,
    next: Next,
    is_masked: bool,
    /// The latest data frame was not the last of its message.
    is_fragmented: bool,
    is_closing: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Next {
    #[default]
    Opcode,
    Length,
    /// With the bytes of it that are still to come.
    LongLength(u8),
    Payload,
}

impl Frames {
    /// Takes some of `data`, which is not empty, and says how much. It never goes past the end of a frame.
    pub fn step(&mut self, data: &[u8]) -> usize {
        let (byte, mut count) = (data[0], 1);
        self.next = match self.next {
            Next::Opcode => {
                self.is_closing |= byte & OPCODE == CLOSE;
                if byte & CONTROL == 0 {
                    self.is_fragmented = byte & FIN == 0;
                }
                Next::Length
            }
            Next::Length => {
                self.is_masked = byte & MASKED != 0;
                match byte & !MASKED {
                    126 => Next::LongLength(2),
                    127 => Next::LongLength(8),
                    length => self.begin_payload(length.into()),
                }
            }
            Next::LongLength(1) => self.begin_payload(self.left << 8 | u64::from(byte)),
            Next::LongLength(more) => {
                self.left = self.left << 8 | u64::from(byte);
                Next::LongLength(more - 1)
            }
            Next::Payload => {
                count = self.left.min(data.len() as u64) as usize;
                self.left -= count as u64;
                Next::Payload
            }
        };
        if self.next == Next::Payload && self.left == 0 {
            self.next = Next::Opcode;
        }
        count
    }

    fn begin_payload(&mut self, length: u64) -> Next {
        self.left = length.saturating_add(if self.is_masked { MASK_BYTES } else { 0 });
        Next::Payload
    }

    pub fn is_between(&self) -> bool {
        self.next == Next::Opcode && (!self.is_fragmented || self.is_closing)
    }

    pub fn is_closing(&self) -> bool {
        self.is_closing
    }
}

/// A frame towards a server needs a `mask`. Only as much of `reason`, which is ASCII, as fits is sent.
pub fn close_frame(code: u16, reason: &str, mask: Option<[u8; 4]>) -> Vec<u8> {
    const MOST_PAYLOAD: usize = 125;
    let payload = code.to_be_bytes().into_iter().chain(reason.bytes()).take(MOST_PAYLOAD);
    let mut frame = vec![FIN | CLOSE, payload.clone().count() as u8 | mask.map_or(0, |_| MASKED)];
    frame.extend(mask.into_iter().flatten());
    frame.extend(payload.zip(mask.unwrap_or_default().into_iter().cycle()).map(|(byte, mask)| byte ^ mask));
    frame
}

//! Server-sent events. A line ends in CR, LF or both, and an empty line ends an event.

#[derive(Clone, Copy, Debug, Default)]
pub struct Events {
    is_within_line: bool,
    /// A line that is not a comment has begun since the last empty one.
    is_within_event: bool,
    pub follows_cr: bool,
}

impl Events {
    /// Takes some of `data`, which is not empty, and says how much. It never goes past the end of a line.
    pub fn step(&mut self, data: &[u8]) -> usize {
        let follows_cr = std::mem::replace(&mut self.follows_cr, data[0] == b'\r');
        match data[0] {
            b'\n' if follows_cr => {}
            b'\r' | b'\n' => self.is_within_event &= std::mem::take(&mut self.is_within_line),
            first => {
                self.is_within_event |= !self.is_within_line && first != b':';
                self.is_within_line = true;
                return memchr::memchr2(b'\r', b'\n', data).unwrap_or(data.len());
            }
        }
        1
    }

    pub fn is_between(&self) -> bool {
        !self.is_within_line && !self.is_within_event
    }
}

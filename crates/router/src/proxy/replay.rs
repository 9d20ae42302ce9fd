//! The start of a request's body, kept so that it can be sent again.

use super::shared::Shared;

/// Any request may keep this much. It is also the most that is sent again after a connection broke.
pub const FREE_BYTES: usize = 64 * 1024;

/// Up to here, a request takes from the budget that all share.
const MOST_BYTES: usize = 1024 * 1024;

pub struct Replay<'a> {
    shared: &'a Shared,
    kept: Vec<u8>,
    /// What is taken of the budget for it.
    charged: u32,
    /// Some of the body has passed and was not kept.
    is_incomplete: bool,
}

impl<'a> Replay<'a> {
    pub fn new(shared: &'a Shared) -> Self {
        Self { shared, kept: Vec::new(), charged: 0, is_incomplete: false }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.kept
    }

    pub fn is_complete(&self) -> bool {
        !self.is_incomplete
    }

    pub fn is_small(&self) -> bool {
        self.kept.len() <= FREE_BYTES
    }

    /// Takes a start that was read ahead, and is charged elsewhere until [`keep`](Self::keep) is next called.
    pub fn begin_with(&mut self, start: Vec<u8>) {
        self.kept = start;
    }

    /// Keeps `data` too, or else forgets all. `may_be_large` lets it take from the shared budget.
    pub fn keep(&mut self, data: &[u8], may_be_large: bool) {
        let size = self.kept.len() + data.len();
        if self.is_incomplete || size > if may_be_large { MOST_BYTES } else { FREE_BYTES } {
            return self.forget();
        }
        let capacity = match self.kept.capacity() {
            enough if size <= enough => enough,
            0 => size,
            _ => size.next_power_of_two(),
        };
        let more = capacity.saturating_sub(FREE_BYTES + self.charged as usize) as u32;
        if more > 0
            && !self.shared.stats.replay_bytes.add_within(more.into(), self.shared.limits.replay_bytes)
        {
            return self.forget();
        }
        self.charged += more;
        self.kept.reserve_exact(capacity - self.kept.len());
        self.kept.extend_from_slice(data);
    }

    #[inline]
    pub fn forget(&mut self) {
        (self.is_incomplete, self.kept) = (true, Vec::new());
        if self.charged > 0 {
            self.shared.stats.replay_bytes.subtract(std::mem::take(&mut self.charged).into());
        }
    }
}

impl Drop for Replay<'_> {
    #[inline]
    fn drop(&mut self) {
        self.forget();
    }
}

//! One request's part of the budget for bodies that are read to find a key.

use super::replay::FREE_BYTES;
use super::shared::Shared;
use crate::route::{Code, Refusal};

/// Large bodies leave one in so many bytes of the budget to small ones.
const KEPT_FOR_SMALL: u64 = 8;

pub struct KeyMemory<'a> {
    shared: &'a Shared,
    charged: u64,
    /// What stays in memory after the body has been sent.
    key_bytes: u64,
}

impl<'a> KeyMemory<'a> {
    pub fn new(shared: &'a Shared) -> Self {
        Self { shared, charged: 0, key_bytes: 0 }
    }

    pub fn is_charged(&self) -> bool {
        self.charged > 0
    }

    /// Makes this the request's whole charge.
    pub fn charge(&mut self, bytes: usize) -> Result<(), Refusal> {
        let budget = self.shared.limits.key_body_total_bytes;
        let most = if bytes > FREE_BYTES { budget - budget / KEPT_FOR_SMALL } else { budget };
        if bytes as u64 > most {
            let sentence = "the key is too far into the body to fit the router's memory for bodies; put the key earlier, or raise --max-key-body-total";
            return Err(Refusal::new(Code::BodyTooLarge, sentence));
        }
        let more = (bytes as u64).saturating_sub(self.charged);
        if more > 0 && !self.shared.stats.key_body_bytes.add_within(more, most) {
            let sentence = "the router has no memory left to look for keys in bodies; try again, or raise --max-key-body-total";
            return Err(Refusal::new(Code::Overloaded, sentence));
        }
        self.charged += more;
        self.lower_to(bytes as u64);
        Ok(())
    }

    /// A key that no head could hold stays charged until the exchange ends.
    pub fn keep_key(&mut self, bytes: usize) {
        self.key_bytes = if bytes > FREE_BYTES { bytes as u64 } else { 0 };
    }

    pub fn release_body(&mut self) {
        self.lower_to(self.key_bytes);
    }

    fn lower_to(&mut self, bytes: u64) {
        if bytes < self.charged {
            self.shared.stats.key_body_bytes.subtract(std::mem::replace(&mut self.charged, bytes) - bytes);
        }
    }
}

impl Drop for KeyMemory<'_> {
    fn drop(&mut self) {
        self.lower_to(0);
    }
}

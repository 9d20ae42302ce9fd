//! The sample member's values, in memory and bounded. The latest write wins.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

pub const MAX_VALUE_BYTES: usize = 1 << 20;
const MAX_STORE_BYTES: usize = 32 << 20;
/// About what the map spends on an entry, so that empty values are bounded too.
const ENTRY_BYTES: usize = 128;

#[derive(Clone)]
pub struct Value {
    pub bytes: Bytes,
    /// Microseconds since 1970, by the clock of the member that took the write.
    pub written_at: i64,
}

pub struct StoreFull;

#[derive(Default)]
pub struct Store(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    values: HashMap<Vec<u8>, Value>,
    bytes: usize,
}

impl Store {
    pub fn get(&self, key: &[u8]) -> Option<Value> {
        self.lock().values.get(key).cloned()
    }

    pub fn put(&self, key: &[u8], bytes: &[u8]) -> Result<(), StoreFull> {
        let mut contents = self.lock();
        let now = jiff::Timestamp::now().as_microsecond();
        // A write outranks the value that it replaces, even one from a member whose clock is ahead.
        let written_at =
            contents.values.get(key).map_or(now, |old| now.max(old.written_at.saturating_add(1)));
        contents.insert(key, bytes, written_at)
    }

    /// Takes over another member's value, unless the one here is newer.
    pub fn adopt(&self, key: &[u8], value: Value) -> Result<(), StoreFull> {
        let mut contents = self.lock();
        match contents.values.get(key) {
            Some(own) if own.written_at >= value.written_at => Ok(()),
            _ => contents.insert(key, &value.bytes, value.written_at),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn insert(&mut self, key: &[u8], bytes: &[u8], written_at: i64) -> Result<(), StoreFull> {
        let cost = |bytes: &[u8]| ENTRY_BYTES + key.len() + bytes.len();
        let freed = self.values.get(key).map_or(0, |old| cost(&old.bytes));
        let total = self.bytes - freed + cost(bytes);
        if total > MAX_STORE_BYTES {
            return Err(StoreFull);
        }
        self.bytes = total;
        // A slice of the request would keep its connection's whole read buffer alive.
        self.values.insert(key.to_vec(), Value { bytes: Bytes::copy_from_slice(bytes), written_at });
        Ok(())
    }
}

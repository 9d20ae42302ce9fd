//! The counters that this pod has in memory.

use std::collections::HashMap;

use anyhow::{Context, Result};
use tokio::sync::Mutex;

use crate::store::Store;

const STOPPED: &str = "this pod has stopped counting; call again";

pub struct Counters {
    store: Store,
    /// `None` once it is closed. One lock for all keeps the example short; a busy app would have one for each key.
    loaded: Mutex<Option<Loaded>>,
}

type Loaded = HashMap<String, Counter>;

struct Counter {
    total: u64,
    /// That with which it was loaded.
    epoch: u64,
}

impl Counters {
    pub fn new(store: Store) -> Self {
        Self { store, loaded: Mutex::new(Some(Loaded::new())) }
    }

    /// Gives the new total. Only a key's first request in each epoch goes to the store.
    pub async fn add(&self, key: &str, epoch: u64, amount: u64) -> Result<u64> {
        let mut loaded = self.loaded.lock().await;
        let loaded = loaded.as_mut().context(STOPPED)?;
        if let Some(counter) = loaded.get_mut(key).filter(|counter| counter.epoch == epoch) {
            counter.total += amount;
            return Ok(counter.total);
        }
        // Another pod may have had the key since, or only the sidecar has restarted. The store knows which.
        self.unload(loaded, key).await?;
        let total = self.store.load(key, epoch).await?.context("the key has a later owner")? + amount;
        loaded.insert(key.to_owned(), Counter { total, epoch });
        Ok(total)
    }

    /// Saves and drops these keys, or all. One that this pod still owns is loaded again by its next request.
    pub async fn release(&self, keys: Option<Vec<String>>) -> Result<()> {
        self.unload_each(self.loaded.lock().await.as_mut().context(STOPPED)?, keys).await
    }

    /// Saves everything, and counts no more.
    pub async fn close(&self) -> Result<()> {
        let mut loaded = self.loaded.lock().await.take().context(STOPPED)?;
        self.unload_each(&mut loaded, None).await
    }

    async fn unload_each(&self, loaded: &mut Loaded, keys: Option<Vec<String>>) -> Result<()> {
        for key in keys.unwrap_or_else(|| loaded.keys().cloned().collect()) {
            self.unload(loaded, &key).await?;
        }
        Ok(())
    }

    /// A counter that could not be saved stays, for the next try.
    async fn unload(&self, loaded: &mut Loaded, key: &str) -> Result<()> {
        let Some(Counter { total, epoch }) = loaded.get(key) else { return Ok(()) };
        if !self.store.save(key, *epoch, *total).await? {
            eprintln!("{key:?} has a later owner than epoch {epoch}, so the store refused the total {total}");
        }
        loaded.remove(key);
        Ok(())
    }
}

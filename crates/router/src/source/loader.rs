//! Builds the documents that a source finds, and keeps the last good one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use ringward_ring::FullParsed;
use tokio::sync::Mutex;
use tracing::{error, info, warn};

use super::slot::{Loaded, Slot};
use crate::gate::{Gate, Origin};

/// Workers take up a new ring within a turn of their loops.
const WORKERS_LET_GO: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(super) struct Loader {
    pub slot: Arc<Slot>,
    /// Set for a member sidecar's own ring.
    pub gate: Option<Arc<Gate>>,
    /// Keeps loads in order: one that is cancelled still runs to its end.
    turn: Arc<Mutex<()>>,
}

impl Loader {
    pub fn new(slot: Slot, gate: Option<Arc<Gate>>) -> Self {
        Self { slot: Arc::new(slot), gate, turn: Arc::default() }
    }

    /// Parses and builds on a blocking thread, so that the admin port answers meanwhile.
    pub async fn load(
        &self,
        origin: Origin,
        parse: impl FnOnce() -> Result<FullParsed, String> + Send + 'static,
    ) -> Result<(), String> {
        let (slot, gate) = (self.slot.clone(), self.gate.clone());
        let turn = self.turn.clone().lock_owned().await;
        let build = move || {
            let _turn = turn;
            let FullParsed { document, warnings, .. } = parse()?;
            let is_taken = |loaded: &Loaded| {
                gate.map_or(Ok(true), |gate| gate.offer(loaded.ring.full_document(), loaded.slotting, origin))
            };
            let replaced = slot.loaded();
            let Some(loaded) = slot.install(document, is_taken)? else {
                return Ok(());
            };
            for warning in warnings {
                warn!(ring = loaded.name, "{warning}");
            }
            info!(
                ring = loaded.name,
                generation = loaded.ring.document().generation,
                digest = %loaded.ring.digest(),
                members = loaded.ring.members().len(),
                ready = loaded.ring.members().iter().filter(|member| member.is_ready()).count(),
                "serving a new ring"
            );
            replaced.into_iter().for_each(free_here);
            Ok(())
        };
        tokio::task::spawn_blocking(build).await.map_err(|error| error.to_string())?
    }

    pub fn reject(&self, problem: &str) {
        self.slot.rejected.fetch_add(1, Relaxed);
        self.slot.set_problem(problem);
        error!(ring = self.slot.name(), "refused a ring, {}: {problem}", self.consequence());
    }

    /// The source has nothing to give at present.
    pub fn wait(&self, problem: &str) {
        self.slot.set_problem(problem);
        warn!(ring = self.slot.name(), "waiting for the ring, {}: {problem}", self.consequence());
    }

    fn consequence(&self) -> &'static str {
        if self.slot.loaded().is_some() { "keeping the last good one" } else { "with none loaded yet" }
    }

    pub fn set_up(&self, up: bool) {
        self.slot.is_followed.store(up, Relaxed);
    }
}

/// Memory that another thread frees gets back to the thread that built the ring only several rings later.
fn free_here(replaced: Arc<Loaded>) {
    let began = Instant::now();
    while Arc::strong_count(&replaced) > 1 && began.elapsed() < WORKERS_LET_GO {
        std::thread::sleep(Duration::from_micros(200));
    }
}

//! Sends a stream of keys through several placements at once, in memory that does not grow with the stream.
//! A [`Replay`] sends it through the balancer instead.

mod batch;
mod cells;
mod draws;
mod measures;
mod modulo;
mod placed;
mod placement;
mod replay;
mod scenario;

use ringward_ring::Scheme;

use self::batch::Batch;
pub use self::draws::Draws;
pub use self::measures::Measures;
use self::modulo::ModuloTally;
use self::placed::PlacedTally;
pub use self::placement::Placement;
pub use self::replay::{Replay, ReplaySummary, ReplayedRound};
pub use self::scenario::Scenario;

/// The result for one placement.
pub struct Outcome {
    /// `None` for the baseline, mod-N.
    pub scheme: Option<Scheme>,
    /// It is the placement of the ring that was given.
    pub is_current: bool,
    /// How it did.
    pub measures: Measures,
}

/// One pass over the keys.
pub struct Simulation<'a> {
    scenario: &'a Scenario,
    placed: Vec<(PlacedTally, bool)>,
    baseline: ModuloTally,
    batch: Batch,
    keys: u64,
    total_load: f64,
}

impl<'a> Simulation<'a> {
    /// It starts with the baseline alone.
    pub fn new(scenario: &'a Scenario) -> Self {
        let baseline = ModuloTally::new(scenario.members().len());
        Self { scenario, placed: Vec::new(), baseline, batch: Batch::default(), keys: 0, total_load: 0.0 }
    }

    /// Adds a placement of the scenario's members. It must come before the keys.
    pub fn compare(&mut self, placement: Placement) -> anyhow::Result<()> {
        self.placed.push((PlacedTally::new(placement.document, self.scenario)?, placement.is_current));
        Ok(())
    }

    /// Counts one key, with its load.
    pub fn add(&mut self, key: &[u8], load: f64) {
        self.keys += 1;
        self.total_load += load;
        self.baseline.add(key, load);
        self.batch.push(key, load);
        if self.batch.is_full() {
            self.place_batch();
        }
    }

    fn place_batch(&mut self) {
        self.placed.iter_mut().for_each(|(tally, _)| tally.add(&self.batch));
        self.batch.clear();
    }

    /// How many keys have been added.
    pub fn keys(&self) -> u64 {
        self.keys
    }

    /// The placements' results in their order, and last the baseline's.
    pub fn finish(mut self) -> Vec<Outcome> {
        self.place_batch();
        let placed = self.placed.into_iter().map(|(tally, is_current)| Outcome {
            scheme: Some(tally.scheme()),
            is_current,
            measures: tally.measure(self.total_load),
        });
        let measures = self.baseline.loads().measure(self.scenario.members(), self.total_load);
        placed.chain([Outcome { scheme: None, is_current: false, measures }]).collect()
    }
}

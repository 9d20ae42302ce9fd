//! Sends a stream of keys through several placements at once, in memory that does not grow with the stream.

mod batch;
mod cells;
mod modulo;
mod placed;
mod scenario;

use ringward_ring::{Document, Member, Scheme};
use serde::Serialize;

use self::batch::Batch;
use self::modulo::ModuloTally;
use self::placed::PlacedTally;
pub use self::scenario::Scenario;

/// How one placement did. A load is a share of the stream, and "fair" is in proportion to weight.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Measures {
    /// The highest ratio of a member's load to its fair load.
    pub peak_to_mean: f64,
    /// Of those ratios.
    pub standard_deviation: f64,
    pub moved_by_join: f64,
    pub moved_by_leave: f64,
    /// The most that any one failure adds to any one survivor, over the survivor's fair load.
    pub worst_extra_load: f64,
}

pub struct Outcome {
    /// `None` for the baseline, mod-N.
    pub scheme: Option<Scheme>,
    /// It is the placement of the ring that was given.
    pub is_current: bool,
    pub measures: Measures,
}

pub struct Simulation<'a> {
    scenario: &'a Scenario,
    placed: Vec<(PlacedTally, bool)>,
    baseline: ModuloTally,
    batch: Batch,
    keys: u64,
    total_load: f64,
}

impl<'a> Simulation<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let baseline = ModuloTally::new(scenario.members().len());
        Self { scenario, placed: Vec::new(), baseline, batch: Batch::default(), keys: 0, total_load: 0.0 }
    }

    /// Adds a placement of the scenario's members. It must have no pins, trial or replicas.
    pub fn compare(&mut self, document: Document, is_current: bool) -> anyhow::Result<()> {
        self.placed.push((PlacedTally::new(document, self.scenario)?, is_current));
        Ok(())
    }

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

    pub fn keys(&self) -> u64 {
        self.keys
    }

    pub fn finish(mut self) -> Vec<Outcome> {
        self.place_batch();
        let placed = self.placed.iter().map(|(tally, is_current)| Outcome {
            scheme: Some(tally.scheme()),
            is_current: *is_current,
            measures: tally.loads().measure(tally.members(), self.total_load),
        });
        let measures = self.baseline.loads().measure(self.scenario.members(), self.total_load);
        placed.chain([Outcome { scheme: None, is_current: false, measures }]).collect()
    }
}

/// What a tally comes to. The lists are by member.
struct Loads {
    owned: Vec<f64>,
    /// The most that the member gains from the failure of any one other.
    inherited: Vec<f64>,
    moved_by_join: f64,
    moved_by_leave: f64,
}

impl Loads {
    fn measure(&self, members: &[Member], total_load: f64) -> Measures {
        let total_weight: f64 = members.iter().map(|member| f64::from(member.weight)).sum();
        let over_fair = |loads: &[f64]| -> Vec<f64> {
            let fair = members.iter().map(|member| total_load * f64::from(member.weight) / total_weight);
            loads.iter().zip(fair).map(|(load, fair)| load / fair).collect()
        };
        let highest = |ratios: &[f64]| ratios.iter().copied().fold(0.0, f64::max);
        let ratios = over_fair(&self.owned);
        let variance = ratios.iter().map(|ratio| (ratio - 1.0).powi(2)).sum::<f64>() / ratios.len() as f64;
        Measures {
            peak_to_mean: highest(&ratios),
            standard_deviation: variance.sqrt(),
            moved_by_join: self.moved_by_join / total_load,
            moved_by_leave: self.moved_by_leave / total_load,
            worst_extra_load: highest(&over_fair(&self.inherited)),
        }
    }
}

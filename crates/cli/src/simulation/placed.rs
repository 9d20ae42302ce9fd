//! The tally of one of Ringward's own placements.

use std::collections::HashMap;

use jiff::Timestamp;
use ringward_ring::{Document, Member, Ring, Scheme, evolve};

use super::cells::Cells;
use super::{Loads, Scenario};

/// Finding a key's next member costs far more than finding its owner, so it is done once for each cell.
pub struct PlacedTally {
    ring: Ring,
    cells: Cells,
    tallies: Vec<Option<CellTally>>,
    join: Change,
    leave: Change,
}

#[derive(Clone)]
struct CellTally {
    owner: u16,
    next: u16,
    load: f64,
}

/// The ring after a change, and the load that it moved.
struct Change {
    ring: Ring,
    /// Each old member's index in the new ring.
    indices: Vec<Option<usize>>,
    moved: f64,
}

impl PlacedTally {
    pub fn new(wanted: Document, scenario: &Scenario) -> anyhow::Result<Self> {
        // A ring that comes with its slot table is measured with that very table.
        let document =
            if wanted.validate().is_ok() { wanted } else { evolve(wanted, None, Timestamp::UNIX_EPOCH)? };
        let ring = Ring::new(document)?;
        let join = Change::new(&ring, |members| members.push(scenario.joiner().clone()))?;
        let leave =
            Change::new(&ring, |members| members.retain(|member| member.name != scenario.leaver().name))?;
        let cells = Cells::of(ring.layout());
        Ok(Self { tallies: vec![None; cells.count()], cells, ring, join, leave })
    }

    pub fn scheme(&self) -> Scheme {
        *self.ring.layout().scheme()
    }

    pub fn members(&self) -> &[Member] {
        self.ring.members()
    }

    pub fn add(&mut self, key: &[u8], load: f64) {
        let position = self.ring.layout().scheme().position(key);
        let tally = self.tallies[self.cells.index_of(position)].get_or_insert_with(|| {
            let mut candidates = self.ring.candidates(key).map(|member| member as u16);
            let owner = candidates.next().unwrap_or_default();
            CellTally { owner, next: candidates.next().unwrap_or(owner), load: 0.0 }
        });
        tally.load += load;
        for change in [&mut self.join, &mut self.leave] {
            if change.ring.layout().owner_at(position) != change.indices[usize::from(tally.owner)] {
                change.moved += load;
            }
        }
    }

    pub(super) fn loads(&self) -> Loads {
        let mut owned = vec![0.0; self.members().len()];
        let mut failovers: HashMap<_, f64> = HashMap::new();
        for tally in self.tallies.iter().flatten() {
            owned[usize::from(tally.owner)] += tally.load;
            *failovers.entry((tally.owner, tally.next)).or_default() += tally.load;
        }
        let mut inherited = vec![0.0; owned.len()];
        for ((_, survivor), load) in failovers {
            let most = &mut inherited[usize::from(survivor)];
            *most = load.max(*most);
        }
        Loads { owned, inherited, moved_by_join: self.join.moved, moved_by_leave: self.leave.moved }
    }
}

impl Change {
    fn new(before: &Ring, change: impl FnOnce(&mut Vec<Member>)) -> anyhow::Result<Self> {
        let mut wanted = before.document().clone();
        change(&mut wanted.members);
        let document = evolve(wanted, Some(before.document()), Timestamp::UNIX_EPOCH)?;
        let ring = Ring::build(document, None, Timestamp::MAX)?;
        let indices = before.members().iter().map(|member| ring.index_of(&member.name)).collect();
        Ok(Self { ring, indices, moved: 0.0 })
    }
}

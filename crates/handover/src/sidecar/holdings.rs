//! The slots that a sidecar serves, and since when.

use ringward_ring::SlotSet;

/// Ascending runs of slots, each as its first slot, its last, and its epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Holdings(Vec<(u32, u32, u64)>);

impl Holdings {
    /// The generation since which the slot has been held without a break.
    pub fn epoch(&self, slot: u32) -> Option<u64> {
        self.from(slot).filter(|(first, ..)| *first <= slot).map(|(.., epoch)| epoch)
    }

    /// The first run that does not end before `slot`.
    fn from(&self, slot: u32) -> Option<(u32, u32, u64)> {
        self.0.get(self.0.partition_point(|(_, last, _)| *last < slot)).copied()
    }

    /// Holds exactly `granted`. A slot that is new gets `generation` as its epoch.
    pub fn hold(&mut self, granted: &SlotSet, generation: u64) {
        let mut runs = Vec::new();
        for run in granted.runs() {
            let mut start = *run.start();
            while start <= *run.end() {
                let (end, epoch) = match self.from(start) {
                    Some((first, last, epoch)) if first <= start => (last, epoch),
                    Some((first, ..)) => (first - 1, generation),
                    None => (u32::MAX, generation),
                };
                let end = end.min(*run.end());
                runs.push((start, end, epoch));
                start = end + 1;
            }
        }
        self.0 = runs;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_keeps_its_epoch_until_it_is_given_up() {
        let mut holdings = Holdings::default();
        for (generation, granted) in [(1, "2-5"), (2, "0-3,5-7"), (3, "1-8")] {
            holdings.hold(&granted.parse().unwrap(), generation);
        }
        let epochs: Vec<_> = (0..10).map(|slot| holdings.epoch(slot).unwrap_or(0)).collect();
        assert_eq!(epochs, [0, 2, 1, 1, 3, 1, 2, 2, 3, 0]);
    }
}

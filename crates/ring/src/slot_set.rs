//! A member's part of a slot table.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::limits::MAX_POINTS;
use crate::{Error, ErrorKind};

/// A set of slots, written as ranges: `0-119,240,300-359`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SlotSet {
    /// Ascending, and no two touch.
    runs: Vec<RangeInclusive<u32>>,
}

impl SlotSet {
    /// Whether the set has no slot.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// How many slots it has.
    pub fn len(&self) -> usize {
        self.runs.iter().map(|run| (run.end() - run.start()) as usize + 1).sum()
    }

    /// The slots, ascending.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.runs.iter().cloned().flatten()
    }

    /// Whether it has this slot.
    pub fn contains(&self, slot: u32) -> bool {
        self.runs
            .get(self.runs.partition_point(|run| *run.end() < slot))
            .is_some_and(|run| run.contains(&slot))
    }

    /// Its ranges, ascending. No two touch.
    pub fn runs(&self) -> &[RangeInclusive<u32>] {
        &self.runs
    }

    /// The slots of all these runs, which may overlap and come in any order.
    pub(crate) fn from_runs(runs: impl IntoIterator<Item = RangeInclusive<u32>>) -> Self {
        let mut runs = Vec::from_iter(runs);
        runs.sort_unstable_by_key(|run| *run.start());
        let mut set = Self::default();
        runs.into_iter().for_each(|run| set.push_run(run));
        set
    }

    /// The slots that are not in `other`.
    pub fn without(&self, other: &Self) -> Self {
        let mut runs = Vec::new();
        for run in &self.runs {
            let mut start = *run.start();
            let cuts = &other.runs[other.runs.partition_point(|cut| *cut.end() < start)..];
            for cut in cuts.iter().take_while(|cut| cut.start() <= run.end()) {
                if start < *cut.start() {
                    runs.push(start..=cut.start() - 1);
                }
                start = cut.end() + 1;
            }
            if start <= *run.end() {
                runs.push(start..=*run.end());
            }
        }
        Self { runs }
    }

    /// Adds a slot that is above all those in the set.
    pub(crate) fn push(&mut self, slot: u32) {
        self.push_run(slot..=slot);
    }

    fn push_run(&mut self, run: RangeInclusive<u32>) {
        match self.runs.last_mut() {
            Some(last) if *run.start() <= last.end() + 1 => {
                *last = *last.start()..=*run.end().max(last.end())
            }
            _ => self.runs.push(run),
        }
    }
}

impl fmt::Display for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, run) in self.runs.iter().enumerate() {
            write!(f, "{}{}", if index == 0 { "" } else { "," }, run.start())?;
            if run.end() != run.start() {
                write!(f, "-{}", run.end())?;
            }
        }
        Ok(())
    }
}

impl FromStr for SlotSet {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse_slot = |slot: &str| slot.trim().parse().ok().filter(|slot| *slot < MAX_POINTS);
        let parse_run = |run: &str| {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            match (parse_slot(first), parse_slot(last)) {
                (Some(first), Some(last)) if first <= last => Ok(first..=last),
                _ => Err(Error::new(
                    ErrorKind::Malformed,
                    format!("\"{run:.40}\" is not a slot or a range of slots, as in \"0-119,240\""),
                )),
            }
        };
        text.trim().split_terminator(',').map(parse_run).collect::<Result<Vec<_>, _>>().map(Self::from_runs)
    }
}

impl Serialize for SlotSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SlotSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

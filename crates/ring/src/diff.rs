//! What moves between two rings.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write as _;

use crate::{Layout, Ring};

/// Enough to give a share to within 0.1 of a percentage point, 19 times in 20.
const SAMPLED_KEYS: u32 = 1_000_000;

/// What moves between two rings. A member is `None` where a ring has no owner for anything.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Diff<'a> {
    /// The share of all keys that change owner, from 0 to 1.
    pub moved: f64,
    /// How many keys were tried, if the rings give keys different positions; `None` if the shares are exact.
    pub sampled: Option<u32>,
    /// From whom to whom keys move, the largest share first.
    pub flows: Vec<Flow<'a>>,
    /// The positions that change owner, ascending and merged where they touch. Empty if keys were sampled.
    pub ranges: Vec<MovedRange<'a>>,
    /// The keys that either ring pins and that change owner. Single keys add nothing to the shares.
    pub pins: Vec<MovedPin<'a>>,
}

/// The keys that move from one member to another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Flow<'a> {
    /// The old owner.
    pub from: Option<&'a str>,
    /// The new owner.
    pub to: Option<&'a str>,
    /// Their share of all keys, from 0 to 1.
    pub share: f64,
}

/// Neighbouring positions that move from one member to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MovedRange<'a> {
    /// The first position.
    pub start: u64,
    /// The last position, inclusive.
    pub end: u64,
    /// The old owner.
    pub from: Option<&'a str>,
    /// The new owner.
    pub to: Option<&'a str>,
    /// The percentage of the keys at these positions that move: 100, unless a trial routes some of them.
    pub percent: u32,
}

/// A pinned key that changes owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MovedPin<'a> {
    /// The key.
    pub key: &'a str,
    /// The old owner.
    pub from: Option<&'a str>,
    /// The new owner.
    pub to: Option<&'a str>,
}

type Shares<'a> = HashMap<(Option<&'a str>, Option<&'a str>), f64>;

/// Compares two rings: exactly if they give keys the same positions, and otherwise by a fixed sample of keys.
pub fn diff<'a>(old: &'a Ring, new: &'a Ring) -> Diff<'a> {
    compare(old, new, usize::MAX, SAMPLED_KEYS)
}

/// Like [`diff`], in memory that `limit` bounds whatever the rings: it samples `limit` keys where `diff` would
/// sample, and also if more than `limit` ranges move.
pub fn diff_within<'a>(old: &'a Ring, new: &'a Ring, limit: u32) -> Diff<'a> {
    compare(old, new, limit as usize, limit)
}

fn compare<'a>(old: &'a Ring, new: &'a Ring, max_ranges: usize, samples: u32) -> Diff<'a> {
    let mut diff = Diff { pins: moved_pins(old, new), ..Diff::default() };
    let shares;
    if let Some(exact) = exact_moves(old, new, max_ranges) {
        (shares, diff.ranges) = exact;
    } else {
        (shares, diff.sampled) = (sampled_shares(old, new, samples), Some(samples));
    }
    diff.flows = shares.into_iter().map(|((from, to), share)| Flow { from, to, share }).collect();
    diff.flows.sort_by(|a, b| b.share.total_cmp(&a.share).then((a.from, a.to).cmp(&(b.from, b.to))));
    diff.moved = diff.flows.iter().fold(0.0, |sum, flow| sum + flow.share).min(1.0);
    diff
}

fn exact_moves<'a>(
    old: &'a Ring,
    new: &'a Ring,
    max_ranges: usize,
) -> Option<(Shares<'a>, Vec<MovedRange<'a>>)> {
    let (mut shares, mut all_ranges) = (Shares::new(), Vec::new());
    for band in bands(old, new) {
        if !band.old.scheme().shares_positions_with(band.new.scheme()) {
            return None;
        }
        let ranges = moved_ranges(old, new, &band, max_ranges - all_ranges.len())?;
        let mut positions: HashMap<_, u128> = HashMap::new();
        for range in &ranges {
            *positions.entry((range.from, range.to)).or_default() += u128::from(range.end - range.start) + 1;
        }
        let per_position = f64::from(band.percent) / 100.0 / band.old.scheme().range() as f64;
        for (pair, count) in positions {
            *shares.entry(pair).or_default() += count as f64 * per_position;
        }
        all_ranges.extend(ranges);
    }
    all_ranges.sort_by_key(|range| range.start);
    Some((shares, all_ranges))
}

/// Keys that one layout routes in the old ring and one layout in the new.
struct Band<'a> {
    old: &'a Layout,
    new: &'a Layout,
    percent: u32,
}

/// A trial takes the lowest percentiles of keys, so two trials cut the keys into three bands at most.
fn bands<'a>(old: &'a Ring, new: &'a Ring) -> Vec<Band<'a>> {
    let (old, new) = (old.placement(), new.placement());
    let cuts = Vec::from_iter(BTreeSet::from([0, old.trial_percent, new.trial_percent, 100]));
    let band = |cut: &[u32]| Band {
        old: old.layout_at_percentile(cut[0]),
        new: new.layout_at_percentile(cut[0]),
        percent: cut[1] - cut[0],
    };
    cuts.windows(2).map(band).collect()
}

fn name(ring: &Ring, member: Option<usize>) -> Option<&str> {
    member.map(|index| ring.members()[index].name.as_str())
}

/// `None` if there are more than `most`.
fn moved_ranges<'a>(
    old: &'a Ring,
    new: &'a Ring,
    band: &Band<'_>,
    most: usize,
) -> Option<Vec<MovedRange<'a>>> {
    let last_position = (band.old.scheme().range() - 1) as u64;
    let (mut old_spans, mut new_spans) = (band.old.spans().peekable(), band.new.spans().peekable());
    let mut ranges = Vec::new();
    let mut start = 0;
    // Spans are as long as they can be, so at each cut an owner changes and there is nothing to merge.
    loop {
        let (was, is) = (old_spans.peek().copied(), new_spans.peek().copied());
        let end = was.iter().chain(&is).map(|span| span.end).min().unwrap_or(last_position);
        let (from, to) = (name(old, was.map(|span| span.owner)), name(new, is.map(|span| span.owner)));
        if from != to {
            if ranges.len() == most {
                return None;
            }
            ranges.push(MovedRange { start, end, from, to, percent: band.percent });
        }
        if end == last_position {
            return Some(ranges);
        }
        old_spans.next_if(|span| span.end == end);
        new_spans.next_if(|span| span.end == end);
        start = end + 1;
    }
}

fn sampled_shares<'a>(old: &'a Ring, new: &'a Ring, samples: u32) -> Shares<'a> {
    let mut counts: HashMap<_, u32> = HashMap::new();
    let mut key = String::new();
    for number in 0..samples {
        key.clear();
        write!(key, "sample-{number}").expect("a String takes any text");
        *counts.entry((old.owner(key.as_bytes()), new.owner(key.as_bytes()))).or_default() += 1;
    }
    counts
        .into_iter()
        .map(|((was, is), count)| ((name(old, was), name(new, is)), f64::from(count) / f64::from(samples)))
        .filter(|((from, to), _)| from != to)
        .collect()
}

fn moved_pins<'a>(old: &'a Ring, new: &'a Ring) -> Vec<MovedPin<'a>> {
    let keys: BTreeSet<&String> =
        [old, new].iter().flat_map(|ring| ring.document().settings.pins.keys()).collect();
    let owner = |ring: &'a Ring, key: &str| name(ring, ring.owner(key.as_bytes()));
    keys.into_iter()
        .map(|key| MovedPin { key, from: owner(old, key), to: owner(new, key) })
        .filter(|pin| pin.from != pin.to)
        .collect()
}

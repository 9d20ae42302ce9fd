//! The owner of a key under one document: pins first, then the trial, then the main layout.

use std::collections::HashMap;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::digest::fingerprint;
use crate::member::Side;
use crate::{Document, Layout, Scheme};

/// "trial" in ASCII. With a seed of its own, the choice of keys is independent of their positions, so a trial
/// takes the same share of every member's keys. This is a wire format.
const TRIAL_SEED: u64 = 0x74_72_69_61_6c;

#[derive(Debug)]
pub(crate) struct Placement {
    pub(crate) main: Arc<Layout>,
    pub(crate) trial: Option<Arc<Layout>>,
    pub(crate) trial_percent: u32,
    /// Only the pins whose member is in the ring.
    pins: HashMap<Box<[u8]>, usize>,
}

impl Placement {
    /// The document must be valid. Layouts are taken from `built` where they match, and added to it otherwise.
    pub(crate) fn new(document: &Document, built: &mut Vec<Arc<Layout>>) -> Self {
        let Document { settings, members, .. } = document;
        let mut layout = |scheme: Scheme, side| {
            let wanted = fingerprint(&scheme, side, members);
            let matches =
                |layout: &&Arc<Layout>| layout.fingerprint() == wanted && *layout.scheme() == scheme;
            built.iter().find(matches).cloned().unwrap_or_else(|| {
                let layout = Arc::new(Layout::new(scheme, side, members));
                built.push(layout.clone());
                layout
            })
        };
        let pinnable = members.iter().filter(|_| !settings.pins.is_empty());
        let indices: HashMap<&str, usize> = pinnable.map(|member| member.name.as_str()).zip(0..).collect();
        let pin =
            |(key, name): (&String, &String)| Some((key.as_bytes().into(), *indices.get(name.as_str())?));
        Self {
            main: layout(settings.scheme(), Side::Main),
            trial: settings.trial_scheme().map(|scheme| layout(scheme, Side::Trial)),
            trial_percent: settings.trial_percent(),
            pins: settings.pins.iter().filter_map(pin).collect(),
        }
    }

    #[inline]
    pub(crate) fn owner(&self, key: &[u8]) -> Option<usize> {
        self.pinned(key).or_else(|| self.layout_for(key).owner(key))
    }

    #[inline]
    pub(crate) fn pinned(&self, key: &[u8]) -> Option<usize> {
        if self.pins.is_empty() { None } else { self.pins.get(key).copied() }
    }

    /// The layout that routes this key.
    #[inline]
    pub(crate) fn layout_for(&self, key: &[u8]) -> &Layout {
        self.trial.as_ref().filter(|_| self.routes_by_trial(key)).unwrap_or(&self.main)
    }

    #[inline]
    pub(crate) fn routes_by_trial(&self, key: &[u8]) -> bool {
        self.trial_percent > 0 && percentile(key) < self.trial_percent
    }

    /// The layout that routes the keys of one percentile, from 0 to 99.
    pub(crate) fn layout_at_percentile(&self, percentile: u32) -> &Layout {
        self.trial.as_ref().filter(|_| percentile < self.trial_percent).unwrap_or(&self.main)
    }

    pub(crate) fn layouts(&self) -> impl Iterator<Item = &Arc<Layout>> {
        [&self.main].into_iter().chain(&self.trial)
    }
}

fn percentile(key: &[u8]) -> u32 {
    ((u128::from(xxh3_64_with_seed(key, TRIAL_SEED)) * 100) >> 64) as u32
}

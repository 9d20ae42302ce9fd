//! Looks for what exclusive ownership rules out, in a history of work.

#[path = "../../../witness/event.rs"]
pub mod event;

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use event::Work;

#[derive(Clone, Debug)]
pub struct Span {
    pub work: Work,
    pub began: SystemTime,
    /// `None` while it goes on.
    pub ended: Option<SystemTime>,
}

/// In the order in which they began.
pub type Pair<'a> = (&'a Span, &'a Span);

/// Each time that a pod began on a key while another was working on it.
pub fn overlaps(spans: &[Span]) -> Vec<Pair<'_>> {
    let mut found = Vec::new();
    for spans in by_key(spans.iter()) {
        for (index, first) in spans.iter().enumerate() {
            let during =
                spans[index + 1..].iter().take_while(|next| first.ended.is_none_or(|end| next.began < end));
            found.extend(during.filter(|next| next.work.uid != first.work.uid).map(|next| (*first, *next)));
        }
    }
    found
}

/// Each time that a key's epoch fell, or stayed the same although the key had moved or been released.
pub fn bad_epochs(spans: &[Span]) -> Vec<Pair<'_>> {
    let mut found = Vec::new();
    for spans in by_key(spans.iter().filter(|span| span.work.epoch.is_some() || span.work.is_release)) {
        let (mut last, mut is_released) = (None::<&Span>, false);
        for span in spans {
            if span.work.is_release {
                is_released |= last.is_some_and(|last| last.work.uid == span.work.uid);
                continue;
            }
            if let Some(last) = last.replace(span) {
                let must_rise = is_released || last.work.uid != span.work.uid;
                if span.work.epoch < last.work.epoch || (must_rise && span.work.epoch == last.work.epoch) {
                    found.push((last, span));
                }
            }
            is_released = false;
        }
    }
    found
}

/// How often a request for a key went to another pod than the one before.
pub fn moves(spans: &[Span]) -> usize {
    let requests = by_key(spans.iter().filter(|span| !span.work.is_release));
    requests.map(|spans| spans.windows(2).filter(|pair| pair[0].work.uid != pair[1].work.uid).count()).sum()
}

fn by_key<'a>(spans: impl Iterator<Item = &'a Span>) -> impl Iterator<Item = Vec<&'a Span>> {
    let mut keys: BTreeMap<&str, Vec<&Span>> = BTreeMap::new();
    for span in spans {
        keys.entry(&span.work.key).or_default().push(span);
    }
    keys.values_mut().for_each(|spans| spans.sort_by_key(|span| span.began));
    keys.into_values()
}

#[test]
fn it_finds_each_kind_of_fault_and_no_other() {
    let at = |second| SystemTime::UNIX_EPOCH + Duration::from_secs(second);
    // With no epoch, a release.
    let span = |key: &str, uid: &str, epoch: Option<u64>, began, ended: Option<u64>| Span {
        work: Work {
            key: key.into(),
            pod: "pod".into(),
            uid: uid.into(),
            epoch,
            is_release: epoch.is_none(),
        },
        began: at(began),
        ended: ended.map(at),
    };
    let before = [span("k", "a", Some(5), 0, Some(4)), span("k", "a", Some(5), 1, Some(2))];
    for (after, expected) in [
        (vec![span("k", "b", Some(6), 4, Some(5))], (0, 0)),
        (vec![span("other", "b", Some(1), 3, Some(5))], (0, 0)),
        (vec![span("k", "b", Some(6), 3, Some(5))], (1, 0)),
        (vec![span("k", "a", Some(5), 4, None), span("k", "b", Some(6), 9, None)], (1, 0)),
        (vec![span("k", "a", None, 4, Some(6)), span("k", "b", Some(6), 5, None)], (1, 0)),
        (vec![span("k", "b", Some(5), 4, Some(5))], (0, 1)),
        (vec![span("k", "a", Some(4), 4, Some(5))], (0, 1)),
        (vec![span("k", "a", None, 4, Some(5)), span("k", "a", Some(5), 6, None)], (0, 1)),
    ] {
        let spans = [&after[..], &before].concat();
        assert_eq!((overlaps(&spans).len(), bad_epochs(&spans).len()), expected, "{after:?}");
    }
}

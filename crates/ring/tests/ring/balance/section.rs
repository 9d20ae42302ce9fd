//! `rebalance` in the ring document.

use ringward_ring::{Document, FullDocument, LoadMeasure, evolve_full};

use super::world::{World, rebalance};
use crate::support::{members, second};

fn draft(settings: &str, sections: &str) -> Result<FullDocument, String> {
    let text = format!("members: [{{name: a, address: 'a:80'}}]\nsettings: {{{settings}}}\n{sections}");
    FullDocument::parse_draft(&text).map(|parsed| parsed.document).map_err(|error| error.to_string())
}

#[test]
fn an_empty_section_has_the_defaults() {
    let section = draft("algorithm: slots", "rebalance: {}").unwrap().rebalance.unwrap();
    assert_eq!((section.by(), section.every_seconds()), (LoadMeasure::Requests, 30));
    assert_eq!((section.tolerance_percent(), section.budget(16_384), section.budget(10)), (5, 163, 1));
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    for (settings, section, cause) in [
        ("", "", "line 3: rebalance: ring has no slots that can be moved; set algorithm: slots"),
        ("algorithm: maglev", "", "maglev has no slots"),
        ("algorithm: slots, tableSize: 65537", "", "set tableSize to 65536 or less"),
        ("algorithm: slots, trial: {percent: 1, hash: md5}", "", "set trial.percent to 0"),
        ("algorithm: slots", "everySeconds: 0", "rebalance.everySeconds: must be from 1 to 86400, not 0"),
        ("algorithm: slots", "tolerancePercent: 0", "rebalance.tolerancePercent: must be from 1 to 100"),
        ("algorithm: slots", "maxMovePercent: 101", "rebalance.maxMovePercent: must be from 1 to 100"),
        ("algorithm: slots", "by: cpu", "expected one of `requests`, `time`, `cost`"),
    ] {
        let error = draft(settings, &format!("rebalance: {{{section}}}")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn it_goes_with_the_other_settings() {
    draft("algorithm: slots, onUnavailable: wait", "rebalance: {}\nexclusive: {}").unwrap();
    let settings = "algorithm: slots, pins: {k: a}, replicas: 2, maxLoadPercent: 150, trial: {hash: md5}";
    draft(settings, "rebalance: {by: cost}").unwrap();
}

#[test]
fn turning_it_on_makes_a_generation_and_moves_nothing() {
    let on = World::with(360, "by: time", members(7)).wanted;
    let last = evolve_full(on.clone().with_rebalance(None), None, second(0), &|_| false).unwrap();
    let next = evolve_full(on, Some(&last), second(1), &|_| false).unwrap();
    assert_eq!((next.document.generation, next.document.digest()), (2, last.document.digest()));

    let parsed = FullDocument::parse(&next.to_json()).unwrap();
    assert_eq!((parsed.document.rebalance, parsed.warnings), (rebalance("by: time"), vec![]));
    let by_old_router = Document::parse(&next.to_json()).unwrap();
    assert_eq!(by_old_router.document, next.document);
    assert!(by_old_router.warnings[0].contains("unknown field `rebalance`"));
}

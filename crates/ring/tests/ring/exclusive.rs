//! The `exclusive` and `handover` sections: reading, checking and publishing them.

use ringward_ring::{Document, Exclusive, FullDocument, FullParsed, Ring, SlotSet, evolve_full};

use crate::support::*;

const SETTINGS: &str = "algorithm: slots, onUnavailable: wait";
const SINCE: &str = "since: '2027-01-15T08:00:00Z'";

const EVERY_FIELD: &str = "generation: 7
settings: {algorithm: slots, tableSize: 8, onUnavailable: reject}
members:
  - {name: a, address: '10.0.0.1:80', slots: 0-3}
  - {name: b, address: '10.0.0.2:80', slots: 4-7}
exclusive: {releasePath: /ring/release, releaseSeconds: 20, takeoverSeconds: 30}
handover:
  holders: {a: uid-a, b: uid-b}
  marks:
    - {pod: a, uid: uid-a, generation: 6, since: '2027-01-15T08:00:00Z', slots: 4-5}
    - {pod: c, uid: uid-c, generation: 7, since: '2027-01-15T08:00:01Z', slots: '0,6', terminating: true}
";

fn read(settings: &str, sections: &str) -> Result<FullParsed, String> {
    FullDocument::parse(&format!("generation: 7\nmembers: []\nsettings: {{{settings}}}\n{sections}"))
        .map_err(|error| error.to_string())
}

fn every_field() -> FullDocument {
    let parsed = FullDocument::parse(EVERY_FIELD).unwrap();
    assert_eq!(parsed.warnings, [""; 0]);
    parsed.document
}

#[test]
fn a_ring_reads_back_whole() {
    let ring = every_field();
    assert_eq!(ring.handover.holders["b"], "uid-b");
    assert_eq!(ring.handover.marks.iter().map(|mark| mark.terminating).collect::<Vec<_>>(), [false, true]);
    assert_eq!(FullDocument::parse(&ring.to_json()).unwrap(), ring.into());
}

#[test]
fn an_empty_section_turns_it_on_and_is_written() {
    let ring = read(SETTINGS, "exclusive: {}").unwrap().document;
    assert_eq!(ring.exclusive.as_ref().map(Exclusive::release_seconds), Some(10));
    assert_eq!(FullDocument::parse(&ring.to_json()).unwrap().document, ring);
    assert_eq!(read(SETTINGS, "").unwrap().document.exclusive, None);
}

#[test]
fn an_older_reader_ignores_both_sections_and_finds_the_same_owners() {
    let ring = every_field();
    let older = Document::parse(&ring.to_json()).unwrap();
    assert_eq!(older.document, ring.document);
    assert_eq!(older.warnings.len(), 2);
    for (warning, field) in older.warnings.iter().zip(["exclusive", "handover"]) {
        assert!(warning.ends_with(&format!("unknown field `{field}` is ignored")), "{warning}");
    }
    let (older, newer) =
        (Ring::new(older.document).unwrap(), Ring::build_full(ring, None, second(0)).unwrap());
    assert!(keys(100).all(|key| owner(&older, &key) == owner(&newer, &key)));
}

#[test]
fn a_change_of_either_section_makes_one_new_generation_and_moves_no_key() {
    let next = |wanted, last| evolve_full(wanted, Some(last), second(0), &|_| false).unwrap();
    let written = every_field();
    let first = next(written.clone(), &written);
    assert_eq!(next(first.clone(), &first), first);
    let mut unmarked = first.clone();
    unmarked.handover.marks.clear();
    for wanted in [unmarked, first.clone().with_exclusive(Some(Exclusive::default()))] {
        let Document { generation, members, .. } = next(wanted, &first).document;
        assert_eq!((generation, &members), (first.document.generation + 1, &first.document.members));
    }
}

#[test]
fn whatever_gives_a_key_to_two_members_is_refused_with_a_fix() {
    let with = |field: &str| format!("{SETTINGS}, {field}");
    let plain = || SETTINGS.to_owned();
    for (settings, routing, expected) in [
        ("onUnavailable: wait".into(), "", "set algorithm: slots"),
        ("onUnavailable: wait, algorithm: maglev".into(), "", "set algorithm: slots"),
        ("onUnavailable: wait, algorithm: ketama".into(), "", "set algorithm: slots"),
        ("algorithm: slots".into(), "", "set onUnavailable: wait or reject"),
        ("algorithm: slots, onUnavailable: failover".into(), "", "set onUnavailable: wait or reject"),
        ("algorithm: slots, maxLoadPercent: 150".into(), "", "remove maxLoadPercent"),
        (with("pins: {user-1: a}"), "", "remove pins"),
        (with("trial: {percent: 0}"), "", "remove trial"),
        (with("replicas: 2"), "", "remove replicas"),
        (plain(), "onMissingKey: any", "remove routing.onMissingKey"),
        (plain(), "sessions: {cookie: sid}", "remove routing.sessions"),
        (plain(), "sessions: {header: Sid}", "remove routing.sessions"),
        (plain(), "allowMemberHeader: true", "remove routing.allowMemberHeader"),
        (plain(), "keys: [{header: a}, {request: clientIp}]", "a key source other than clientIp"),
        (plain(), "keys: [{join: [{header: a}, {request: clientIp}]}]", "a key source other than clientIp"),
    ] {
        let routing = format!("routing: {{{routing}}}");
        read(&settings, &routing).unwrap();
        let error = read(&settings, &format!("exclusive: {{}}\n{routing}")).unwrap_err();
        assert!(error.starts_with("line 4: exclusive: ") && error.ends_with(expected), "{error}");
    }
    let error = read(&with("maxLoadPercent: 150"), "exclusive: {}").unwrap_err();
    assert!(error.contains("maxLoadPercent: it sends a key to several members"), "{error}");
}

#[test]
fn the_harmless_values_of_those_fields_are_accepted() {
    let routing = "routing: {onMissingKey: reject, allowMemberHeader: false, keys: [{request: path}]}";
    let parsed =
        read(&format!("{SETTINGS}, replicas: 1, pins: {{}}"), &format!("exclusive: {{}}\n{routing}"));
    assert!(parsed.unwrap().document.exclusive.is_some());
}

#[test]
fn a_refused_ring_is_neither_planned_nor_loaded() {
    let ring = publish("algorithm: slots", members(2)).full_document().clone();
    let ring = ring.with_exclusive(Some(Exclusive::default()));
    let planned = evolve_full(ring.clone(), None, second(0), &|_| false).map(drop);
    for outcome in [planned, Ring::build_full(ring, None, second(0)).map(drop)] {
        assert!(outcome.unwrap_err().to_string().starts_with("exclusive: failover"));
    }
}

#[test]
fn a_wrong_field_is_refused_with_its_line() {
    for (section, expected) in [
        ("true", "expected a map such as {releasePath: /ring/release}"),
        ("{releaseSeconds: 0}", "exclusive.releaseSeconds: must be from 1 to 3600, not 0"),
        ("{releaseSeconds: 3601}", "exclusive.releaseSeconds: must be from 1 to 3600"),
        ("{releaseSeconds: 10s}", "exclusive.releaseSeconds: "),
        ("{takeoverSeconds: 2}", "exclusive.takeoverSeconds: must be from 3 to 86400, not 2"),
        ("{takeoverSeconds: 86401}", "exclusive.takeoverSeconds: must be from 3 to 86400"),
    ] {
        let error = read(SETTINGS, &format!("exclusive: {section}")).unwrap_err();
        assert!(error.starts_with("line 4: ") && error.contains(expected), "{section}: {error}");
    }
}

#[test]
fn a_release_path_has_only_one_spelling() {
    let read = |path: &str| read(SETTINGS, &format!("exclusive: {{releasePath: \"{path}\"}}"));
    let longest = format!("/{}", "a".repeat(255));
    for path in ["/r", "/ring/release/", "/.well-known/re_lease~1", &longest] {
        assert_eq!(read(path).unwrap().document.exclusive.unwrap().release_path.unwrap(), path);
    }
    let too_long = format!("{longest}a");
    for path in
        ["", "/", "r", "//r", "/a/../r", "/./r", "/r?a", "/r;a", "/%72", "/é", "/r\\r\\nA: b", &too_long]
    {
        let error = read(path).unwrap_err();
        assert!(error.contains("exclusive.releasePath: ") && error.contains("not a plain path"), "{error}");
    }
}

#[test]
fn a_bad_mark_is_refused_rather_than_dropped() {
    for (mark, expected) in [
        (format!("pod: a, generation: 7, {SINCE}"), "missing field `uid`"),
        (format!("pod: a, uid: u, {SINCE}"), "missing field `generation`"),
        ("pod: a, uid: u, generation: 7, since: today".into(), "handover.marks[0].since: "),
        (format!("pod: a, uid: u, generation: -1, {SINCE}"), "handover.marks[0].generation: "),
        (format!("pod: a, uid: u, generation: 0, {SINCE}"), "marks[0].generation: must be from 1 to 7"),
        (format!("pod: a, uid: u, generation: 8, {SINCE}"), "marks[0].generation: must be from 1 to 7"),
        (format!("pod: a, uid: u, generation: 7, {SINCE}, slots: 5-3"), "is not a slot or a range"),
        (format!("pod: a, uid: u, generation: 7, {SINCE}, slots: 0-4294967295"), "is not a slot or a range"),
    ] {
        let error =
            read(SETTINGS, &format!("exclusive: {{}}\nhandover: {{marks: [{{{mark}}}]}}")).unwrap_err();
        assert!(error.starts_with("line 5: ") && error.contains(expected), "{mark}: {error}");
    }
}

#[test]
fn a_misspelt_field_is_pointed_out() {
    let warnings = read(SETTINGS, "exclusive: {releasepath: /r}").unwrap().warnings;
    assert!(warnings.iter().any(|it| it.contains("unknown field `exclusive.releasepath`")), "{warnings:?}");
}

#[test]
fn a_mark_with_no_slots_covers_them_all() {
    let mut handover = every_field().handover;
    assert_eq!(handover.marked(), Some("0,4-6".parse().unwrap()));
    handover.marks[1].slots = None;
    assert_eq!(handover.marked(), None);
    handover.marks.clear();
    assert_eq!(handover.marked(), Some(SlotSet::default()));
}

#[test]
fn the_difference_of_two_sets_of_slots_is_right_for_every_small_pair() {
    let set = |bits: u32| -> SlotSet {
        (0..7)
            .filter(|slot| bits >> slot & 1 == 1)
            .map(|slot| slot.to_string() + ",")
            .collect::<String>()
            .parse()
            .unwrap()
    };
    for (first, second) in (0..128).flat_map(|first| (0..128).map(move |second| (first, second))) {
        assert_eq!(set(first).without(&set(second)), set(first & !second));
    }
}

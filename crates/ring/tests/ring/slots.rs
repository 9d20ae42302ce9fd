//! The stored slot table.

use ringward_ring::{Document, ErrorKind, Member, Ring, SlotSet, diff, evolve};

use crate::support::*;

const SLOTS: &str = "algorithm: slots";

fn slots_of(ring: &Ring, name: &str) -> String {
    ring.document().member(name).unwrap().slots.to_string()
}

#[test]
fn going_from_two_members_to_three_moves_120_of_360_slots() {
    let fields = "algorithm: slots, tableSize: 360";
    let two = publish(fields, members(2));
    let three = change(&two, 1, fields, members(3));
    assert_near(diff(&two, &three).moved * 360.0, 120.0, 1e-9);
    assert_eq!(
        ["cache-0", "cache-1", "cache-2"].map(|name| slots_of(&three, name)),
        ["0-119", "180-299", "120-179,300-359"]
    );
}

#[test]
fn equal_members_never_trade_slots_among_themselves() {
    let fields = "algorithm: slots, tableSize: 101";
    let mut ring = publish(fields, members(1));
    for count in (2..120).chain((1..119).rev()) {
        let next =
            change(&ring, count as i64 * 1000, &format!("{fields}, handoffSeconds: 0"), members(count));
        let changed = member(count.max(ring.members().len()) - 1).name;
        assert!(diff(&ring, &next).flows.iter().all(|flow| [flow.from, flow.to].contains(&Some(&changed))));
        ring = next;
    }
}

#[test]
fn a_replacement_takes_exactly_the_slots_of_the_member_that_it_replaces() {
    let before = publish(SLOTS, weighted(&[1, 3, 1, 1, 1, 2, 1]));
    let mut members = weighted(&[1, 3, 1, 1, 1, 2, 1]);
    members[1].name = "z-heavy".into();
    members[4].name = "a-light".into();
    let after = change(&before, 1, SLOTS, members);
    assert_eq!(slots_of(&after, "z-heavy"), slots_of(&before, "cache-1"));
    assert_eq!(slots_of(&after, "a-light"), slots_of(&before, "cache-4"));
    assert_eq!(diff(&before, &after).flows.len(), 2);
}

#[test]
fn a_member_that_returns_gets_its_slots_back_and_no_more_move() {
    let without = |count, absent| (0..count).filter(|number| *number != absent).map(member).collect();
    for fields in [SLOTS, "algorithm: slots, handoffSeconds: 0"] {
        for (count, absent) in [(3, 0), (3, 1), (3, 2), (10, 0), (10, 4)] {
            let before = publish(fields, members(count));
            let away = change(&before, 1, fields, without(count, absent));
            let back = change(&away, 10_000, fields, members(count));
            // Rounding may leave a slot with each of the others.
            assert!(diff(&before, &back).moved * 16_384.0 <= count as f64, "{absent} of {count}");
            assert_near(diff(&away, &back).moved * 16_384.0, (16_384 / count) as f64, 1e-6);
        }
    }
}

#[test]
fn a_members_slots_are_remembered_across_other_changes() {
    let fields = "algorithm: slots, tableSize: 360";
    let before = publish(fields, members(4));
    let mut ring = change(&before, 1, fields, [1, 2, 3].map(member).into());
    ring = change(&ring, 2, fields, [1, 2, 9].map(member).into());
    ring = change(&ring, 3, fields, [0, 1, 2, 9].map(member).into());
    assert_eq!(slots_of(&ring, "cache-0"), slots_of(&before, "cache-0"));
}

#[test]
fn a_rolling_update_moves_each_key_once() {
    let mut ring = publish(SLOTS, members(10));
    let mut moves = 0.0;
    for step in 1..=10 {
        let next = change(&ring, 1, SLOTS, (step..step + 10).map(member).collect());
        moves += diff(&ring, &next).moved;
        ring = next;
    }
    assert_near(moves, 1.0, 1e-9);
}

#[test]
fn a_first_table_starts_from_the_layout_before_it() {
    let ring = publish("", members(10));
    let slots = change(&ring, 1, SLOTS, members(10));
    assert!(diff(&ring, &slots).moved < 0.08, "{}", diff(&ring, &slots).moved);
    assert!(diff(&ring, &publish(SLOTS, members(10))).moved > 0.8);

    let doubled = change(&slots, 2, "algorithm: slots, tableSize: 32768", members(10));
    assert!(diff(&slots, &doubled).moved < 0.001);
}

#[test]
fn a_draft_keeps_the_slots_that_it_brings() {
    let text = "settings: {algorithm: slots, tableSize: 9}
members:
  - {name: a, address: 'a:1', slots: '4-8'}
  - {name: b, address: 'b:1', slots: '0-3,20'}
  - {name: c, address: 'c:1'}";
    let ring =
        Ring::new(evolve(Document::parse_draft(text).unwrap().document, None, second(0)).unwrap()).unwrap();
    assert_eq!(["a", "b", "c"].map(|name| slots_of(&ring, name)), ["4-6", "0-2", "3,7-8"]);
}

#[test]
fn a_table_that_is_absent_or_not_whole_is_refused_with_the_cure() {
    for (a, b, kind, cause) in [
        ("", "", ErrorKind::MissingTable, "needs a table"),
        ("0-3", "5-7", ErrorKind::Invalid, "slot 4 has no owner"),
        ("0-3", "4-6", ErrorKind::Invalid, "slot 7 has no owner"),
        ("0-4", "4-7", ErrorKind::Invalid, "slot 4 has two owners"),
        ("0-3", "4-8", ErrorKind::Invalid, "slot 8 is outside a table of 8"),
    ] {
        let with = |number, slots: &str| Member { slots: slots.parse().unwrap(), ..member(number) };
        let document =
            Document::new("", settings("algorithm: slots, tableSize: 8"), vec![with(0, a), with(1, b)]);
        let error = Ring::new(document).unwrap_err();
        assert_eq!(error.kind(), kind);
        assert!(error.to_string().contains(cause) && error.to_string().contains("ringward plan"), "{error}");
    }
}

#[test]
fn slot_sets_read_in_any_order_and_print_in_one() {
    assert_eq!("9, 3-5,0,4-6,7".parse::<SlotSet>().unwrap().to_string(), "0,3-7,9");
    for wrong in ["5-3", "a", "1,,2", "-1", "0-4294967295"] {
        assert!(wrong.parse::<SlotSet>().is_err(), "{wrong}");
    }
}

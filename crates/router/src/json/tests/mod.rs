//! Examples, and generated texts compared with serde_json.

mod checks;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use self::checks::{check, scan_in_pieces};
use super::{Query, Scan, Scanner};

fn found(value: &str) -> Scan {
    Scan::Found(value.into())
}

#[test]
fn a_string_is_decoded_and_any_other_value_is_as_sent() {
    for (pointer, text, expected) in [
        ("/k", r#"{"a": {"k": "inner"}, "k": "caf\u00e9\n\ud83d\ude00"}"#, found("café\n😀")),
        ("/k", r#"{"\u006b": 1.50e3}"#, found("1.50e3")),
        ("/k", r#"{"k": [1, {"a": null}] }"#, found(r#"[1, {"a": null}]"#)),
        ("/k", r#"{"k": false}"#, found("false")),
        ("/k", r#"{"k": "first", "k": "second"}"#, found("first")),
        ("/k", "\u{feff}{\r\n\t\"k\" : \"\"}", found("")),
        ("/a~1b/~0/1", r#"{"a/b": {"~": [[0, 1], "x"]}}"#, found("x")),
        ("/0", r#"{"0": "name"}"#, found("name")),
        ("", "42", found("42")),
        ("/k", r#"{"k": "the rest is not read" ] nonsense"#, found("the rest is not read")),
        ("/k", r#"{"k": null}"#, Scan::Absent),
        ("/01", "[0, 1]", Scan::Absent),
        ("/k/a", r#"{"k": "text"}"#, Scan::Absent),
        ("/k", r#"{"k": 12"#, Scan::Absent),
        ("/k", r#"{"k": "cut"#, Scan::Absent),
        ("/k", r#"{"a": 01, "k": 1}"#, Scan::Absent),
        ("/k", r#"{"a": [1}, "k": 1}"#, Scan::Absent),
        ("/k", r#"{"a": {"b": 1], "k": 1}"#, Scan::Absent),
        ("/k", r#"{"a": [1,], "k": 1}"#, Scan::Absent),
        ("/k", "k=1", Scan::Absent),
        ("/k", "", Scan::Absent),
    ] {
        assert_eq!(
            scan_in_pieces(&Query::new(pointer, usize::MAX), text.as_bytes(), &[1]),
            expected,
            "{text}"
        );
    }
}

#[test]
fn it_answers_as_soon_as_the_text_so_far_decides() {
    for (pointer, text, expected) in [
        ("/k", r#"{"k": "ab""#, found("ab")),
        ("/k", r#"{"k": "a\nbc"#, found("a\nbc")),
        ("/k", r#"{"k": [{"t"#, found(r#"[{"t"#)),
        ("/a/0/k", r#"{"a": [{"other": 1}"#, Scan::Absent),
        ("/k", "<", Scan::Absent),
    ] {
        let scan = |text: &str| Scanner::default().scan(&Query::new(pointer, 4), text.as_bytes(), false);
        assert_eq!((scan(&text[..text.len() - 1]), scan(text)), (Scan::Incomplete, expected), "{text}");
    }
}

#[test]
fn deep_nesting_takes_a_bit_for_each_level() {
    let (open, close) = (r#"[{"a":["#.repeat(100_000), "]}]".repeat(100_000));
    let (text, mut scanner) = (format!(r#"{{"deep": {open}{close}, "k": "v"}}"#), Scanner::default());
    assert_eq!(scanner.scan(&Query::new("/k", usize::MAX), text.as_bytes(), true), found("v"));
    assert!(scanner.memory() < 2 * 300_000 / 8);
}

fn string() -> impl Strategy<Value = String> {
    let pieces = [
        "a",
        "b",
        "0",
        "é",
        "a long plain run",
        r"\u0061",
        r"\n",
        r#"\""#,
        r"\\",
        r"\/",
        r"\ud83d",
        r"\ude00",
    ];
    prop::collection::vec(select(pieces.to_vec()), 0..4).prop_map(|pieces| format!("\"{}\"", pieces.concat()))
}

fn value() -> impl Strategy<Value = String> {
    let scalars =
        select(vec!["null", "true", "false", "0", "-12", "0.5", "1E+9", "3e2"]).prop_map(String::from);
    prop_oneof![string(), scalars].prop_recursive(4, 40, 4, |value| {
        let name = prop_oneof![3 => select(vec![r#""a""#, r#""b""#, r#""0""#]).prop_map(String::from), 1 => string()];
        let member = (name, value.clone()).prop_map(|(name, value)| format!("{name} :{value}"));
        prop_oneof![
            prop::collection::vec(value, 0..4).prop_map(|items| format!("[{}]", items.join(", "))),
            prop::collection::vec(member, 0..4).prop_map(|members| format!("{{\n{}}}", members.join(","))),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn it_agrees_with_serde_json_however_the_text_is_split_or_damaged(
        text in value(),
        pointer in "(/[ab01]){0,2}",
        max_bytes in prop_oneof![Just(usize::MAX), 1..12usize],
        sizes in prop::collection::vec(1..12u8, 1..4),
        (place, byte) in (any::<Index>(), select(b"{}[]\",:\\ \n0-.eux".to_vec())),
    ) {
        let mut text = text.into_bytes();
        check(&pointer, max_bytes, &text, &sizes);
        let place = place.index(text.len());
        check(&pointer, max_bytes, &text[..place], &sizes);
        text[place] = byte;
        check(&pointer, max_bytes, &text, &sizes);
    }
}

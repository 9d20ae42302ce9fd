//! Ring files as people save them, and as they get them wrong.

use std::fs;

use ringward_ring::{Document, Error, ErrorKind, Parsed, yaml};

use crate::support::*;

const CLEAN: &str = "name: caché
settings:
  virtualNodes: 8
members:
  - name: a
    address: 10.0.0.1:80
  - name: b
    address: 10.0.0.2:80
";

fn read(bytes: impl AsRef<[u8]>) -> Result<Parsed, Error> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ring.yaml");
    fs::write(&path, bytes).unwrap();
    Document::read(&path)
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, message: &str) {
    let error = read(bytes).unwrap_err().to_string();
    assert!(error.contains(&format!("ring.yaml: {message}")), "{error}");
}

fn config_map(json: &str) -> String {
    let block: String = json.lines().map(|line| format!("    {line}\n")).collect();
    format!("apiVersion: v1\ndata:\n  ring.json: |\n{block}kind: ConfigMap\nmetadata:\n  name: cache-ring\n")
}

#[test]
fn every_way_of_saving_reads_like_the_clean_file() {
    let clean = read(CLEAN).unwrap();
    let json = clean.document.to_json();
    let as_json_config_map =
        serde_json::json!({"kind": "ConfigMap", "data": {"ring.json": json}}).to_string();
    for text in [CLEAN.to_owned(), format!("---\n{CLEAN}"), config_map(&json), as_json_config_map, json] {
        for text in [text.replace('\n', "\r\n"), format!("\n\n{text}\n\n"), format!("\u{feff}{text}"), text] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
            for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(read(bytes).as_ref(), Ok(&clean), "{text}");
            }
        }
    }
}

#[test]
fn names_and_keys_that_look_like_other_things_keep_their_text() {
    for name in
        ["007", "1e3", "1.10", "0x1F", "true", "no", "null", "2024-01-01", "123456789012345678901234567890"]
    {
        let text =
            format!("settings: {{pins: {{{name}: {name}}}}}\nmembers: [{{name: {name}, address: 'a:1'}}]");
        let ring = parse(&text);
        assert_eq!(ring.members()[0].name, name);
        assert!(ring.is_pinned(name.as_bytes()));
        assert_eq!(parse(&yaml::to_string(ring.document()).unwrap()).document(), ring.document());
    }
    assert_eq!(parse(r#"{"members": [{"name": 1.10, "address": "a:1"},]}"#).members()[0].name, "1.10");
}

#[test]
fn a_slip_gets_its_file_line_and_cause() {
    for (old, new, message) in [
        ("name: b", "name: a", "line 7: members[1].name: duplicate name \"a\""),
        ("10.0.0.2:80", "10.0.0.2", "line 8: members[1].address: \"10.0.0.2\" is not HOST:PORT"),
        ("    address: 10.0.0.2:80\n", "", "line 7: members[1]: missing field `address`"),
        ("name: b", "name: b\n    weight: 101", "line 8: members[1].weight: must be from 0 to 100, not 101"),
        ("name: b", "name: b\n    weight: 1.5", "line 8: members[1].weight: invalid type"),
        ("name: b", "name: \"b\\n\"", "line 7: members[1].name: \"b\\n\" has a control character"),
        ("virtualNodes: 8", "virtualNodes: 0", "line 3: settings.virtualNodes: must be from 1"),
        (
            "virtualNodes: 8",
            "algorithm: jump",
            "line 3: settings.algorithm: unknown variant `jump`, expected one of",
        ),
        (
            "virtualNodes: 8",
            "pins:\n    k: a\n    k: b",
            "line 4: settings.pins: the key \"k\" is pinned twice",
        ),
        ("    address: 10.0.0.1", "\taddress: 10.0.0.1", "line 6: found a tab character"),
        ("name: caché", "format: 2", "line 1: format: this release reads format 1, not format 2"),
    ] {
        assert_refused(CLEAN.replace(old, new), message);
    }
    let json = publish("", members(2)).document().to_json();
    let heavy = json.replace("2:8080\",\"weight\":1", "2:8080\",\"weight\":101");
    assert_refused(&heavy, "line 9: members[1].weight");
    assert_refused(
        heavy.replace("101", "-1"),
        "line 9: members[1].weight: invalid type: integer `-1`, expected a whole",
    );
    assert_refused(json.replace("\"cache-1\"", "null"), "line 9: invalid type: null, expected a string");
    assert_refused(config_map(&heavy), "line 12: members[1].weight");
    assert_refused(b"members:\n  - name: caf\xe9", "line 2: the text is not valid UTF-8");
}

#[test]
fn slips_that_are_hard_to_see_are_named() {
    for (text, cause) in [
        (CLEAN.replace("  virtualNodes", "\tvirtualNodes"), "not tabs"),
        (format!("```yaml\n{CLEAN}```"), "Markdown fence"),
        (CLEAN.replace("name: b", "name:\u{a0}b"), "no-break space"),
    ] {
        let error = read(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_later_format_is_refused_as_such_whatever_its_shape() {
    let later = r#"{"members": {"a": 1}, "format": 2}"#;
    assert_eq!(read(later).unwrap_err().kind(), ErrorKind::UnknownFormat);
    assert_eq!(read(config_map(later)).unwrap_err().kind(), ErrorKind::UnknownFormat);
}

#[test]
fn what_is_not_a_ring_is_told_so() {
    assert_refused(" \n", "the ring is empty text");
    assert_refused("kind: HashRing\nspec: {}", "this is a HashRing, not a ring");
    assert_refused("kind: ConfigMap\ndata: {other: x}", "the ConfigMap has no key ring.json");
    assert!(read("members:\n").unwrap_err().to_string().contains("write `members: []`"));
    assert!(read("word ".repeat(10_000)).unwrap_err().to_string().len() < 600);
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(Document::read(&folder.path().join("absent")).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_published_document_cut_short_is_never_taken_for_a_ring() {
    let json = change(&publish("", members(2)), 1, "", members(3)).document().to_json();
    assert!((0..json.trim_end().len()).all(|length| Document::parse(&json[..length]).is_err()));
}

#[test]
fn a_damaged_document_is_refused_or_works() {
    let fields =
        "algorithm: slots, tableSize: 12, replicas: 2, trial: {percent: 50, algorithm: maglev, tableSize: 7}";
    let json = change(&publish("virtualNodes: 2", members(2)), 1, fields, members(3)).document().to_json();
    let mut accepted = 0;
    for (position, _) in json.match_indices(|c: char| c.is_ascii_digit()) {
        for digits in ["0", "1", "7", "4294967295", ""] {
            let damaged = format!("{}{digits}{}", &json[..position], &json[position + 1..]);
            if Document::parse(&damaged).is_ok() {
                let ring = parse(&damaged);
                assert_eq!(candidates(&ring, "key").len(), 3);
                assert!(ring.previous_owners(b"key", second(2)).count() <= 1);
                accepted += 1;
            }
        }
    }
    assert!(accepted > 100);
}

#[test]
fn what_is_ignored_is_warned_of_once() {
    let text =
        CLEAN.replace("virtualNodes", "virtualnodes").replace("    address", "    wieght: 2\n    address");
    assert_eq!(
        Document::parse(&text).unwrap().warnings,
        [
            "line 3: unknown field `settings.virtualnodes` is ignored",
            "line 6: unknown field `members[0].wieght` is ignored"
        ]
    );
    let warnings = |text: &str| Document::parse(text).unwrap().warnings;
    assert_eq!(
        warnings("settings: {algorithm: ketama, virtualNodes: 9}\nmembers: []"),
        ["line 1: `settings.virtualNodes` is ignored by the ketama algorithm"]
    );
    assert_eq!(
        warnings("settings: {hashSpace: 256}\nmembers: [{name: a, address: 'a:1', tokens: [300]}]"),
        ["line 2: token 300 is outside the range of 256 positions, and counts as 44"]
    );
}

#[test]
fn a_likely_slip_is_warned_of_on_its_line() {
    let by_address = CLEAN.replace("virtualNodes: 8", "identity: address");
    for (text, warning) in [
        (
            format!("algorithm: slots\n{CLEAN}"),
            "line 1: unknown field `algorithm` is ignored; it belongs under `settings`",
        ),
        (CLEAN.replace("settings", "setings"), "line 2: unknown field `setings` is ignored"),
        (config_map("{\n\"extra\": 1,\n\"members\": []}"), "line 5: unknown field `extra` is ignored"),
        (by_address.replace("0.2:80", "0.1:80"), "line 8: \"a\" and \"b\" have the same address"),
        (CLEAN.replace("name: b", "name: 'b '"), "line 7: the spaces or curly quotes in the name \"b \""),
        (CLEAN.replace("name: b", "name: b\u{a0}"), "line 7: the spaces or curly quotes"),
        (CLEAN.replace("name: b", "name: “b”"), "line 7: the spaces or curly quotes"),
        (
            CLEAN.replace("virtualNodes: 8", "algorithm: slots\n  tableSize: 1"),
            "line 4: a table of 1 slots leaves some of the 2",
        ),
    ] {
        let warnings = Document::parse_draft(&text).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].starts_with(warning), "{warnings:?}");
    }
    assert_eq!(Document::parse(&CLEAN.replace("0.2:80", "0.1:80")).unwrap().warnings, [""; 0]);
}

#[test]
fn a_merge_key_is_refused_rather_than_dropped() {
    let text = "heavy: &heavy {weight: 5}\nmembers:\n  - name: a\n    address: 'a:1'\n    <<: *heavy\n";
    assert_refused(text, "line 5: members[0].<<: YAML merge keys are not read");
}

#[test]
fn a_closing_separator_is_harmless_and_a_second_document_is_not() {
    assert_eq!(read(format!("{CLEAN}---\r\n# end\n\n")), read(CLEAN));
    assert_refused(format!("{CLEAN}---\n{CLEAN}"), "there are several YAML documents");
}

#[test]
fn a_list_of_config_maps_reads_as_its_only_ring() {
    let clean = read(CLEAN).unwrap();
    let ring = config_map(&clean.document.to_json());
    let list = |items: &[&str]| {
        let items: String =
            items.iter().map(|item| format!("- {}\n", item.trim_end().replace('\n', "\n  "))).collect();
        format!("apiVersion: v1\nitems:\n{items}kind: List\n")
    };
    let other = "kind: ConfigMap\ndata: {ca.crt: text}";
    assert_eq!(read(list(&[other, &ring])), Ok(clean));
    assert_refused(list(&[&ring, &ring]), "this is a List with 2 rings");
    assert_refused(list(&[other]), "this is a List with 0 rings");
}

#[test]
fn errors_show_what_would_be_right() {
    let error = |old, new| read(CLEAN.replace(old, new)).unwrap_err().to_string();
    assert!(error("name: b", "name: b\n    weight: 0.5").ends_with("expected a whole number from 0 to 100"));
    let hint = error("10.0.0.2:80", "fd00::5");
    assert!(read(CLEAN.replace("10.0.0.2:80", hint.rsplit(' ').next().unwrap())).is_ok(), "{hint}");
}

#[test]
fn aliases_work_in_moderation() {
    let ring = parse("members: [{name: a, address: &shared 'a:1'}, {name: b, address: *shared}]");
    assert_eq!(ring.members()[1].address, "a:1");
}

#[test]
fn text_that_would_exhaust_the_reader_is_refused() {
    let levels =
        (1..12).map(|level| format!("l{level}: &l{level} [{}]\n", format!("*l{},", level - 1).repeat(9)));
    let nested_aliases = format!("l0: &l0 [x]\n{}members: []", levels.collect::<String>());
    let wide_aliases = format!(
        "text: &text {}\nmembers: [{}]",
        "x".repeat(100_000),
        "{name: a, address: 'a:1', zone: *text},".repeat(1000)
    );
    let oversize = format!("members: []\n#{}", " ".repeat(16 << 20));
    for text in [nested_aliases, wide_aliases, "[".repeat(1 << 20), oversize] {
        assert_eq!(read(&text).unwrap_err().kind(), ErrorKind::TooLarge, "{text:.40}");
    }
}

#[test]
fn a_stream_gives_each_document_or_the_first_error() {
    assert_eq!(yaml::from_stream::<Option<u32>>("1\n---\n---\n3").unwrap(), [Some(1), None, Some(3)]);
    assert_eq!(
        yaml::from_stream::<serde_json::Value>("a: '&*'\n---\nb: c: d\n").unwrap_err().line(),
        Some(3)
    );
}

#[test]
fn only_brackets_that_nest_count_towards_the_depth() {
    let many = "[{".repeat(600);
    for zone in [
        format!("'{many}'"),
        format!("\"\\\"{many}\""),
        format!("z{many}"),
        format!("z # {many}"),
        format!("|-\n      {many}"),
    ] {
        let text = format!("members:\n  - name: a\n    address: a:1\n    zone: {zone}\n");
        assert_eq!(parse(&text).members().len(), 1);
    }
    let hidden = format!("members: []\nother: {}", "[']', ".repeat(100_000));
    assert_eq!(read(&hidden).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn utf_16_decodes_the_same_wherever_its_reads_end() {
    use std::io::Read;

    let text = "a\u{1f600}\u{e9}\n";
    let bytes: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    for cut in 0..bytes.len() {
        let decoder = ringward_ring::text::Decoder::new(bytes[..cut].chain(&bytes[cut..])).unwrap();
        assert_eq!(std::io::read_to_string(decoder).unwrap(), text, "cut at {cut}");
    }
}

#[test]
fn a_file_of_too_many_values_is_refused_but_commas_in_a_string_are_none() {
    let many = "1,".repeat(ringward_ring::limits::MAX_FILE_VALUES);
    for start in ["{\"members\": [], \"other\": ", "{members: [], other: "] {
        let error = read(format!("{start}[{many}1]}}")).unwrap_err();
        assert!(error.to_string().contains("over 5000000 keys and values"), "{error}");
        assert!(read(format!("{start}\"\\\"{many}\"}}")).is_ok());
    }
}

//! Key lists and ring files as people save them.

use crate::shell::{Shell, ring};

const LOOKUP: &str = "ringward lookup --ring-file three.yaml";

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

fn as_people_save_it(clean: &str) -> Vec<(&'static str, Vec<u8>)> {
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    vec![
        ("CRLF", clean.replace('\n', "\r\n").into()),
        ("blank lines", format!("\n{}", clean.replace('\n', "\n\n  \n")).into()),
        ("no final newline", clean.trim_end().into()),
        ("UTF-16LE", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&windows, u16::to_be_bytes)),
        ("UTF-8 with a mark", windows.into()),
    ]
}

#[test]
fn key_lists_read_like_clean_ones() {
    let shell = Shell::new();
    let clean = "user-1\nmüller\n東京\n上\n🦀\n007\n# not a comment\n";
    let expected = shell.text(&format!("{LOOKUP} user-1 müller 東京 上 🦀 007 '# not a comment'"));
    let mut forms = as_people_save_it(clean);
    forms.push(("CR", clean.replace('\n', "\r").into()));
    forms.push(("UTF-16 with no mark", utf16(clean, u16::to_le_bytes)));
    for (form, bytes) in forms {
        shell.write("keys.txt", bytes);
        let outcome = shell.run(&format!("{LOOKUP} < keys.txt"));
        assert_eq!((outcome.text(), outcome.stderr), (expected.clone(), String::new()), "{form}");
    }
}

#[test]
fn ring_files_read_like_clean_ones() {
    let shell = Shell::new();
    let expected = shell.text("ringward show --ring-file three.yaml");
    for (form, bytes) in as_people_save_it(&ring("", 3)) {
        shell.write("ring.yaml", bytes);
        assert_eq!(shell.text("ringward show --ring-file ring.yaml"), expected, "{form}");
        assert_eq!(shell.text("ringward show --ring-file - < ring.yaml"), expected, "{form}");
    }
}

#[test]
fn a_saved_config_map_is_a_ring() {
    let shell = Shell::new();
    let block: String =
        shell.text("ringward plan three.yaml").lines().map(|line| format!("    {line}\n")).collect();
    shell.write("saved.yaml", format!("apiVersion: v1\ndata:\n  ring.json: |\n{block}kind: ConfigMap\n"));
    assert_eq!(shell.text("ringward diff three.yaml saved.yaml"), "No key moves.\n");
}

#[test]
fn names_that_look_like_numbers_keep_their_spelling() {
    let shell = Shell::new();
    for name in ["007", "1.10", "1e3", "0x1F", "true"] {
        shell.write("ring.yaml", format!("members: [{{name: {name}, address: 'a.invalid:1'}}]"));
        assert_eq!(shell.text("ringward lookup --ring-file ring.yaml k"), format!("k\t{name}\n"));
    }
}

#[test]
fn an_odd_key_is_used_as_it_is_with_one_warning() {
    let shell = Shell::new();
    let odd_keys: [(&[u8], &str); 5] = [
        (b"user-1 ", "white space"),
        (b"\"user-1\"", "quotation marks"),
        (b"user\t1", "a tab"),
        (b"\xef\xbb\xbfuser-1", "invisible"),
        (b"m\xfcller", "not UTF-8"),
    ];
    for (key, cause) in odd_keys {
        shell.write("keys.txt", [b"plain\r\n\r\n", key, b"\r\n", key].concat());
        let outcome = shell.run(&format!("{LOOKUP} < keys.txt"));
        let answer = outcome.stdout.split(|byte| *byte == b'\n').nth(1).unwrap();
        assert!(answer.starts_with(&[key, b"\tcache-"].concat()), "{}", answer.escape_ascii());
        assert!(outcome.stderr.contains("line 3") && outcome.stderr.contains(cause), "{}", outcome.stderr);
        assert_eq!(outcome.stderr.lines().count(), 1);
    }
    assert_eq!(shell.json(&format!("{LOOKUP} -o json < keys.txt"))[1]["keyHex"], "6dfc6c6c6572");
}

#[test]
fn a_broken_key_list_gets_its_file_line_and_cause() {
    let shell = Shell::new();
    let broken: [(Vec<u8>, &str); 4] = [
        (b"\xff\xfe\n\0\x00\xd8a\0".into(), "not valid UTF-16"),
        (b"\xff\xfe\n\0a".into(), "not valid UTF-16"),
        (b"\nPK\x03\x04\0\0".into(), "not text"),
        (format!("\n{}", "k".repeat(70_000)).into(), "longer than 64 KiB"),
    ];
    for (bytes, cause) in broken {
        shell.write("keys.txt", bytes);
        shell.refuses("ringward diff three.yaml four.yaml --keys keys.txt", 1, &["keys.txt, line 2", cause]);
    }
    shell.refuses("ringward diff three.yaml four.yaml --keys absent.txt", 1, &["cannot read absent.txt"]);
    shell.refuses(&format!("{LOOKUP} < /dev/zero"), 1, &["longer than 64 KiB"]);
}

#[test]
fn a_slip_in_a_ring_gets_its_file_line_and_cause() {
    let shell = Shell::new();
    shell.write("ring.yaml", ring("", 3).replace("cache-1,", "cache-1, weight: 200,"));
    shell.refuses("ringward show --ring-file ring.yaml", 1, &["ring.yaml", "line 5", "weight", "0 to 100"]);
    shell.refuses("ringward show --ring-file - < ring.yaml", 1, &["standard input", "line 5"]);
    shell.refuses("ringward show --ring-file - < /dev/zero", 1, &["16 MiB"]);

    shell.write("ring.yaml", ring("virtualnodes: 10", 3));
    let warned = shell.run("ringward show --ring-file ring.yaml");
    assert_eq!(warned.text(), shell.text("ringward show --ring-file three.yaml"));
    assert!(warned.stderr.starts_with("warning: ring.yaml") && warned.stderr.contains("virtualnodes"));
}

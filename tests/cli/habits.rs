//! What every command does alike.

use crate::shell::{BINARY, Shell, ring};

const ESCAPE: char = '\u{1b}';

fn commands(shell: &Shell) -> Vec<String> {
    let help = shell.text("ringward --help");
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names =
        listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let names: Vec<_> = names.filter(|name| *name != "help").map(str::to_owned).collect();
    assert!(names.len() >= 12, "{help}");
    names
}

#[test]
fn every_help_has_an_example_of_its_command() {
    let shell = Shell::new();
    for command in commands(&shell) {
        let help = shell.text(&format!("ringward {command} --help"));
        let examples = help.split_once("\nExample").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&format!("ringward {command}")), "{help}");
    }
}

#[test]
fn wrong_usage_is_2_and_a_failure_is_1() {
    let shell = Shell::new();
    for line in
        ["", "frobnicate", "show", "show --ring a --ring-file b", "diff three.yaml", "completions csh"]
    {
        shell.refuses(&format!("ringward {line}"), 2, &["--help"]);
    }
    shell.refuses("ringward show --ring-file absent.yaml", 1, &["error: absent.yaml"]);
    shell.refuses("ringward show --ring-file three.yaml > /dev/full", 1, &["No space left"]);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let shell = Shell::new();
    for line in [
        "yes user-1 | ringward lookup --ring-file three.yaml",
        "yes user-1 | ringward lookup --ring-file three.yaml -o json",
        "yes user-3 | ringward diff three.yaml four.yaml --keys -",
        "ringward diff three.yaml four.yaml --all",
        "ringward show --ring-file three.yaml",
        "ringward plan three.yaml",
        "ringward simulate --algorithms ketama --count 10 -o svg",
        "ringward completions bash",
        "ringward demo --once",
        "ringward crd",
        "ringward --help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = shell.command(line).stdout(writer).output().unwrap();
        assert_eq!(
            (output.status.code(), &*String::from_utf8_lossy(&output.stderr)),
            (Some(0), ""),
            "{line}"
        );
    }
}

#[test]
fn colour_is_for_terminals_that_want_it() {
    let shell = Shell::new();
    let show = "ringward show --ring-file three.yaml";
    assert!(shell.on_terminal(show).contains(ESCAPE));
    assert!(!shell.text(show).contains(ESCAPE));
    for plain in [format!("NO_COLOR=1 {show}"), format!("TERM=dumb {show}"), format!("{show} | cat")] {
        assert!(!shell.on_terminal(&plain).contains(ESCAPE), "{plain}");
    }
}

#[test]
fn control_characters_in_names_and_keys_never_reach_a_terminal() {
    let shell = Shell::new();
    let odd = ring(r#"pins: {"\e[2J": cache-0}, "\e[2J": 1"#, 3)
        .replace("name: cache\n", "name: \"\\e[2J\\u009b\"\n")
        .replace("name: cache-0,", r#"name: "a\u202eb", zone: "\e[2J","#);
    shell.write("ring.yaml", odd);
    shell.write("keys.txt", "\u{1b}[2J\u{9b}\n");
    shell.write("bad.yaml", ring(r#"hash: "\e[2J""#, 3));
    for line in [
        "show --ring-file ring.yaml",
        "show --ring-file ring.yaml -o json",
        "plan ring.yaml",
        "diff three.yaml ring.yaml --all",
        "lookup --ring-file ring.yaml < keys.txt",
        "lookup --ring-file ring.yaml -o json < keys.txt",
        "show --ring-file bad.yaml || true",
    ] {
        let shown = shell.on_terminal(&format!("NO_COLOR=1 ringward {line}"));
        assert!(
            shown.contains("[2J") && !shown.contains([ESCAPE, '\u{9b}', '\u{202e}']),
            "{line}: {shown:?}"
        );
    }
    assert_eq!(
        shell.json("ringward lookup --ring-file ring.yaml -o json < keys.txt")[0]["key"],
        "\u{1b}[2J\u{9b}"
    );
}

#[test]
fn bash_completes_commands_and_flags() {
    let shell = Shell::new();
    shell.write(
        "complete.bash",
        r#"source <(ringward completions bash)
COMP_WORDS=(ringward "$@") COMP_CWORD=$#
_ringward ringward "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
echo "${COMPREPLY[*]}""#,
    );
    assert_eq!(shell.text("bash complete.bash sim"), "simulate\n");
    assert_eq!(shell.text("bash complete.bash lookup --rep"), "--replicas\n");
    for other in ["zsh", "fish"] {
        assert!(shell.text(&format!("ringward completions {other}")).contains("ring-file"));
    }
}

#[test]
fn as_a_kubectl_plugin_it_calls_itself_kubectl_ringward() {
    let shell = Shell::new();
    std::os::unix::fs::symlink(BINARY, shell.path("kubectl-ringward")).unwrap();
    assert_eq!(shell.text("kubectl-ringward lookup --ring-file three.yaml user-1"), "user-1\tcache-1\n");
    let help = shell.text("kubectl-ringward show --help");
    assert!(
        help.contains("Usage: kubectl ringward show") && help.contains("\n  kubectl ringward show"),
        "{help}"
    );
}

#[test]
fn what_has_no_effect_is_pointed_out() {
    let shell = Shell::new();
    shell.write("ring.yaml", ring("pins: {big: cache-9, small: cache-0}", 3));
    for line in ["lookup --ring-file ring.yaml k", "show --ring-file ring.yaml", "plan ring.yaml"] {
        let warning = shell.run(&format!("ringward {line}")).stderr;
        assert!(
            warning.contains(r#""big" is pinned to "cache-9""#) && !warning.contains("small"),
            "{warning}"
        );
    }
    for line in ["show --ring-file three.yaml", "plan three.yaml", "diff three.yaml four.yaml"] {
        let outcome = shell.run(&format!("ringward {line} -n shop"));
        assert!(!outcome.text().is_empty() && outcome.stderr.contains("no effect without --ring"), "{line}");
    }
}

#[test]
fn an_error_in_the_middle_of_json_has_a_line_of_its_own_and_leaves_it_unfinished() {
    let shell = Shell::new();
    shell.write("keys.txt", "user-3\nbad\0\n");
    for line in ["lookup --ring-file three.yaml", "diff three.yaml four.yaml --keys -"] {
        let both = shell.text(&format!("! ringward {line} -o json < keys.txt 2>&1"));
        let (result, _) = both.split_once("\nerror: ").unwrap_or_else(|| panic!("{both}"));
        assert!(result.contains("user-3") && serde_json::from_str::<serde_json::Value>(result).is_err());
    }
}

#[test]
fn the_crd_is_the_same_in_json() {
    let shell = Shell::new();
    let yaml: serde_json::Value = ringward_ring::yaml::from_str(&shell.text("ringward crd")).unwrap();
    assert_eq!(shell.json("ringward crd -o json"), yaml);
}

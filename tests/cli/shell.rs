//! Runs command lines as a user types them, in a folder of their own.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ringward");

pub struct Shell(TempDir);

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Shell {
    /// The folder starts with `three.yaml` and `four.yaml`, which have default settings.
    pub fn new() -> Self {
        let shell = Self(TempDir::new().unwrap());
        shell.write("three.yaml", ring("", 3));
        shell.write("four.yaml", ring("", 4));
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Writes `keys.txt`, with `PREFIX-1` to `PREFIX-COUNT`.
    pub fn write_keys(&self, prefix: &str, count: usize) {
        self.write("keys.txt", (1..=count).map(|number| format!("{prefix}-{number}\n")).collect::<String>());
    }

    /// The line sees no cluster and none of the user's settings.
    pub fn command(&self, line: &str) -> Command {
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let ours = [Path::new(BINARY).parent().unwrap().to_owned(), self.0.path().to_owned()];
        let path: OsString =
            std::env::join_paths(ours.into_iter().chain(std::env::split_paths(&inherited))).unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(&self.0).stdin(Stdio::null());
        command.env_clear().env("PATH", path).env("HOME", self.0.path()).env("TERM", "xterm");
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Outcome { code: output.status.code(), stdout: output.stdout, stderr }
    }

    /// The standard output of a line that must succeed.
    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        self.run(line).text()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(line)).unwrap()
    }

    /// The owner of each key of `keys.txt`.
    #[track_caller]
    pub fn owners(&self, ring_file: &str) -> BTreeMap<String, String> {
        let lines = self.text(&format!("ringward lookup --ring-file {ring_file} < keys.txt"));
        let pairs = lines.lines().map(|line| line.split_once('\t').unwrap());
        pairs.map(|(key, owner)| (key.to_owned(), owner.to_owned())).collect()
    }

    /// All that a terminal would be sent. util-linux's `script` provides the terminal.
    #[track_caller]
    pub fn on_terminal(&self, line: &str) -> String {
        self.write("typed.sh", line);
        self.text("script --quiet --return --command 'sh typed.sh' /dev/null")
    }

    /// Checks that a line fails with this status, says each of `words`, and prints no result.
    #[track_caller]
    pub fn refuses(&self, line: &str, code: i32, words: &[&str]) {
        let Outcome { code: actual, stdout, stderr } = self.run(line);
        assert_eq!(actual, Some(code), "{line}: {stderr}");
        assert!(words.iter().all(|word| stderr.contains(word)), "{line}: expected {words:?} in: {stderr}");
        assert_eq!(String::from_utf8_lossy(&stdout), "", "{line}");
    }
}

impl Outcome {
    #[track_caller]
    pub fn text(&self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        String::from_utf8(self.stdout.clone()).unwrap()
    }
}

/// A ring of `cache-0`, `cache-1` and so on. The settings are the inside of a YAML flow map.
pub fn ring(settings: &str, members: usize) -> String {
    let member = |index| format!("  - {{name: cache-{index}, address: 'cache-{index}.invalid:8080'}}\n");
    format!(
        "name: cache\nsettings: {{{settings}}}\nmembers:\n{}",
        (0..members).map(member).collect::<String>()
    )
}

/// A ring on a range of 256, with one token for each member.
pub fn token_ring(tokens: &[(&str, u8)]) -> String {
    let member = |(name, token): &(&str, u8)| {
        format!("  - {{name: {name}, address: 'a.invalid:1', tokens: [{token}]}}\n")
    };
    format!("settings: {{hashSpace: 256}}\nmembers:\n{}", tokens.iter().map(member).collect::<String>())
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: f64, tolerance: f64) {
    let actual = actual.as_f64().unwrap_or(f64::NAN);
    assert!((actual - expected).abs() <= tolerance, "{actual} is not within {tolerance} of {expected}");
}

//! The cluster that the user named, and the programs that talk to it.

use std::process::{Command, Stdio};

use kube::config::KubeConfigOptions;
use tokio::io::AsyncWriteExt;

/// The kubeconfig context to test on. The tests install and delete things, so it is never guessed.
pub fn context() -> String {
    std::env::var("RINGWARD_TEST_CONTEXT")
        .expect("run tests/cluster/test, or set RINGWARD_TEST_CONTEXT to the context of a disposable cluster")
}

pub async fn client() -> kube::Client {
    let options = KubeConfigOptions { context: Some(context()), ..Default::default() };
    let config = kube::Config::from_kubeconfig(&options).await.expect("the kubeconfig has the context");
    config.try_into().expect("the context is usable")
}

/// A kubeconfig that holds the named context alone, so that no program can reach another cluster.
fn kubeconfig() -> &'static std::path::Path {
    static PATH: std::sync::OnceLock<tempfile::TempPath> = std::sync::OnceLock::new();
    PATH.get_or_init(|| {
        let view = ["config", "view", "--minify", "--flatten", "--context", &context()];
        let output = Command::new("kubectl").args(view).output().expect("kubectl is on the PATH");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let folder = std::env::var_os("STATE").map_or_else(std::env::temp_dir, Into::into);
        let path = tempfile::NamedTempFile::with_prefix_in("kubeconfig-", folder).unwrap().into_temp_path();
        std::fs::write(&path, output.stdout).unwrap();
        path
    })
}

pub fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("KUBECONFIG", kubeconfig());
    command
}

/// The `ringward` binary, as an administrator of the test cluster.
pub fn ringward_command() -> Command {
    command(env!("CARGO_BIN_EXE_ringward"))
}

/// One run of a program against the test cluster.
pub struct Tool {
    command: Command,
    input: String,
}

impl Tool {
    pub fn new(program: &str) -> Self {
        Self { command: command(program), input: String::new() }
    }

    pub fn ringward() -> Self {
        Self { command: ringward_command(), input: String::new() }
    }

    pub fn args(mut self, args: impl IntoIterator<Item: AsRef<std::ffi::OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn input(self, input: &str) -> Self {
        Self { input: input.to_owned(), ..self }
    }

    /// Standard output of a run that must succeed.
    pub async fn run(self) -> String {
        let shown = format!("{:?}", self.command);
        self.try_run().await.unwrap_or_else(|error| panic!("{shown} failed:\n{error}"))
    }

    /// Standard output, or all that a failed run printed.
    pub async fn try_run(self) -> Result<String, String> {
        let mut command = tokio::process::Command::from(self.command);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let mut stdin = child.stdin.take().unwrap();
        // A program that stops reading early explains itself in its exit status.
        let feed = async move { stdin.write_all(self.input.as_bytes()).await.ok() };
        let (_, output) = tokio::join!(feed, child.wait_with_output());
        let output = output.unwrap();
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        if output.status.success() {
            Ok(stdout)
        } else {
            Err(stdout + &String::from_utf8_lossy(&output.stderr))
        }
    }
}

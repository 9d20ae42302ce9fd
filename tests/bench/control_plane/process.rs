//! The processes under test, and blocking HTTP to them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;

pub const PATIENCE: Duration = Duration::from_secs(120);

pub async fn wait_until(what: &str, mut check: impl AsyncFnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !check().await? {
        ensure!(began.elapsed() < PATIENCE, "timed out waiting for {what}");
        tokio::time::sleep((began.elapsed() / 50).max(Duration::from_millis(5))).await;
    }
    Ok(())
}

/// A `ringward` server, which is killed when this is dropped.
pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub async fn start(args: &[&str]) -> Result<Self> {
        let binary = std::env::var_os("RINGWARD_BENCH_BINARY").context("RINGWARD_BENCH_BINARY is not set")?;
        let log = NamedTempFile::new()?;
        let mut process = Self { child: Command::new(binary).args(args).stderr(log.reopen()?).spawn()?, log };
        wait_until("a process to listen", async || {
            let log = std::fs::read_to_string(&process.log)?;
            ensure!(process.child.try_wait()?.is_none(), "ringward {args:?} ended:\n{log}");
            Ok(log.split_once("listening").is_some_and(|(_, rest)| rest.contains('\n')))
        })
        .await?;
        Ok(process)
    }

    /// Connects to the port that it logged as `port=ADDRESS`.
    pub fn connect(&self, port: &str) -> Result<Connection> {
        let log = std::fs::read_to_string(&self.log)?;
        let address = log.split_whitespace().find_map(|word| word.strip_prefix(port)?.strip_prefix('='));
        let stream = TcpStream::connect(address.with_context(|| format!("no {port} in:\n{log}"))?)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Connection(BufReader::new(stream)))
    }

    /// The sum of the metrics whose names and labels start so.
    pub fn metric(&self, prefix: &str) -> Result<f64> {
        let (_, text) = self.connect("admin")?.get("/metrics", "")?;
        let values =
            text.lines().filter(|line| line.starts_with(prefix)).filter_map(|line| line.rsplit(' ').next());
        values
            .map(|value| Ok(value.parse::<f64>()?))
            .try_fold(0.0, |sum, value: Result<f64>| Ok(sum + value?))
    }

    /// User and system time of the main thread, which is all that the operator runs on.
    pub fn cpu_time(&self) -> Result<Duration> {
        let figures = std::fs::read_to_string(format!("/proc/{}/schedstat", self.child.id()))?;
        Ok(Duration::from_nanos(figures.split(' ').next().unwrap_or_default().parse()?))
    }

    pub fn peak_mebibytes(&self) -> Result<f64> {
        Ok(ringward_test_support::peak_memory(self.child.id())? as f64 / 1024.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// A kept-alive HTTP/1.1 connection to a server that states the length of its answers.
pub struct Connection(BufReader<TcpStream>);

impl Connection {
    /// Gives the response's head, in lower case, and its body.
    pub fn get(&mut self, path: &str, headers: &str) -> Result<(String, String)> {
        self.0
            .get_mut()
            .write_all(format!("GET {path} HTTP/1.1\r\nHost: bench\r\n{headers}\r\n").as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if self.0.read_line(&mut head)? == 0 {
                bail!("the connection closed");
            }
        }
        head.make_ascii_lowercase();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.with_context(|| format!("no length in:\n{head}"))?.parse()?];
        self.0.read_exact(&mut body)?;
        Ok((head, String::from_utf8(body)?))
    }
}

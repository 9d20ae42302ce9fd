//! The keys of a simulation: generated, skewed, or the user's own.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write as _};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::value_parser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use ringward_simulation::{Draws, Simulation};

use crate::input::{self, KeyList};
use crate::output::count;

const MAX_COUNT: u64 = 10_000_000_000;
const MAX_EXPONENT: f64 = 10.0;
const COPY_FAILED: &str = "cannot copy the keys to a temporary file; set TMPDIR to a folder with room";
/// Fixed, so that the same command prints the same result.
const SEED: u64 = 1;
const KEYS_PER_UPDATE: u64 = 1 << 14;
/// A run that is over sooner shows no progress.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub struct StreamArgs {
    /// How many keys to generate: key-1, key-2 and so on
    #[arg(long, default_value_t = 1_000_000, value_name = "N", value_parser = value_parser!(u64).range(1..=MAX_COUNT))]
    count: u64,

    /// Skew the load: key number r gets 1 / r^EXPONENT as many requests as the first
    #[arg(long, value_name = "EXPONENT", value_parser = parse_exponent, allow_negative_numbers = true)]
    zipf: Option<f64>,

    /// A file of your own keys, one per line (- for standard input). A repeated key counts each time, so a
    /// request log gives real loads
    #[arg(long, value_name = "FILE", conflicts_with_all = ["count", "zipf"])]
    keys: Option<PathBuf>,
}

fn parse_exponent(text: &str) -> Result<f64, String> {
    let exponent = text.parse().ok().filter(|exponent| (0.0..=MAX_EXPONENT).contains(exponent));
    exponent.ok_or_else(|| format!("expected a number from 0 to {MAX_EXPONENT}, such as 0.9"))
}

impl StreamArgs {
    pub fn file(&self) -> Option<&Path> {
        self.keys.as_deref()
    }

    pub fn describe(&self, keys: u64) -> String {
        match (&self.keys, self.zipf) {
            (Some(path), _) => format!("{} from {}", count(keys, "key"), input::source_name(path)),
            (None, Some(exponent)) => format!("{} with Zipf exponent {exponent}", count(keys, "key")),
            (None, None) => count(keys, "generated key"),
        }
    }

    /// Where the keys of [`for_each_request`](Self::for_each_request) come from.
    pub fn describe_requests(&self) -> String {
        match &self.keys {
            Some(path) => format!("from {}", input::source_name(path)),
            None => format!("for {}", self.describe(self.count)),
        }
    }

    /// Gives the user's keys in their order, or else `draws` generated keys, drawn at random by their load.
    pub fn for_each_request(
        &self,
        draws: u64,
        mut add: impl FnMut(&[u8]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let (progress, mut done) = (self.progress_bar(draws)?, 0);
        let mut add = |key: &[u8]| {
            done += 1;
            show_progress(&progress, done);
            add(key)
        };
        if let Some(path) = &self.keys {
            let mut keys = KeyList::open(path)?;
            while let Some(key) = keys.next_key()? {
                add(key)?;
            }
            return Ok(());
        }
        let (mut ranks, mut key) = (Draws::new(self.count, self.zipf.unwrap_or(0.0), SEED), String::new());
        (0..draws).try_for_each(|_| {
            key.clear();
            write!(key, "key-{}", ranks.draw())?;
            add(key.as_bytes())
        })
    }

    /// It is drawn on standard error, and only if that is a terminal.
    fn progress_bar(&self, generated: u64) -> anyhow::Result<ProgressBar> {
        let (bar, template) = match self.keys {
            Some(_) => (ProgressBar::no_length(), "{spinner} {human_pos} keys"),
            None => (ProgressBar::new(generated), "{bar:40} {human_pos} of {human_len} keys, {eta} left"),
        };
        Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
    }
}

fn show_progress(progress: &ProgressBar, keys: u64) {
    if keys.is_multiple_of(KEYS_PER_UPDATE) && progress.elapsed() > PROGRESS_DELAY {
        progress.set_position(keys);
    }
}

/// Gives the same keys to each pass.
pub struct Stream<'a> {
    args: &'a StreamArgs,
    passes: usize,
    /// The user's keys, if there are more passes. They may have come from a pipe, which can be read only once.
    copy: Option<File>,
}

impl<'a> Stream<'a> {
    pub fn new(args: &'a StreamArgs, passes: usize) -> Self {
        Self { args, passes, copy: None }
    }

    pub fn feed(&mut self, simulation: &mut Simulation) -> anyhow::Result<()> {
        let progress = self.args.progress_bar(self.args.count)?;
        let mut add = |key: &[u8], load| {
            simulation.add(key, load);
            show_progress(&progress, simulation.keys());
        };
        match (&self.args.keys, &mut self.copy) {
            (_, Some(copy)) => {
                copy.rewind()?;
                BufReader::new(copy).split(b'\n').try_for_each(|key| key.map(|key| add(&key, 1.0)))?;
            }
            (Some(path), None) => {
                let mut keys = KeyList::open(path)?;
                let copy = (self.passes > 1).then(tempfile::tempfile).transpose().context(COPY_FAILED)?;
                let mut copy = copy.map(BufWriter::new);
                while let Some(key) = keys.next_key()? {
                    add(key, 1.0);
                    if let Some(copy) = &mut copy {
                        copy.write_all(key).and_then(|()| copy.write_all(b"\n")).context(COPY_FAILED)?;
                    }
                }
                self.copy = copy.map(BufWriter::into_inner).transpose().context(COPY_FAILED)?;
                ensure!(
                    simulation.keys() > 0,
                    "{} has no keys; put one on each line",
                    input::source_name(path)
                );
            }
            (None, None) => {
                let mut key = String::new();
                for rank in 1..=self.args.count {
                    key.clear();
                    write!(key, "key-{rank}")?;
                    // Each key carries its expected load, which needs no random draws and has no noise.
                    add(key.as_bytes(), self.args.zipf.map_or(1.0, |exponent| (rank as f64).powf(-exponent)));
                }
            }
        }
        Ok(())
    }
}

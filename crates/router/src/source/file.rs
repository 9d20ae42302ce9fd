//! Follows what a path holds. It polls, because change notifications miss the kubelet's symlink swap and
//! do not work on every file system.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use ringward_ring::{Document, FullDocument, text};
use tokio::time::{Instant, sleep};

use super::loader::Loader;
use crate::gate::Origin;

const QUIET_POLL: Duration = Duration::from_millis(250);

/// One change tends to be followed by another, so for a while the file is looked at more often.
const BUSY_POLL: Duration = Duration::from_millis(10);
const BUSY_FOR: Duration = Duration::from_secs(1);

/// Half a list of members is a valid ring too, so a file that is written in place must rest this long
/// before it is believed. One that was renamed into place needs only a second look.
const REST_IN_PLACE: Duration = Duration::from_millis(200);

/// Some file systems keep times so coarsely that a second write within this span can look like none.
const COARSE_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    file: (u64, u64),
    length: u64,
    modified: Option<SystemTime>,
    changed: (i64, i64),
}

/// When a ring was published.
#[derive(Clone, Copy)]
struct Edition {
    generation: u64,
    published_at: Option<Timestamp>,
}

impl Edition {
    fn of(document: &Document) -> Self {
        Self { generation: document.generation, published_at: document.published_at }
    }

    /// The time comes first, since generations start again when a HashRing is made anew.
    fn is_newer_than(self, other: Self) -> bool {
        match self.published_at.zip(other.published_at) {
            Some((at, other_at)) if at != other_at => at > other_at,
            _ => self.generation > other.generation,
        }
    }
}

pub struct FileFollower {
    path: PathBuf,
    loader: Loader,
    /// It only stands in for a watch, so its absence is nothing to report.
    stand_in: bool,
    /// The ring that the watch gave last. The file is passed over until it holds a newer one.
    watched: Option<Edition>,
    stamp: Option<Stamp>,
    checksum: Option<u64>,
    reported: Option<io::ErrorKind>,
}

impl FileFollower {
    pub(super) fn new(path: PathBuf, loader: Loader) -> Self {
        Self { path, loader, stand_in: false, watched: None, stamp: None, checksum: None, reported: None }
    }

    pub fn standing_in(self) -> Self {
        Self { stand_in: true, ..self }
    }

    /// The ring in use came from the watch, so the file counts only once it is newer than that.
    pub fn wait_for_newer(&mut self) {
        self.watched = self.loader.slot.loaded().map(|loaded| Edition::of(loaded.ring.document()));
        (self.stamp, self.checksum) = (None, None);
    }

    /// Whether the file may have replaced the ring that the watch gave.
    pub fn is_serving(&self) -> bool {
        self.watched.is_none()
    }

    /// A file that is not there yet is waited for; one that is wrong is an error.
    pub async fn load_first(&mut self) -> Result<(), String> {
        self.stamp = stamp(&self.path).ok();
        match read(&self.path) {
            Ok(bytes) => self.load(bytes).await,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.report(&error);
                Ok(())
            }
            Err(error) => Err(format!("cannot read {}: {error}", self.path.display())),
        }
    }

    pub async fn follow(mut self) {
        self.poll().await;
    }

    /// Never returns, and may be cancelled and called again.
    pub async fn poll(&mut self) {
        let mut last_change = Instant::now();
        loop {
            sleep(if last_change.elapsed() < BUSY_FOR { BUSY_POLL } else { QUIET_POLL }).await;
            match self.check().await {
                Ok(true) => last_change = Instant::now(),
                Ok(false) => {}
                Err(error) => {
                    self.stamp = None;
                    self.report(&error);
                }
            }
        }
    }

    /// Loads the file if it has changed and come to rest. Says whether it has changed.
    async fn check(&mut self) -> io::Result<bool> {
        let seen = stamp(&self.path)?;
        let is_recent =
            || seen.modified.and_then(|time| time.elapsed().ok()).is_some_and(|age| age < COARSE_TIME);
        if self.stamp == Some(seen) {
            if !is_recent() {
                return Ok(false);
            }
            sleep(BUSY_POLL).await;
            if self.checksum == Some(checksum(&read(&self.path)?)) {
                return Ok(false);
            }
        }
        let replaced = self.stamp.is_some_and(|last| last.file != seen.file);
        sleep(if replaced { BUSY_POLL } else { REST_IN_PLACE }).await;
        let bytes = read(&self.path)?;
        let after = stamp(&self.path)?;
        if after == seen {
            self.stamp = Some(seen);
            if let Err(problem) = self.load(bytes).await {
                self.loader.reject(&problem);
            }
        } else if after.file == seen.file {
            // It is being written in place after all.
            self.stamp = None;
        }
        Ok(true)
    }

    async fn load(&mut self, bytes: Vec<u8>) -> Result<(), String> {
        self.reported = None;
        self.loader.set_up(!self.stand_in);
        let checksum = Some(checksum(&bytes));
        if std::mem::replace(&mut self.checksum, checksum) == checksum {
            return Ok(());
        }
        let path = self.path.clone();
        let parse = move || text::decode_ring(&bytes).and_then(|text| FullDocument::parse(&text));
        let parse = move || parse().map_err(|error| error.in_file(&path).to_string());
        let origin = if self.stand_in { Origin::Copy } else { Origin::File };
        let Some(watched) = self.watched else { return self.loader.load(origin, parse).await };
        let parsed = tokio::task::spawn_blocking(parse).await.map_err(|error| error.to_string())??;
        if !Edition::of(&parsed.document.document).is_newer_than(watched) {
            return Ok(());
        }
        self.watched = None;
        self.loader.load(origin, || Ok(parsed)).await
    }

    fn report(&mut self, error: &io::Error) {
        self.loader.set_up(false);
        let expected = self.stand_in && error.kind() == io::ErrorKind::NotFound;
        if self.reported.replace(error.kind()) != Some(error.kind()) && !expected {
            self.loader.wait(&format!("cannot read {}: {error}", self.path.display()));
        }
    }
}

fn stamp(path: &Path) -> io::Result<Stamp> {
    let metadata = std::fs::metadata(path)?;
    Ok(Stamp {
        file: (metadata.dev(), metadata.ino()),
        length: metadata.len(),
        modified: metadata.modified().ok(),
        changed: (metadata.ctime(), metadata.ctime_nsec()),
    })
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    if !std::fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file, so it cannot be watched for changes"));
    }
    text::read_ring(File::open(path)?)
}

pub(super) fn checksum(bytes: &[u8]) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one(bytes)
}

//! Counters in Redis, each with the epoch of its latest owner, which shuts out every earlier one.

use anyhow::{Context, Result};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Redis runs a script as one step, so nothing comes between this check and what follows it.
const FENCE: &str = "
    if tonumber(redis.call('HGET', KEYS[1], 'epoch') or 0) > tonumber(ARGV[1]) then return -1 end
    redis.call('HSET', KEYS[1], 'epoch', ARGV[1])";
const LOAD: &str = "return tonumber(redis.call('HGET', KEYS[1], 'total') or 0)";
const SAVE: &str = "return redis.call('HSET', KEYS[1], 'total', ARGV[2])";

pub struct Store {
    address: String,
}

impl Store {
    pub fn at(address: String) -> Self {
        Self { address }
    }

    /// `None` if a later owner has loaded the key.
    pub async fn load(&self, key: &str, epoch: u64) -> Result<Option<u64>> {
        self.fenced(LOAD, key, epoch, 0).await
    }

    /// False if a later owner has loaded the key.
    pub async fn save(&self, key: &str, epoch: u64, total: u64) -> Result<bool> {
        Ok(self.fenced(SAVE, key, epoch, total).await?.is_some())
    }

    async fn fenced(&self, script: &str, key: &str, epoch: u64, total: u64) -> Result<Option<u64>> {
        let (script, key) = (format!("{FENCE}\n{script}"), format!("counter:{key}"));
        let answer =
            self.command(&["EVAL", &script, "1", &key, &epoch.to_string(), &total.to_string()]).await;
        Ok(answer.with_context(|| format!("Redis at {}", self.address))?.try_into().ok())
    }

    /// One command whose answer is an integer, which is all of Redis's protocol that this needs.
    async fn command(&self, words: &[&str]) -> Result<i64> {
        let mut request = format!("*{}\r\n", words.len());
        request.extend(words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())));
        let (mut socket, mut answer) = (TcpStream::connect(&self.address).await?, String::new());
        socket.write_all(request.as_bytes()).await?;
        BufReader::new(socket).read_line(&mut answer).await?;
        let number = answer.trim_end().strip_prefix(':');
        Ok(number.with_context(|| format!("it answered {answer:?}"))?.parse()?)
    }
}

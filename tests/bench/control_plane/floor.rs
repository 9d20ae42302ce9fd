//! The least that any design which goes through the API server could take: bare watches that see a write
//! of a ConfigMap of a few bytes.

use std::pin::Pin;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use futures_util::{AsyncBufRead, AsyncBufReadExt};
use http::{Method, Request};
use serde_json::json;

use crate::cluster::Shape;

type Watch = Pin<Box<dyn AsyncBufRead>>;

pub struct Floor<'a> {
    shape: &'a Shape<'a>,
    name: String,
    watches: Vec<Watch>,
}

impl<'a> Floor<'a> {
    pub async fn new(shape: &'a Shape<'a>, watchers: usize) -> Result<Self> {
        let name = format!("floor-{:08x}", fastrand::u32(..));
        let maps = shape.path("/api/v1", "configmaps");
        shape.cluster.send(Method::POST, &maps, json!({"metadata": {"name": name}}).to_string()).await?;
        let mut watches = Vec::new();
        for _ in 0..watchers {
            let request = Request::get(format!("{maps}?watch=true&fieldSelector=metadata.name%3D{name}"));
            let mut watch: Watch =
                Box::pin(shape.cluster.client.request_stream(request.body(Vec::new())?).await?);
            next_event(&mut watch).await?;
            watches.push(watch);
        }
        Ok(Self { shape, name, watches })
    }

    /// From the start of a write until the last watch has seen it.
    pub async fn sample(&mut self, round: usize) -> Result<Duration> {
        let path = self.shape.path("/api/v1", &format!("configmaps/{}", self.name));
        let body = json!({"metadata": {"name": self.name}, "data": {"round": round.to_string()}}).to_string();
        let began = Instant::now();
        let seen = async {
            try_join_all(self.watches.iter_mut().map(next_event)).await?;
            Ok(began.elapsed())
        };
        Ok(tokio::try_join!(self.shape.cluster.send(Method::PUT, &path, body), seen)?.1)
    }
}

async fn next_event(watch: &mut Watch) -> Result<()> {
    ensure!(watch.read_line(&mut String::new()).await? > 0, "the watch ended");
    Ok(())
}

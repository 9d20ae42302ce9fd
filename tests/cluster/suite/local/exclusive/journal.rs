//! Collects what the members report of their work.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use super::checker::Span;
use super::checker::event::Event;
use crate::harness::eventually;
use crate::local::node::Node;

type Spans = Arc<Mutex<Vec<Span>>>;

pub struct Journal {
    pub address: SocketAddr,
    spans: Spans,
    _listener: AbortOnDropHandle<()>,
}

impl Journal {
    pub async fn open(node: &Node) -> Self {
        let listener = TcpListener::bind((node.address(), 0)).await.unwrap();
        let (address, spans) = (listener.local_addr().unwrap(), Spans::default());
        let shared = spans.clone();
        let task = tokio::spawn(async move {
            let mut members = JoinSet::new();
            loop {
                members.spawn(record(listener.accept().await.unwrap().0, shared.clone()));
            }
        });
        Self { address, spans, _listener: AbortOnDropHandle::new(task) }
    }

    /// All that began after `time`.
    pub fn since(&self, time: SystemTime) -> Vec<Span> {
        self.spans.lock().unwrap().iter().filter(|span| span.began > time).cloned().collect()
    }

    /// The whole history, once no work goes on.
    pub async fn complete(&self) -> Vec<Span> {
        eventually("all work to end", async || {
            let spans = self.spans.lock().unwrap();
            spans.iter().all(|span| span.ended.is_some()).then(|| spans.clone())
        })
        .await
    }
}

async fn record(member: TcpStream, spans: Spans) {
    let (mut lines, mut open) = (BufReader::new(member).lines(), HashMap::new());
    while let Ok(Some(line)) = lines.next_line().await {
        let mut spans = spans.lock().unwrap();
        match serde_json::from_str(&line).unwrap() {
            Event::Began { id, work, at } => {
                open.insert(id, spans.len());
                spans.push(Span { work, began: at, ended: None });
            }
            Event::Ended { id, at } => spans[open.remove(&id).unwrap()].ended = Some(at),
        }
    }
    // The process is dead, and was so no later than now.
    for index in open.into_values() {
        spans.lock().unwrap()[index].ended = Some(SystemTime::now());
    }
}

//! `ringward sample`.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use ringward_sample::SampleMember;
use tokio::net::TcpListener;

use crate::server::{self, LogArgs};

const EXAMPLES: &str = "\
Routes:
  GET /kv, PUT /kv  The value of the request's X-Ring-Key, kept in memory
  /healthz          200
  anything else     200, with the member's name

Examples:
  ringward sample --name cache-0 --listen 127.0.0.1:8080
  curl -X PUT -H 'X-Ring-Key: user-42' -d blue 127.0.0.1:8080/kv";

/// Run a small sample app, for trying out a ring
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where to accept requests
    #[arg(long, env = "RINGWARD_LISTEN", default_value = "0.0.0.0:8080", value_name = "ADDRESS")]
    listen: SocketAddr,

    /// The name to answer with [default: the host name]
    #[arg(long, env = "RINGWARD_NAME")]
    name: Option<String>,

    /// How long to keep serving after SIGTERM, so that routers can stop sending to it
    #[arg(long, env = "RINGWARD_DRAIN_DELAY", default_value = "2s", value_name = "TIME")]
    drain_delay: humantime::Duration,

    /// Exit at once on SIGTERM, cutting open requests short
    #[arg(long, env = "RINGWARD_NO_DRAIN")]
    no_drain: bool,

    #[command(flatten)]
    logs: LogArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.logs.install();
    let name = match args.name {
        Some(name) => name,
        None => {
            hostname::get().context("cannot read the host name; pass --name")?.to_string_lossy().into_owned()
        }
    };
    server::block_on(async {
        let stop = server::stop_signal()?;
        let listener = TcpListener::bind(args.listen)
            .await
            .with_context(|| format!("cannot listen on {} (choose another with --listen)", args.listen))?;
        let member = SampleMember::start(name, listener)?;
        tracing::info!(listen = %member.address(), "listening");

        stop.await;
        if !args.no_drain {
            // A second signal is someone who does not want to wait.
            let second_signal = server::stop_signal()?;
            member.begin_drain();
            tracing::info!(delay = %args.drain_delay, "draining");
            let _ = tokio::time::timeout(Duration::from(args.drain_delay), second_signal).await;
            member.shutdown().await;
        }
        Ok(())
    })
}

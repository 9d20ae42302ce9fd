//! `ringward demo`.

mod cooling;
mod handover;
mod pods;
mod report;
mod system;

use std::io::Write;
use std::net::SocketAddr;

use ringward_ring::Algorithm;

use self::report::Step;
use self::system::System;
use crate::output::{self, Stdout, count};
use crate::server;

const EXAMPLES: &str = "\
Examples:
  ringward demo
  ringward demo --once --algorithm slots";

const KEYS: usize = 2_000;
const FIRST_MEMBERS: [&str; 3] = ["cache-0", "cache-1", "cache-2"];
const JOINER: &str = "cache-3";
const LEAVER: &str = "cache-1";

/// Show Ringward at work on this machine, with no cluster
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Exit after the report, instead of staying up for your own requests
    #[arg(long)]
    once: bool,

    /// The placement algorithm of the demo's first ring
    #[arg(long, default_value = "ring", value_parser = super::simulate::algorithm_parser())]
    algorithm: Algorithm,

    /// Where the router accepts requests; if that port is taken, a free one is used
    #[arg(long, default_value = "127.0.0.1:7400", value_name = "ADDRESS")]
    listen: SocketAddr,

    /// Where to serve the status page; if that port is taken, a free one is used
    #[arg(long, default_value = "127.0.0.1:7401", value_name = "ADDRESS")]
    admin: SocketAddr,
}

pub fn run(mut args: Args) -> anyhow::Result<()> {
    if args.once {
        // Nobody will be told the ports, so there is no reason to take the well-known ones.
        args.listen.set_port(0);
        args.admin.set_port(0);
    }
    server::block_on(async {
        let stop = server::stop_signal()?;
        tokio::select! {
            outcome = demonstrate(&args) => outcome,
            () = stop => Ok(()),
        }
    })
}

async fn demonstrate(args: &Args) -> anyhow::Result<()> {
    let mut out = Stdout::new();
    let mut system = System::start(args.algorithm, &FIRST_MEMBERS, args.listen, args.admin).await?;
    let keys: Vec<_> = (1..=KEYS).map(|number| format!("user-{number}")).collect();
    let how_many = count(KEYS as u64, "key");
    writeln!(out, "Sending {how_many} through the router after each change, and counting who answers.\n")?;
    out.flush()?;

    let mut steps = vec![Step { title: "three members".to_owned(), owners: system.ask(&keys).await? }];
    system.add(JOINER).await?;
    steps.push(Step { title: format!("{JOINER} joins"), owners: system.ask(&keys).await? });
    system.remove(LEAVER).await?;
    steps.push(Step { title: format!("{LEAVER} leaves"), owners: system.ask(&keys).await? });
    report::write(&mut out, &steps)?;
    handover::show(&mut out).await?;
    cooling::show(&mut out).await?;
    if args.once {
        return Ok(());
    }

    let (listen, admin) = (system.listen_address(), system.admin_address());
    for (wanted, used) in [(args.listen, listen), (args.admin, admin)] {
        if wanted.port() != 0 && wanted != used {
            output::note(format_args!("{wanted} is taken, so the demo uses {used}"));
        }
    }
    writeln!(out, "\nThe first router is still running; Ctrl-C stops it. Try:\n")?;
    writeln!(out, "  curl -H 'X-Ring-Key: user-42' http://{listen}/\n")?;
    writeln!(out, "Status page: http://{admin}/")?;
    out.flush()?;
    std::future::pending().await
}

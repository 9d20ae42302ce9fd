//! `ringward operator`.

use std::net::SocketAddr;

use ringward_operator::Config;

use crate::names::{parse_namespace, split_namespaced};
use crate::server::{self, LogArgs};

/// Run the operator, which publishes a ring for each HashRing and keeps it up to date
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ringward operator
  ringward operator --namespaces shop,search --lease ringward/ringward")]
pub struct Args {
    /// Watch only these namespaces, so that no cluster-wide permissions are needed [default: all]
    #[arg(long, env = "RINGWARD_NAMESPACES", value_name = "NAME,...", value_delimiter = ',')]
    #[arg(value_parser = parse_namespace)]
    namespaces: Vec<String>,

    /// Where to serve /livez, /readyz and /metrics
    #[arg(long, env = "RINGWARD_ADMIN", default_value = "0.0.0.0:7402", value_name = "ADDRESS")]
    admin: SocketAddr,

    /// Use this Lease for leader election. Without it, run only one replica [default: no election]
    #[arg(long, env = "RINGWARD_LEASE", value_name = "NAMESPACE/NAME", value_parser = parse_lease)]
    lease: Option<(String, String)>,

    /// This replica's name in the election; must be unique [default: random]
    #[arg(long, env = "RINGWARD_IDENTITY", value_name = "NAME")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    identity: Option<String>,

    #[command(flatten)]
    log: LogArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.log.install();
    let mut config = Config::new(args.admin);
    config.namespaces = args.namespaces;
    config.lease = args.lease;
    config.identity = args.identity.unwrap_or(config.identity);
    server::block_on(async { Ok(ringward_operator::run(config, server::stop_signal()?).await?) })
}

fn parse_lease(text: &str) -> Result<(String, String), &'static str> {
    split_namespaced(text.trim())
        .and_then(|(namespace, name)| Some((namespace?, name)))
        .ok_or("write the Lease as NAMESPACE/NAME in lower case, such as ringward/ringward")
}

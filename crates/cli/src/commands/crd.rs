//! `ringward crd`.

use std::io::Write;

/// Print the CustomResourceDefinition of HashRing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ringward crd | kubectl apply -f -")]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    let yaml = ringward_ring::yaml::to_string(&ringward_operator::crd())?;
    match std::io::stdout().write_all(yaml.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}

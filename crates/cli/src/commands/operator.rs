//! `ringward operator`.

/// Not available yet.
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`operator` is not available yet")
}

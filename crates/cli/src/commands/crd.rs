//! `ringward crd`.

/// Not available yet.
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`crd` is not available yet")
}

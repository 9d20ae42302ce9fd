//! `ringward inject`.

/// Not available yet.
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`inject` is not available yet")
}

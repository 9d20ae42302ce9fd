//! `ringward router`.

/// Not available yet.
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`router` is not available yet")
}

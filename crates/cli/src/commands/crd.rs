//! `ringward crd`.

use std::io::Write;

use crate::output::{self, Stdout};

/// Print the CustomResourceDefinition of HashRing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ringward crd | kubectl apply -f -")]
pub struct Args {
    /// The output format
    #[arg(short, long, value_enum, default_value_t = Format::Yaml, value_name = "FORMAT")]
    output: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Yaml,
    Json,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let crd = ringward_operator::crd();
    let mut out = Stdout::new();
    match args.output {
        Format::Yaml => out.write_all(ringward_ring::yaml::to_string(&crd)?.as_bytes())?,
        Format::Json => output::write_json(&mut out, &crd)?,
    }
    Ok(out.flush()?)
}

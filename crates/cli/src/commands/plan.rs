//! `ringward plan`.

use std::io::Write;
use std::path::PathBuf;

use ringward_ring::Comparison;

use crate::input::{self, ClusterArgs, RingName};
use crate::output::{self, Stdout, describe, percent};
use crate::planning;

const EXAMPLES: &str = "\
Examples:
  ringward plan members.yaml > ring.json
  ringward plan members.yaml --from ring.json > next.json
  ringward plan members.yaml --ring cache | ringward show --ring-file -";

/// Turn a list of members and settings into a complete ring file, as the operator would
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A ring file with the members and settings that you want; - for standard input
    file: PathBuf,

    /// The ring in use now. With it, the fewest keys move, and their previous owners are recorded
    #[arg(long, value_name = "OLD")]
    from: Option<PathBuf>,

    /// Like --from, but read this HashRing's ring from the cluster
    #[arg(long, value_name = "[NAMESPACE/]NAME", conflicts_with = "from")]
    ring: Option<RingName>,

    /// The document is always JSON, as in the ConfigMap
    #[arg(short, long, value_parser = ["json"], value_name = "FORMAT", hide = true)]
    output: Option<String>,

    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    input::check_one_reads_stdin([Some(args.file.as_path()), args.from.as_deref()])?;
    if args.ring.is_none() {
        args.cluster.warn_if_given();
    }
    let wanted = input::read_draft(&args.file)?;
    let old = match (&args.from, &args.ring) {
        (Some(path), _) => Some(input::read_document(path)?),
        (None, Some(name)) => Some(input::fetch_document(&args.cluster, name)?),
        (None, None) => None,
    };
    let next = input::without_history(planning::plan(wanted, old.as_ref())?, None)?;
    input::warn_of_unplaced_pins(&next);

    let mut out = Stdout::new();
    output::write_json_text(&mut out, &next.full_document().to_json())?;
    out.flush()?;
    if let Err(too_large) = next.full_document().to_config_map_json() {
        output::warn(format_args!("the operator could not publish this: {too_large}"));
    }
    if let Some(old) = old {
        let old = input::without_history(old, Some(&next))?;
        let change = Comparison::new(&old, &next);
        let about = if change.sampled().is_some() { "about " } else { "" };
        output::note(format_args!("{about}{} of keys move", percent(change.moved())));
        describe::routing_changes(&old, &next).iter().for_each(output::warn);
    }
    Ok(())
}

//! `ringward plan`.

use std::io::Write;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use ringward_ring::{Document, Ring, diff, evolve};

use crate::input::{self, ClusterArgs, RingName};
use crate::output::{self, Stdout, percent};

const EXAMPLES: &str = "\
Examples:
  ringward plan members.yaml > ring.json
  ringward plan members.yaml --from ring.json > next.json
  ringward plan members.yaml --ring cache | ringward show --ring-file -";

/// Print the ring document that the operator would publish for some members and settings
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The members and settings that you want; - for standard input
    file: PathBuf,

    /// The ring in use now, so that the least moves and previous owners are announced
    #[arg(long, value_name = "OLD")]
    from: Option<PathBuf>,

    /// As --from, but read from the cluster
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
        (Some(path), _) => Some(input::read_ring(path)?),
        (None, Some(name)) => Some(input::fetch_ring(&args.cluster, name)?),
        (None, None) => None,
    };
    let next = plan(wanted, old.as_ref())?;
    input::warn_of_unplaced_pins(&next);

    let mut out = Stdout::new();
    output::write_json_text(&mut out, &next.document().to_json())?;
    out.flush()?;
    if let Err(too_large) = next.document().to_config_map_json() {
        output::warn(format_args!("the operator could not publish this: {too_large}"));
    }
    if let Some(old) = &old {
        let change = diff(old, &next);
        let about = if change.sampled.is_some() { "about " } else { "" };
        output::note(format_args!("{about}{} of keys move", percent(change.moved)));
    }
    Ok(())
}

/// The ring in a file, with its slot table planned if the file lacks one.
pub fn read_or_plan(path: &Path, old: Option<&Ring>) -> anyhow::Result<Ring> {
    let draft = input::read_draft(path)?;
    // Of a draft that was read, only the slot table can be wanting.
    if draft.validate().is_ok() {
        return Ok(Ring::build(draft, old, Timestamp::MAX)?);
    }
    let (name, basis) = (input::source_name(path), if old.is_some() { " from the old ring" } else { "" });
    output::note(format_args!("{name} has no complete slot table, so one is planned{basis}"));
    plan(draft, old)
}

/// The ring that would follow `old`.
fn plan(mut wanted: Document, old: Option<&Ring>) -> anyhow::Result<Ring> {
    let last = old.map(Ring::document);
    if let Some(last) = last.filter(|_| wanted.name.is_empty()) {
        wanted.name.clone_from(&last.name);
    }
    // No command asks a planned ring for previous owners, so their layouts need not be built.
    Ok(Ring::build(evolve(wanted, last, Timestamp::now())?, old, Timestamp::MAX)?)
}

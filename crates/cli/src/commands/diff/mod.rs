//! `ringward diff`.

mod json;
mod moved_keys;
mod text;

use std::io::Write;
use std::path::PathBuf;

use anyhow::bail;

use self::moved_keys::MovedKeys;
use crate::input::{self, ClusterArgs, KeyList, RingName};
use crate::output::{self, Format, Stdout, describe};
use crate::planning;

const EXAMPLES: &str = "\
Examples:
  ringward diff three.yaml four.yaml
  ringward diff three.yaml four.yaml --keys tenants.txt
  ringward diff --ring cache four.yaml -o json";

/// Compare two rings, and show which keys would move
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_missing_positional = true)]
pub struct Args {
    /// The ring file before the change; - for standard input
    #[arg(required_unless_present = "ring")]
    old: Option<PathBuf>,

    /// The ring file after the change; if its slot table is missing or out of date, one is planned from OLD
    new: PathBuf,

    /// Read the old ring from the cluster instead of from OLD
    #[arg(long, value_name = "[NAMESPACE/]NAME", conflicts_with = "old")]
    ring: Option<RingName>,

    /// A file of keys, one per line (- for standard input). Lists those that move, as KEY<TAB>FROM<TAB>TO
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,

    /// Print all rows of each table, and not only the first ten
    #[arg(long)]
    all: bool,

    /// The output format
    #[arg(short, long, value_enum, default_value_t = Format::Text, value_name = "FORMAT")]
    output: Format,

    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    input::check_one_reads_stdin([args.old.as_deref(), Some(args.new.as_path()), args.keys.as_deref()])?;
    if args.ring.is_none() {
        args.cluster.warn_if_given();
    }
    let old = match (&args.old, &args.ring) {
        (Some(path), _) => input::read_document(path)?,
        (None, Some(name)) => input::fetch_document(&args.cluster, name)?,
        (None, None) => bail!("name the old ring, or pass --ring"),
    };
    let new = planning::read_or_plan(&args.new, Some(&old))?;
    let old = input::without_history(old, None)?;
    let new = input::without_history(new, Some(&old))?;
    let keys = args.keys.as_deref().map(KeyList::open).transpose()?;
    let keys = keys.map(|keys| MovedKeys::new(keys, &old, &new));

    let mut out = Stdout::new();
    match (args.output, keys) {
        (Format::Json, keys) => json::write(&mut out, &old, &new, keys).inspect_err(|_| out.end_line())?,
        (Format::Text, Some(keys)) => {
            describe::routing_changes(&old, &new).iter().for_each(output::warn);
            text::write_keys(&mut out, keys)?
        }
        (Format::Text, None) => text::write(&mut out, &old, &new, args.all)?,
    }
    Ok(out.flush()?)
}

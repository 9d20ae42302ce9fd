//! `ringward lookup`.

mod keys;
mod request;

use std::ffi::OsString;
use std::path::Path;

use anyhow::bail;

use self::keys::Options;
use self::request::RequestArgs;
use crate::exit::WrongUsage;
use crate::input::{self, RING_GROUP, RingArgs};
use crate::output::Format;

const EXAMPLES: &str = "\
Examples:
  ringward lookup --ring cache user-42
  ringward lookup --ring shop/cache --replicas user-42
  ringward lookup --ring-file ring.yaml < keys.txt
  ringward lookup --ring-file ring.yaml -o json user-42
  ringward lookup --ring chat --url /v1/chat -H 'X-Tenant: acme' --data @body.json";

/// Print which member (pod) owns each key, or where a request would go
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new(RING_GROUP).required(true))]
pub struct Args {
    /// The keys to look up [default: one per line from standard input]
    #[arg(value_name = "KEY")]
    keys: Vec<OsString>,

    #[command(flatten)]
    ring: RingArgs,

    /// Treat the arguments as hash positions instead of keys
    #[arg(long, conflicts_with = "replicas")]
    position: bool,

    /// Print each key's preference list: the owner, then the members that should hold copies. The ring's
    /// `replicas` setting gives its length
    #[arg(long)]
    replicas: bool,

    /// The output format. Text is KEY<TAB>OWNER; JSON adds addresses, pins, trial owners and previous owners
    #[arg(short, long, value_enum, default_value_t = Format::Text, value_name = "FORMAT")]
    output: Format,

    #[command(flatten)]
    request: RequestArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let key_list = (args.keys.is_empty() && args.request.url.is_none()).then_some(Path::new("-"));
    input::check_one_reads_stdin([args.ring.file(), key_list, args.request.body_file()])?;
    if args.keys.iter().any(|key| key.is_empty()) {
        bail!(WrongUsage("a key cannot be empty; to the router, such a request has no key".into()));
    }
    let ring = args.ring.load_with_history()?;
    input::warn_of_unplaced_pins(&ring);
    if ring.layout().owner_at(0).is_none() {
        bail!("no key has an owner: the ring has no members, or all have weight 0");
    }
    match &args.request.url {
        Some(url) => request::answer(&ring, &args.request, url, args.output),
        None => {
            let options = Options { position: args.position, replicas: args.replicas, output: args.output };
            keys::answer(&ring, &args.keys, key_list, options)
        }
    }
}

//! `ringward simulate`.

mod chart;
mod report;
mod stream;

use std::io::Write;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use ringward_ring::limits::{MAX_MEMBERS, MAX_POINTS};
use ringward_ring::{Algorithm, Document, Member, Ring, Scheme, Settings};

use self::report::Report;
use self::stream::StreamArgs;
use crate::exit::WrongUsage;
use crate::input::{self, RING_GROUP, RingArgs};
use crate::output::{Stdout, describe};
use crate::simulation::{Scenario, Simulation};

const EXAMPLES: &str = "\
Examples:
  ringward simulate --members 50
  ringward simulate --members 20 --algorithms ring --virtual-nodes 64,256,1024
  ringward simulate --members 20 --zipf 0.9 -o svg > skewed.svg
  ringward simulate --ring cache --keys requests.txt -o json";

/// Each is three rings in memory.
const MAX_VIRTUAL_NODE_COUNTS: usize = 16;

/// Compare algorithms and virtual-node counts offline
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new(RING_GROUP))]
pub struct Args {
    /// How many members, unless a ring is given
    #[arg(long, default_value_t = 10, value_name = "N", conflicts_with = RING_GROUP)]
    #[arg(value_parser = parse_member_count)]
    members: usize,

    /// Call them NAME-0, NAME-1 and so on, as a StatefulSet would
    #[arg(long, default_value = "member", conflicts_with = RING_GROUP)]
    name: String,

    #[command(flatten)]
    ring: RingArgs,

    /// The algorithms to compare with mod-N
    #[arg(long, value_delimiter = ',', default_value = "ring,slots,maglev,ketama", value_name = "LIST")]
    #[arg(value_parser = algorithm_parser())]
    algorithms: Vec<Algorithm>,

    /// The virtual-node counts to try `ring` with
    #[arg(long, value_delimiter = ',', default_value = "100,200,400,600", value_name = "LIST")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_POINTS)))]
    virtual_nodes: Vec<u32>,

    /// How to print the result
    #[arg(short, long, value_enum, default_value_t = Format::Text, value_name = "FORMAT")]
    output: Format,

    #[command(flatten)]
    stream: StreamArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "table")]
    Text,
    Json,
    Svg,
}

fn parse_member_count(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|count| (2..MAX_MEMBERS).contains(count)).ok_or_else(|| {
        let most = MAX_MEMBERS - 1;
        format!("expected 2 to {most}: one member leaves and one joins, and a ring holds {MAX_MEMBERS}")
    })
}

pub fn algorithm_parser() -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(["ring", "slots", "maglev", "ketama"]).try_map(|word| word.parse::<Algorithm>())
}

pub fn run(args: Args) -> anyhow::Result<()> {
    input::check_one_reads_stdin([args.ring.file(), args.stream.file()])?;
    if args.virtual_nodes.len() > MAX_VIRTUAL_NODE_COUNTS {
        return Err(
            WrongUsage(format!("--virtual-nodes takes at most {MAX_VIRTUAL_NODE_COUNTS} counts")).into()
        );
    }
    let current = args.ring.load_with(|path| super::plan::read_or_plan(path, None))?;
    let scenario = match &current {
        Some(ring) => Scenario::of(ring.members())?,
        None => Scenario::generated(&args.name, args.members)?,
    };
    let mut simulation = Simulation::new(&scenario);
    for (document, is_current) in placements(&args, current.as_ref(), &scenario) {
        let scheme = describe::scheme(&document.settings.scheme());
        simulation.compare(document, is_current).with_context(|| format!("cannot simulate {scheme}"))?;
    }
    args.stream.feed(&mut simulation)?;

    let report = Report {
        scenario: &scenario,
        keys: simulation.keys(),
        stream: args.stream.describe(simulation.keys()),
        outcomes: simulation.finish(),
    };
    let mut out = Stdout::new();
    match args.output {
        Format::Text => report.write_text(&mut out)?,
        Format::Json => report.write_json(&mut out)?,
        Format::Svg => writeln!(out, "{}", chart::render(&report)?)?,
    }
    Ok(out.flush()?)
}

/// The documents to compare, and for each whether it is that of the given ring.
fn placements(args: &Args, current: Option<&Ring>, scenario: &Scenario) -> Vec<(Document, bool)> {
    let current = current.map(|ring| ring.layout().scheme());
    let as_it_is = |scheme| (Document::new("", settings_of(scheme), scenario.members().to_vec()), true);
    let mut placements = Vec::from_iter(current.map(as_it_is));

    // Tokens and slots belong to the current placement. The alternatives start afresh.
    let plain =
        |member: &Member| Member { weight: member.weight, ..Member::new(&member.name, &member.address) };
    for &algorithm in &args.algorithms {
        let counts = match algorithm {
            Algorithm::Ring => args.virtual_nodes.iter().copied().map(Some).collect(),
            _ => vec![None],
        };
        let chooses_hash = |algorithm| matches!(algorithm, Algorithm::Ring | Algorithm::Slots);
        let hash = current.filter(|scheme| chooses_hash(scheme.algorithm) && chooses_hash(algorithm));
        for virtual_nodes in counts {
            let settings = Settings {
                algorithm: Some(algorithm),
                virtual_nodes,
                hash: hash.map(|scheme| scheme.hash),
                identity: current.map(|scheme| scheme.identity),
                ..Settings::default()
            };
            let placement =
                (Document::new("", settings, scenario.members().iter().map(plain).collect()), false);
            if !placements.contains(&placement) {
                placements.push(placement);
            }
        }
    }
    placements
}

/// The settings that give this scheme, with no pins, replicas or trial.
fn settings_of(scheme: &Scheme) -> Settings {
    Settings {
        algorithm: Some(scheme.algorithm),
        hash: Some(scheme.hash),
        identity: Some(scheme.identity),
        hash_space: scheme.hash_space,
        virtual_nodes: Some(scheme.virtual_nodes).filter(|count| *count > 0),
        table_size: Some(scheme.table_size).filter(|size| *size > 0),
        ..Settings::default()
    }
}

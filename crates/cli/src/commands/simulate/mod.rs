//! `ringward simulate`.

mod chart;
mod format;
mod rebalance;
mod report;
mod stream;

use std::io::Write;

use anyhow::{Context, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use ringward_ring::Algorithm;
use ringward_ring::limits::{MAX_MEMBERS, MAX_POINTS};
use ringward_simulation::{Placement, Scenario, Simulation};

use self::format::Format;
use self::rebalance::RebalanceArgs;
use self::report::Report;
use self::stream::{Stream, StreamArgs};
use crate::exit::WrongUsage;
use crate::input::{self, RING_GROUP, RingArgs};
use crate::output::{self, Stdout, describe};
use crate::planning;

const EXAMPLES: &str = "\
Examples:
  ringward simulate --members 50
  ringward simulate --members 20 --algorithms ring --virtual-nodes 64,256,1024
  ringward simulate --members 20 --zipf 0.9 -o svg > skewed.svg
  ringward simulate --ring cache --keys requests.txt -o json
  ringward simulate --ring cache --keys requests.txt --rebalance-every 250000";

/// Each builds three rings.
const MAX_VIRTUAL_NODE_COUNTS: usize = 16;

/// Compare how evenly the algorithms spread keys, or estimate the gain from rebalancing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new(RING_GROUP))]
pub struct Args {
    /// How many members to simulate, from 2 to 4999, unless a ring is given
    #[arg(long, default_value_t = 10, value_name = "N", conflicts_with = RING_GROUP)]
    #[arg(value_parser = parse_member_count)]
    members: usize,

    /// Name the members NAME-0, NAME-1 and so on. Names affect placement, so use your StatefulSet's
    #[arg(long, default_value = "member", conflicts_with = RING_GROUP)]
    name: String,

    #[command(flatten)]
    ring: RingArgs,

    /// The algorithms to compare; plain `hash mod N` is always added as a baseline
    #[arg(long, value_delimiter = ',', default_value = "ring,slots,maglev,ketama", value_name = "LIST")]
    #[arg(value_parser = algorithm_parser())]
    algorithms: Vec<Algorithm>,

    /// The values of `virtualNodes` to try with the `ring` algorithm
    #[arg(long, value_delimiter = ',', default_value = "100,200,400,600", value_name = "LIST")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_POINTS)))]
    virtual_nodes: Vec<u32>,

    /// The output format; svg draws a chart
    #[arg(short, long, value_enum, default_value_t = Format::Text, value_name = "FORMAT")]
    output: Format,

    #[command(flatten)]
    stream: StreamArgs,

    #[command(flatten)]
    rebalance: RebalanceArgs,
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
    let current = args.ring.read_with(|path| planning::read_or_plan(path, None))?;
    let scenario = match &current {
        Some(ring) => Scenario::of(&ring.document.members)?,
        None => Scenario::generated(&args.name, args.members)?,
    };
    if let Some(every) = args.rebalance.rebalance_every {
        return args.rebalance.run(every, current, &scenario, &args.stream, args.output);
    }
    let current = current.map(|ring| ring.document.settings.scheme());
    let placements = Placement::list(&scenario, current.as_ref(), &args.algorithms, &args.virtual_nodes);
    let passes = Placement::in_passes(within_limits(placements, &scenario)?);

    let mut stream = Stream::new(&args.stream, passes.len());
    let (mut outcomes, mut keys) = (Vec::new(), 0);
    for pass in passes {
        let mut simulation = Simulation::new(&scenario);
        for placement in pass {
            let scheme = describe::scheme(&placement.scheme());
            simulation.compare(placement).with_context(|| format!("cannot simulate {scheme}"))?;
        }
        stream.feed(&mut simulation)?;
        keys = simulation.keys();
        // Each pass ends with the same baseline.
        outcomes.pop();
        outcomes.extend(simulation.finish());
    }

    let report = Report { scenario: &scenario, keys, stream: args.stream.describe(keys), outcomes };
    let mut out = Stdout::new();
    match args.output {
        Format::Text => report.write_text(&mut out)?,
        Format::Json => report.write_json(&mut out)?,
        Format::Svg => writeln!(out, "{}", chart::render(&report)?)?,
    }
    Ok(out.flush()?)
}

/// Leaves out the placements that would pass a limit, unless that is all of them.
fn within_limits(placements: Vec<Placement>, scenario: &Scenario) -> anyhow::Result<Vec<Placement>> {
    let (mut kept, mut left_out) = (Vec::new(), Vec::new());
    for placement in placements {
        match placement.exceeded_limit(scenario) {
            Some(limit) => left_out.push((describe::scheme(&placement.scheme()), limit)),
            None => kept.push(placement),
        }
    }
    if let ([], [(scheme, limit), ..]) = (&kept[..], &left_out[..]) {
        bail!("cannot simulate {scheme}: with one more member, {limit}");
    }
    for (scheme, limit) in left_out {
        output::note(format_args!("{scheme} is left out: with one more member, {limit}"));
    }
    Ok(kept)
}

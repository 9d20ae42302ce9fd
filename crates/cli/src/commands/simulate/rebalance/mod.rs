//! `ringward simulate --rebalance-every`.

mod chart;
mod report;

use std::io::Write;

use anyhow::{Context, ensure};
use clap::value_parser;
use ringward_ring::{Document, FullDocument, Settings};
use ringward_simulation::{Replay, ReplaySummary, Scenario};

use self::report::Report;
use super::format::Format;
use super::stream::StreamArgs;
use crate::output::{self, Stdout, count};

const MAX_ROUNDS: u64 = 10_000;
const MAX_ROUND_KEYS: u64 = 1_000_000_000;

#[derive(clap::Args)]
#[command(next_help_heading = "Rebalancing")]
pub struct RebalanceArgs {
    /// Replay the keys as requests, rebalance after every N of them, and show how much that evens out the
    /// load
    #[arg(long, value_name = "N", conflicts_with_all = ["algorithms", "virtual_nodes"])]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_ROUND_KEYS))]
    pub rebalance_every: Option<u64>,

    /// How many rounds of random requests to generate, if there is no --keys
    #[arg(
        long,
        default_value_t = 20,
        value_name = "N",
        requires = "rebalance_every",
        conflicts_with = "keys"
    )]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_ROUNDS))]
    rounds: u64,

    /// Try this value of `rebalance.tolerancePercent` [default: the ring's, or 5]
    #[arg(long, value_name = "N", requires = "rebalance_every", value_parser = value_parser!(u32).range(1..=100))]
    tolerance_percent: Option<u32>,

    /// Try this value of `rebalance.maxMovePercent` [default: the ring's, or 1]
    #[arg(long, value_name = "N", requires = "rebalance_every", value_parser = value_parser!(u32).range(1..=100))]
    max_move_percent: Option<u32>,
}

impl RebalanceArgs {
    pub fn run(
        &self,
        every: u64,
        ring: Option<FullDocument>,
        scenario: &Scenario,
        stream: &StreamArgs,
        format: Format,
    ) -> anyhow::Result<()> {
        let generated = || Document::new("", Settings::default(), scenario.members().to_vec()).into();
        let ring = ring.unwrap_or_else(generated);
        let mut settings = ring.rebalance.unwrap_or_default();
        settings.tolerance_percent = self.tolerance_percent.or(settings.tolerance_percent);
        settings.max_move_percent = self.max_move_percent.or(settings.max_move_percent);
        let tolerance = f64::from(settings.tolerance_percent()) / 100.0;
        let mut replay = Replay::new(&ring.document, settings).context("cannot simulate this ring")?;

        let (mut rounds, mut keys) = (Vec::new(), 0u64);
        stream.for_each_request(self.rounds * every, |key| {
            replay.add(key);
            keys += 1;
            if keys.is_multiple_of(every) {
                ensure!(
                    keys / every <= MAX_ROUNDS,
                    "the keys make over {MAX_ROUNDS} rounds; raise --rebalance-every"
                );
                rounds.push(replay.end_round()?);
            }
            Ok(())
        })?;
        let summary = ReplaySummary::of(&rounds).with_context(|| {
            format!("{} are too few for one round of {every}; lower --rebalance-every", stream.describe(keys))
        })?;
        if !keys.is_multiple_of(every) {
            output::note(format_args!("left out {} after the last whole round", count(keys % every, "key")));
        }

        let report = Report {
            members: scenario.members().len(),
            table_size: replay.table_size(),
            keys: keys - keys % every,
            every,
            stream: stream.describe_requests(),
            tolerance,
            rounds,
            summary,
        };
        let mut out = Stdout::new();
        match format {
            Format::Text => report.write_text(&mut out)?,
            Format::Json => report.write_json(&mut out)?,
            Format::Svg => writeln!(out, "{}", chart::render(&report)?)?,
        }
        Ok(out.flush()?)
    }
}

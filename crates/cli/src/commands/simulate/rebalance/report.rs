//! The rounds of a replay, as a table and as JSON.

use std::io::{self, Write};

use ringward_ring::balance::Reason;
use ringward_simulation::{ReplaySummary, ReplayedRound};
use serde_json::json;

use crate::output::Column::{Number, Text};
use crate::output::{self, Stdout, Table, count, percent, printable};

pub struct Report {
    pub members: usize,
    pub table_size: usize,
    pub keys: u64,
    pub every: u64,
    /// Where the requests came from, in words.
    pub stream: String,
    /// From 0 to 1.
    pub tolerance: f64,
    pub rounds: Vec<ReplayedRound>,
    pub summary: ReplaySummary,
}

impl Report {
    pub fn headline(&self) -> String {
        let (members, rounds) =
            (count(self.members as u64, "member"), count(self.rounds.len() as u64, "round"));
        printable(&format!("{members}, {rounds} of {} {}", count(self.every, "request"), self.stream))
            .into_owned()
    }

    pub fn conclusion(&self) -> String {
        let ReplaySummary { from_round, fixed, balanced, .. } = self.summary;
        format!(
            "From round {from_round} on, the busiest member has {balanced:.2} times its share with rebalancing, \
             and {fixed:.2} without."
        )
    }

    pub fn write_text(&self, out: &mut Stdout) -> io::Result<()> {
        let numbers = ["ROUND", "FIXED", "BALANCED", "SLOTS MOVED", "LOAD MOVED"].map(Number);
        let mut table = Table::new(&[&numbers[..], &[Text("STATE")]].concat());
        for (number, round) in (1..).zip(&self.rounds) {
            table.row([
                format!("{number}"),
                format!("{:.3}", round.fixed),
                format!("{:.3}", round.balanced),
                percent(round.moved),
                percent(round.moved_load),
                round.reason.as_str().to_owned(),
            ]);
        }
        writeln!(out, "{}\n\n{table}\n", self.headline())?;
        writeln!(
            out,
            "FIXED, BALANCED: the busiest member's load over its share, without and with rebalancing."
        )?;
        writeln!(out, "{}", self.conclusion())?;
        let limit = self.rounds.last().map(|round| &round.reason).filter(|reason| {
            matches!(
                reason,
                Reason::SingleSlot { .. } | Reason::PinnedKeys { .. } | Reason::NothingFits { .. }
            )
        });
        limit.map_or(Ok(()), |reason| writeln!(out, "In the last round, {}.", printable(&reason.to_string())))
    }

    pub fn write_json(&self, out: &mut Stdout) -> io::Result<()> {
        let round = |round: &ReplayedRound| {
            json!({
                "fixed": round.fixed,
                "balanced": round.balanced,
                "moved": round.moved,
                "movedLoad": round.moved_load,
                "reason": round.reason.as_str(),
                "message": round.reason.to_string(),
            })
        };
        let report = json!({
            "members": self.members,
            "keys": self.keys,
            "tableSize": self.table_size,
            "rebalanceEvery": self.every,
            "rounds": Vec::from_iter(self.rounds.iter().map(round)),
            "summary": self.summary,
        });
        output::write_json(out, &report)
    }
}

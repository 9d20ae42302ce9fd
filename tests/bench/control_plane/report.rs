//! The results, as Markdown tables.

use std::time::Duration;

use crate::pause::Pauses;
use crate::scenario::{Burst, Changes, Cost, Setup};

pub struct Report {
    times: Vec<String>,
    costs: Vec<String>,
    bursts: Vec<String>,
    notes: Vec<String>,
}

fn table(columns: &[&str]) -> Vec<String> {
    vec![format!("| {} |", columns.join(" | ")), format!("|{}", "---|".repeat(columns.len()))]
}

/// Adds a row, and shows it at once too, since the whole run takes minutes.
fn add(table: &mut Vec<String>, cells: &[String]) {
    let row = format!("| {} |", cells.join(" | "));
    eprintln!("{row}");
    table.push(row);
}

fn milliseconds(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1e3)
}

/// By nearest rank, so with fewer than 100 samples p99 is the slowest.
fn percentile(samples: &[Duration], percent: usize) -> Duration {
    let mut sorted = samples.to_vec();
    sorted.sort();
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

fn describe(setup: &Setup) -> String {
    let mut parts = vec![format!("{} members", setup.shape.members)];
    if setup.shape.rings > 1 {
        parts = vec![format!("{} rings of {}", setup.shape.rings, setup.shape.members)];
    }
    if setup.algorithm != "ring" {
        parts.push(format!("`{}`", setup.algorithm));
    }
    if setup.routers.len() > 1 {
        parts.push(format!("{} routers", setup.routers.len()));
    }
    parts.join(", ")
}

pub fn print_pauses(Pauses { moved, stayed, floor }: &Pauses) {
    let mut lines = table(&["In a scale-up", "Samples", "p50", "p99", "p99 / floor"]);
    for (case, samples) in [("A key that moves", moved), ("A key that stays", stayed), ("Floor", floor)] {
        let [p50, p99] = [50, 99].map(|rank| percentile(samples, rank));
        let ratio = format!("{:.1}", p99.div_duration_f64(percentile(floor, 99)));
        add(
            &mut lines,
            &[case.into(), samples.len().to_string(), milliseconds(p50), milliseconds(p99), ratio],
        );
    }
    println!("\n{}", lines.join("\n"));
}

impl Report {
    pub fn new() -> Self {
        Self {
            times: table(&["Case", "Changes", "p50", "p99", "Floor p50", "Floor p99", "p99 / floor"]),
            costs: table(&[
                "Case",
                "First start",
                "Operator memory",
                "Operator CPU per change",
                "Writes per change",
                "ConfigMap as JSON",
                "Router memory",
            ]),
            bursts: table(&[
                "Pod changes",
                "Made in",
                "Ring writes",
                "All writes",
                "Operator CPU",
                "Delay until the last change is routed",
            ]),
            notes: Vec::new(),
        }
    }

    pub fn changes(&mut self, setup: &Setup, changes: Changes) {
        let Changes { times, floor, cost, .. } = &changes;
        let count = times.len();
        let [p50, p99, floor_p50, floor_p99] =
            [(times, 50), (times, 99), (floor, 50), (floor, 99)].map(|(all, rank)| percentile(all, rank));
        let mut row = vec![describe(setup), count.to_string()];
        row.extend([p50, p99, floor_p50, floor_p99].map(milliseconds));
        row.push(format!("{:.1}", p99.div_duration_f64(floor_p99)));
        add(&mut self.times, &row);
        let row = [
            describe(setup),
            format!("{:.2} s", setup.start_up.as_secs_f64()),
            format!("{:.0} MiB", changes.operator_mebibytes),
            milliseconds(cost.cpu.div_f64(count as f64)),
            format!("{:.1}", cost.writes / count as f64),
            format!("{:.0} kB", changes.event_bytes as f64 / 1e3),
            format!("{:.0} MiB", changes.router_mebibytes),
        ];
        add(&mut self.costs, &row);
    }

    pub fn burst(&mut self, Burst { changes, lasted, lag, cost }: Burst) {
        let row = [
            changes.to_string(),
            format!("{:.1} s", lasted.as_secs_f64()),
            cost.ring_writes.to_string(),
            cost.writes.to_string(),
            milliseconds(cost.cpu),
            milliseconds(lag),
        ];
        add(&mut self.bursts, &row);
    }

    pub fn quiet(&mut self, setup: &Setup, (spell, cost): (Duration, Cost)) {
        let (case, cpu) = (describe(setup), milliseconds(cost.cpu));
        self.notes.push(format!("Quiet for {spell:?} with {case}: {} writes, {cpu} of CPU.", cost.writes));
    }

    pub fn print(self) {
        for lines in [self.times, self.costs, self.bursts, self.notes] {
            println!("\n{}", lines.join("\n"));
        }
    }
}

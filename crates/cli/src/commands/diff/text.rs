//! A diff for people to read.

use std::io::{self, Write};

use indicatif::HumanCount;
use ringward_ring::Diff;

use super::moved_keys::MovedKeys;
use crate::output::Column::{self, Number, Text};
use crate::output::{self, Stdout, Table, count, percent, printable};

/// A join moves hundreds of ranges, which would push the summary off the screen.
const SHOWN_ROWS: usize = 10;
const NOBODY: &str = "(none)";

pub fn write(out: &mut Stdout, diff: &Diff, all: bool) -> io::Result<()> {
    match diff.sampled {
        Some(keys) => writeln!(
            out,
            "About {} of keys move.\nThe rings differ in hash or range, so this is from a sample of {}.",
            percent(diff.moved),
            count(keys.into(), "key")
        )?,
        None if diff.flows.is_empty() && diff.pins.is_empty() => writeln!(out, "No key moves.")?,
        None if diff.flows.is_empty() => writeln!(out, "Only pinned keys move.")?,
        None => writeln!(
            out,
            "{} of keys move, in {}.",
            percent(diff.moved),
            count(diff.ranges.len() as u64, "range")
        )?,
    }
    let limit = if all { usize::MAX } else { SHOWN_ROWS };
    let name = |member: Option<&str>| member.unwrap_or(NOBODY).to_owned();

    let flows = diff.flows.iter().map(|flow| vec![name(flow.from), name(flow.to), percent(flow.share)]);
    write_table(out, &[Text("FROM"), Text("TO"), Number("SHARE")], flows, limit)?;

    let pins = diff.pins.iter().map(|pin| vec![pin.key.to_owned(), name(pin.from), name(pin.to)]);
    write_table(out, &[Text("PINNED KEY"), Text("FROM"), Text("TO")], pins, limit)?;

    // A trial routes only a part of the keys at any position.
    let is_partial = diff.ranges.iter().any(|range| range.percent < 100);
    let mut columns = vec![Number("START"), Number("END"), Text("FROM"), Text("TO")];
    columns.extend(is_partial.then_some(Number("OF ITS KEYS")));
    let ranges = diff.ranges.iter().map(|range| {
        let mut cells =
            vec![range.start.to_string(), range.end.to_string(), name(range.from), name(range.to)];
        cells.extend(is_partial.then(|| format!("{}%", range.percent)));
        cells
    });
    write_table(out, &columns, ranges, limit)
}

fn write_table(
    out: &mut Stdout,
    columns: &[Column],
    rows: impl ExactSizeIterator<Item = Vec<String>>,
    limit: usize,
) -> io::Result<()> {
    let total = rows.len();
    if total == 0 {
        return Ok(());
    }
    let mut table = Table::new(columns);
    rows.take(limit).for_each(|row| table.row(row));
    writeln!(out, "\n{table}")?;
    if total > limit {
        writeln!(out, "... and {} more; --all lists them", HumanCount((total - limit) as u64))?;
    }
    Ok(())
}

pub fn write_keys(out: &mut Stdout, keys: MovedKeys) -> anyhow::Result<()> {
    let counts = keys.for_each(|moved| {
        out.write_key(moved.key)?;
        let [from, to] = [moved.from, moved.to].map(|member| printable(member.unwrap_or(NOBODY)));
        writeln!(out, "\t{from}\t{to}")
    })?;
    out.flush()?;
    let share = percent(counts.moved as f64 / counts.read.max(1) as f64);
    output::note(format_args!(
        "{} of {} moved ({share})",
        HumanCount(counts.moved),
        count(counts.read, "key")
    ));
    Ok(())
}

//! A diff for people to read.

use std::io::{self, Write};

use indicatif::HumanCount;
use ringward_ring::{Comparison, Ring};

use super::moved_keys::MovedKeys;
use crate::output::Column::{self, Number, Text};
use crate::output::{self, Stdout, TableLayout, count, describe, percent, printable};

/// A join moves hundreds of ranges, which would push the summary off the screen.
const SHOWN_ROWS: usize = 10;
const NOBODY: &str = "(none)";

pub fn write(out: &mut Stdout, old: &Ring, new: &Ring, all: bool) -> io::Result<()> {
    let (diff, finds_same_keys) =
        (Comparison::new(old, new), old.full_document().finds_same_keys(new.full_document()));
    describe::routing_changes(old, new).iter().try_for_each(|change| writeln!(out, "{change}"))?;
    if !finds_same_keys {
        if diff.flow_count() == 0 && diff.pins().next().is_none() {
            return writeln!(out, "A request that keeps its key keeps its owner.");
        }
        writeln!(out, "\nFor requests that keep their key:")?;
    }
    let pin_count = diff.pins().count();
    match diff.sampled() {
        Some(keys) => writeln!(
            out,
            "About {} of keys move.\nThe rings differ in hash or range, so this is from a sample of {}.",
            percent(diff.moved()),
            count(keys.into(), "key")
        )?,
        None if diff.flow_count() == 0 && pin_count == 0 => writeln!(out, "No key moves.")?,
        None if diff.flow_count() == 0 => writeln!(out, "Only pinned keys move.")?,
        None => writeln!(
            out,
            "{} of keys move, in {}.",
            percent(diff.moved()),
            count(diff.range_count() as u64, "range")
        )?,
    }
    let limit = if all { usize::MAX } else { SHOWN_ROWS };
    let name = |member: Option<&str>| member.unwrap_or(NOBODY).to_owned();

    let flows = || diff.flows().map(|flow| vec![name(flow.from), name(flow.to), percent(flow.share)]);
    write_table(out, &[Text("FROM"), Text("TO"), Number("SHARE")], flows, diff.flow_count(), limit)?;

    let pins = || diff.pins().map(|pin| vec![pin.key.to_owned(), name(pin.from), name(pin.to)]);
    write_table(out, &[Text("PINNED KEY"), Text("FROM"), Text("TO")], pins, pin_count, limit)?;

    // A trial routes only a part of the keys at any position.
    let is_partial = diff.ranges().any(|range| range.percent < 100);
    let mut columns = vec![Number("START"), Number("END"), Text("FROM"), Text("TO")];
    columns.extend(is_partial.then_some(Number("OF ITS KEYS")));
    let ranges = || {
        diff.ranges().map(|range| {
            let mut cells =
                vec![range.start.to_string(), range.end.to_string(), name(range.from), name(range.to)];
            cells.extend(is_partial.then(|| format!("{}%", range.percent)));
            cells
        })
    };
    write_table(out, &columns, ranges, diff.range_count(), limit)
}

/// There can be millions of rows, so they are made twice and never held: once to measure, and once to print.
fn write_table<R: Iterator<Item = Vec<String>>>(
    out: &mut Stdout,
    columns: &[Column],
    rows: impl Fn() -> R,
    total: usize,
    limit: usize,
) -> io::Result<()> {
    if total == 0 {
        return Ok(());
    }
    let mut layout = TableLayout::new(columns);
    rows().take(limit).for_each(|row| layout.fit(&row));
    writeln!(out, "\n{}", layout.heading())?;
    rows().take(limit).try_for_each(|row| writeln!(out, "{}", layout.row(&row)))?;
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

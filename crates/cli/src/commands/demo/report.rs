//! What the demo saw.

use std::collections::BTreeSet;
use std::io::{self, Write};

use crate::output::Column::{Number, Text};
use crate::output::{Stdout, Table, percent};

pub struct Step {
    pub title: String,
    /// Who answered for each key.
    pub owners: Vec<String>,
}

impl Step {
    fn keys_of(&self, member: &str) -> usize {
        self.owners.iter().filter(|owner| *owner == member).count()
    }

    fn share(&self, keys: usize) -> String {
        if keys == 0 { "-".to_owned() } else { percent(keys as f64 / self.owners.len() as f64) }
    }
}

pub fn write(out: &mut Stdout, steps: &[Step]) -> io::Result<()> {
    let members: BTreeSet<&str> = steps.iter().flat_map(|step| &step.owners).map(String::as_str).collect();
    let mut columns = vec![Text("STEP")];
    columns.extend(members.iter().copied().map(Number));
    columns.extend([Number("MOVED"), Number("LEAST POSSIBLE")]);
    let mut table = Table::new(&columns);

    let earlier = std::iter::once(None).chain(steps.iter().map(Some));
    for (before, step) in earlier.zip(steps) {
        let mut cells = vec![step.title.clone()];
        cells.extend(members.iter().map(|member| step.share(step.keys_of(member))));
        if let Some(before) = before {
            let moved = before.owners.iter().zip(&step.owners).filter(|(was, is)| was != is).count();
            let gained =
                members.iter().map(|member| step.keys_of(member).saturating_sub(before.keys_of(member)));
            cells.extend([step.share(moved), step.share(gained.sum())]);
        }
        table.row(cells);
    }
    writeln!(out, "{table}\n")?;
    writeln!(out, "LEAST POSSIBLE: the fewest keys that must move to give the members their new shares.")
}

//! All that the page shows of one version of a ring. Places on the circle are turns, from 0 to 1.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use ringward_ring::{Layout, Scheme};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::change;
use crate::admin::Problem;
use crate::table::Table;

/// About one for each pixel round the circle on a fine screen.
const MOST_ARCS: usize = 2048;

/// A table's picture as JSON, drawn when someone first looks.
#[derive(Default)]
pub struct Picture(OnceCell<Bytes>);

impl Picture {
    /// A large ring takes a while, so it is drawn on a blocking thread, where it holds up no probe, and by a
    /// task of its own, so that a browser that gives up does not make the next one start again.
    pub(super) async fn of(table: Arc<Table>) -> Result<Bytes, Problem> {
        let drawing = tokio::spawn(async move {
            let drawn = table.clone();
            let draw = || tokio::task::spawn_blocking(move || Bytes::from(draw(&drawn).to_string()));
            table.picture.0.get_or_try_init(draw).await.cloned()
        });
        drawing.await.flatten().map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
    }
}

fn draw(table: &Table) -> Value {
    let (ring, document) = (&table.ring, table.ring.document());
    let trial_shares = ring.trial_layout().map(Layout::shares);
    let members = ring.members().iter().zip(ring.shares()).enumerate().map(|(index, (member, share))| {
        json!({
            "name": member.name,
            "address": member.address,
            "zone": member.zone,
            "weight": member.weight,
            "ready": member.is_ready(),
            "share": share,
            "trialShare": trial_shares.as_ref().map(|shares| shares[index]),
        })
    });
    let trial = ring.trial_layout().map(
        |layout| json!({"scheme": describe(layout.scheme()), "percent": document.settings.trial_percent()}),
    );
    let exact_arcs = exact_arcs(ring.layout());
    json!({
        "name": table.name,
        "version": table.loaded_at,
        "generation": document.generation.to_string(),
        "digest": ring.digest(),
        "scheme": describe(ring.layout().scheme()),
        "trial": trial,
        "members": members.collect::<Vec<_>>(),
        "sampled": exact_arcs.is_none(),
        "arcs": exact_arcs.unwrap_or_else(|| sampled_arcs(ring.layout())),
        "change": change::describe(table),
    })
}

fn describe(scheme: &Scheme) -> String {
    let size = match scheme.table_size {
        0 => format!("{} virtual nodes", scheme.virtual_nodes),
        slots => format!("{slots} slots"),
    };
    format!("{}, {size}, {}", scheme.algorithm, scheme.hash)
}

pub(super) fn turn(scheme: &Scheme, position: u128) -> f64 {
    position as f64 / scheme.range() as f64
}

/// Where each arc ends, and its owner; `None` if there are too many to see.
fn exact_arcs(layout: &Layout) -> Option<Vec<(f64, usize)>> {
    let arcs = layout.spans().map(|span| (turn(layout.scheme(), u128::from(span.end) + 1), span.owner));
    Some(arcs.take(MOST_ARCS + 1).collect::<Vec<_>>()).filter(|arcs| arcs.len() <= MOST_ARCS)
}

/// Equal arcs, each given to the owner of its first position.
fn sampled_arcs(layout: &Layout) -> Vec<(f64, usize)> {
    // Half as many as could be drawn, or neighbouring colours would blend into grey.
    const COUNT: usize = MOST_ARCS / 2;
    let arc = |number: usize| {
        let position = number as u128 * layout.scheme().range() / COUNT as u128;
        Some(((number + 1) as f64 / COUNT as f64, layout.owner_at(position as u64)?))
    };
    (0..COUNT).filter_map(arc).collect()
}

/// Ascending ranges of positions as arcs, each widened until it can be seen and joined to those that it meets.
pub(super) fn marks(scheme: &Scheme, ranges: impl Iterator<Item = (u64, u64)>) -> Vec<[f64; 2]> {
    let mut marks: Vec<[f64; 2]> = Vec::new();
    for (first, last) in ranges {
        let start = turn(scheme, first.into());
        let end = turn(scheme, u128::from(last) + 1).max(start + 1.0 / MOST_ARCS as f64).min(1.0);
        match marks.last_mut() {
            Some([_, last_end]) if start <= *last_end => *last_end = end.max(*last_end),
            _ => marks.push([start, end]),
        }
    }
    marks
}

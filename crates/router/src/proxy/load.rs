//! What a response says about its member's load, in a ring that is rebalanced.

use std::time::Duration;

use ringward_ring::LoadMeasure;
use ringward_ring::balance::parse_cost;

use super::assign::Assignment;
use super::view::LocalRing;
use crate::http1::Fields;

const COST: &str = "x-ring-cost";

/// The gate counts requests and their time by itself. `took` is the time until the response began.
#[inline]
pub fn note_response(ring: &LocalRing, assignment: &Assignment, response: &Fields, took: Duration) {
    let Some(measure) = ring.load_measure() else { return };
    let stats = &assignment.member().stats;
    let load = match measure {
        LoadMeasure::Requests => 1,
        LoadMeasure::Time => took.as_micros() as u64,
        LoadMeasure::Cost => {
            let cost = response.named(COST).next().and_then(parse_cost);
            match (&assignment.permit, cost) {
                (Some(permit), Some(cost)) => permit.add_cost(cost),
                (Some(_), None) => stats.bad_costs.add(1),
                (None, _) => {}
            }
            cost.unwrap_or(0)
        }
    };
    // What other routers send here is for this member alone, and would make it look busier than the rest.
    if !assignment.is_as_told {
        stats.load.add(load);
    }
}

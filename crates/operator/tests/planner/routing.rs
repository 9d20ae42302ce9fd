//! `routing`, for programs that keep the last ring with or without its sections.

use jiff::Timestamp;
use ringward_operator::{Endpoint, HashRingSpec, Observed, Planner};
use ringward_ring::yaml;

#[test]
fn both_ways_to_plan_rest_on_an_unchanged_ring_and_the_full_one_sees_a_change_of_routing() {
    let (mut planner, now) = (Planner::new("cache"), Timestamp::UNIX_EPOCH);
    let observed = Observed::new(vec![Endpoint::new("cache-0", "10.0.0.5:8080")]);
    let mut spec: HashRingSpec =
        yaml::from_str("{service: {name: cache}, routing: {onMissingKey: any}}").unwrap();
    let first = planner.plan(&spec, &observed, None, now).unwrap().into_full_document();
    assert_eq!((&first.routing, first.routing.is_empty()), (&spec.routing, false));
    assert_eq!(planner.plan(&spec, &observed, Some(&first.document), now).unwrap().document, first.document);
    assert_eq!(planner.plan_full(&spec, &observed, Some(&first), now).unwrap().into_full_document(), first);

    spec.routing.allow_member_header = true;
    let second = planner.plan_full(&spec, &observed, Some(&first), now).unwrap();
    assert_eq!((second.document.generation, second.routing), (first.document.generation + 1, spec.routing));
}

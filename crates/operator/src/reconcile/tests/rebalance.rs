//! The rounds of a ring with `rebalance`.

use std::time::Duration;

use ringward_kube::member_lease;
use ringward_ring::balance::{Counts, Ignored, LoadReport};
use ringward_ring::{CONFIG_MAP_KEY, Member, Rebalance};

use super::sidecars::make_exclusive;
use super::world::World;
use crate::hashring::RebalanceStatus;

const PODS: [&str; 4] = ["a", "b", "c", "d"];
const SLOTS: u32 = 2_048;
/// 1% of the slots.
const BUDGET: u64 = 20;
const ROUND: u64 = 30;

/// A ring with `rebalance`, and the load of each slot.
struct Balancing {
    world: World,
    loads: Vec<u64>,
}

impl Balancing {
    /// Member `a` has 1.6 times its share.
    fn new() -> Self {
        let mut world = World::settled(&PODS);
        world.change_spec(|spec| {
            (spec.settings.table_size, spec.rebalance) = (Some(SLOTS), Some(Rebalance::default()))
        });
        world.run(ROUND / 2);
        let mut loads = vec![100; SLOTS as usize];
        world.ring().members[0].slots.iter().take(64).for_each(|slot| loads[slot as usize] = 900);
        Self { world, loads }
    }

    fn balanced() -> Self {
        let mut it = Self::new();
        it.rounds(10);
        assert!(it.peak() < 1.05, "{}", it.peak());
        it
    }

    fn load_report(&self, pod: &str) -> String {
        let ring = self.world.full();
        let counts =
            Counts { slots: &self.loads, pinned: 0, requests: 50_000, elapsed: Duration::from_secs(ROUND) };
        LoadReport::new(pod, &counts, &ring, &ring, self.world.now.wall)
            .map(|it| it.encode())
            .unwrap_or_default()
    }

    fn write_load(&mut self, pod: &str, text: String) {
        self.world.write_lease(pod, |lease| member_lease::write_load(lease, text));
    }

    fn rounds(&mut self, count: usize) {
        for _ in 0..count {
            for member in self.world.ring().members {
                self.write_load(&member.name, self.load_report(&member.name));
            }
            let before = self.world.rebalanced_slots;
            self.world.run(ROUND);
            assert!(self.world.rebalanced_slots - before <= BUDGET);
        }
    }

    /// The busiest member's load over the mean.
    fn peak(&self) -> f64 {
        let members = self.world.ring().members;
        let load = |member: &Member| member.slots.iter().map(|slot| self.loads[slot as usize]).sum::<u64>();
        let most = members.iter().map(load).max().unwrap();
        (most * members.len() as u64) as f64 / self.loads.iter().sum::<u64>() as f64
    }

    fn status(&self) -> &RebalanceStatus {
        self.world.api.ring.status.rebalance.as_ref().unwrap()
    }
}

#[test]
fn a_busy_member_sheds_slots_and_then_nothing_is_written() {
    let mut it = Balancing::new();
    assert_eq!((it.world.api.leases.len(), &*it.status().reason), (4, "Starting"));
    it.rounds(2);
    assert_eq!((it.status().imbalance, &*it.status().reason), (Some(1.6), "Moving"));
    assert_eq!(it.status().last_move_slots, Some(BUDGET as u32));

    it.rounds(20);
    assert!(it.peak() < 1.05 && it.status().reason == "Balanced", "{:?}", it.status());
    it.world.requests.clear();
    it.rounds(20);
    assert_eq!((it.world.requests.len(), &it.world.ignored_reports[..]), (0, &[][..]));
}

#[test]
fn the_balance_outlasts_a_leader_and_an_edit_that_no_operator_saw() {
    let mut it = Balancing::balanced();
    let (table, last_move) = (it.world.ring().members, it.status().last_move_time.clone());
    it.world.change_leader();
    it.rounds(5);
    assert_eq!(it.world.ring().members, table);

    let mut map = it.world.api.config_map.clone().unwrap();
    map.data.as_mut().unwrap().get_mut(CONFIG_MAP_KEY).unwrap().push(' ');
    it.world.api.put(map);
    it.world.restart_all();
    it.rounds(5);
    assert_eq!((it.world.ring().members, it.world.event_count("ConfigMapRestored")), (table, 1));
    assert_eq!((&it.status().last_move_time, &*it.status().reason), (&last_move, "Balanced"));
}

#[test]
fn a_join_a_leave_and_a_rollout_keep_the_balance_with_no_round() {
    let mut it = Balancing::balanced();
    let moved = it.world.rebalanced_slots;
    it.world.start("e");
    it.world.run(3);
    assert!(it.world.ring().members.len() == 5 && it.peak() < 1.05, "{}", it.peak());
    it.world.delete("b");
    it.world.run(1);
    assert!(it.world.ring().members.len() == 4 && it.peak() < 1.05, "{}", it.peak());

    let before = it.world.ring();
    for Member { name, slots, .. } in &before.members {
        let next = format!("next-{name}");
        it.world.start(&next);
        it.world.run(1);
        it.world.delete(name);
        it.world.run(1);
        assert_eq!(it.world.ring().member(&next).unwrap().slots, *slots);
    }
    assert_eq!((it.world.rebalanced_slots, it.world.api.leases.len()), (moved, 4));
}

#[test]
fn bad_reports_are_counted_once_and_move_nothing() {
    let mut it = Balancing::new();
    let table = it.world.ring().members;
    it.write_load("a", "{".into());
    it.write_load("b", it.load_report("a"));
    it.write_load("c", it.load_report("c").replace("50000", "50000000000000"));
    it.world.run(5 * ROUND);
    assert_eq!(it.world.ignored_reports, [Ignored::Malformed, Ignored::Foreign, Ignored::Absurd]);
    assert_eq!((it.world.ring().members, it.world.event_count("LoadReportIgnored")), (table, 1));
    assert_eq!((&*it.status().reason, it.status().imbalance), ("MissingReports", None));
}

#[test]
fn a_slot_that_is_more_than_a_share_is_named_as_the_limit() {
    let mut it = Balancing::new();
    it.loads[0] = 200_000;
    it.rounds(5);
    assert!(it.status().message.contains("a single slot is the limit"), "{:?}", it.status());
    assert_eq!(it.world.event_count("BalanceLimited"), 1);
}

#[test]
fn in_an_exclusive_ring_a_round_marks_the_slots_that_it_moves() {
    let mut it = Balancing::new();
    it.world.change_spec(make_exclusive);
    it.world.run(1);
    it.world.answer_all(&PODS);
    it.rounds(2);
    assert_eq!(it.world.marks(), ["a"]);
    assert_eq!(it.world.full().handover.marked().unwrap().len() as u64, it.world.rebalanced_slots);
    for _ in 0..8 {
        it.world.answer_all(&PODS);
        it.rounds(1);
    }
    assert!(it.peak() < 1.05 && it.world.marks().is_empty(), "{}", it.peak());
}

#[test]
fn without_it_the_table_evens_out_at_the_same_pace_across_a_restart() {
    let mut it = Balancing::balanced();
    let counts =
        |it: &Balancing| Vec::from_iter(it.world.ring().members.iter().map(|member| member.slots.len()));
    it.world.change_spec(|spec| spec.rebalance = None);
    it.world.run(1);
    it.rounds(1);
    assert!(
        counts(&it) != [512; 4] && it.status().reason == "EveningOut" && it.world.api.member_role.is_none()
    );

    it.world.restart_all();
    it.rounds(5);
    assert_eq!((counts(&it), &it.world.api.ring.status.rebalance), (vec![512; 4], &None));
}

#[test]
fn without_the_right_to_leases_the_ring_says_why_nothing_moves() {
    let mut world = World::settled(&PODS);
    world.watches.leases_withheld = true;
    world.change_spec(|spec| spec.rebalance = Some(Rebalance::default()));
    world.run(1);
    assert_eq!(world.ready().0, "LeasesForbidden");
}

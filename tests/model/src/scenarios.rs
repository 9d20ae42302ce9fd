//! Small scenarios, each explored whole. Pod 0 is the key's first owner.

use ringward_handover::Claim;

use crate::api::ConfigMap;
use crate::check::{Scenario, State};
use crate::rings::Spec;
use crate::world::Event::{self, *};

const PLAIN: Spec = Spec {
    members: "a",
    table_size: 1,
    hash: "xxh3",
    key_header: "X-Key",
    exclusive: true,
    takeover: false,
    release_path: false,
};
const OFF: Spec = Spec { exclusive: false, ..PLAIN };
const TAKEOVER: Spec = Spec { members: "ab", takeover: true, ..PLAIN };
pub const TWO_SLOTS: Spec = Spec { members: "ab", table_size: 2, ..PLAIN };

fn members(members: &'static str) -> Event {
    Apply(Spec { members, ..PLAIN })
}

fn app_outlives_its_connection(_: &Scenario, state: &State) -> bool {
    state.world.members[0].work.is_some_and(|work| work.ticket.is_none())
}

fn everything_is_marked(_: &Scenario, state: &State) -> bool {
    state.world.api.sealed().is_some_and(|ring| ring.marks_everything())
        && state.world.members[0].work.is_some()
}

fn is_revoked(_: &Scenario, state: &State) -> bool {
    state.world.claim(0) == Some(&Claim::Revoked)
}

fn two_apps_work(_: &Scenario, state: &State) -> bool {
    state.world.members.iter().all(|member| member.work.is_some())
}

#[test]
fn a_ring_starts() {
    Scenario::new(PLAIN, "ab", 0)
        .events(&[Start(0), Start(1), members("b")])
        .prompt(1)
        .events(&[TimeOut(0)])
        .deep(&[RestartOperator])
        .check();
}

#[test]
fn a_slot_moves_while_time_passes() {
    let spec = Spec { release_path: true, ..PLAIN };
    Scenario::new(spec, "ab", 2)
        .events(&[Apply(Spec { members: "b", ..spec })])
        .events(&[Tick, Tick])
        .events(&[FailCall(0)])
        .events(&[TimeOut(0)])
        .deep(&[Tick, Start(0)])
        .reaches("a request is cut", app_outlives_its_connection)
        .check();
}

#[test]
fn a_slot_moves_on_and_back() {
    Scenario::new(PLAIN, "abc", 3)
        .events(&[members("b"), members("c"), members("a")])
        .deep(&[TimeOut(0)])
        .reaches("the slot moves again while it is being released", |_, state| {
            let ring = &state.world.api.rings.last().unwrap().full;
            ring.document.member("c").is_some() && ring.handover.marks.iter().any(|mark| mark.pod == "a")
        })
        .check();
}

#[test]
fn a_pod_releases_a_slot_twice() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), members("a"), members("b")])
        .events(&[Tick, Tick])
        .deep(&[TimeOut(0)])
        .reaches("a mark is newer than an acknowledgement", |_, state| {
            let released = state.world.api.leases[0].as_ref().unwrap().report.released;
            let marks = &state.world.api.rings.last().unwrap().full.handover.marks;
            marks.iter().any(|mark| mark.pod == "a" && (1..mark.generation).contains(&released))
        })
        .check();
}

#[test]
fn a_pod_loses_its_slots_one_by_one() {
    Scenario::new(Spec { members: "a", ..TWO_SLOTS }, "ab", 2)
        .events(&[Apply(TWO_SLOTS), Apply(Spec { members: "b", ..TWO_SLOTS })])
        .events(&[TimeOut(0)])
        .deep(&[Tick, Tick])
        .reaches("it has two marks", |_, state| {
            state.world.api.rings.last().unwrap().full.handover.marks.len() == 2
        })
        .check();
}

#[test]
fn a_watch_goes_back() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), RewindWatch(0)])
        .events(&[TimeOut(0)])
        .deep(&[Tick, Tick])
        .reaches("an older ring is on its way", |_, state| {
            let (member, rings) = (&state.world.members[0], &state.world.api.rings);
            rings.get(member.watch).is_some_and(|ring| Some(ring.generation()) < member.sidecar.generation())
        })
        .check();
}

#[test]
fn a_sidecar_restarts() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b")])
        .events(&[Start(0)])
        .events(&[Tick, Tick])
        .deep(&[Start(0), Tick])
        .reaches("the app outlives the sidecar", app_outlives_its_connection)
        .reaches("a write outlives its sender", |_, state| !state.world.members[0].stray_writes.is_empty())
        .check();
}

#[test]
fn a_sidecar_restarts_on_an_old_ring() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), StartStale(0)])
        .events(&[Tick, Tick])
        .deep(&[TimeOut(0)])
        .reaches("its ring is older than its Lease names", |_, state| {
            let named = state.world.api.leases[0].as_ref().unwrap().report.generation;
            state.world.members[0].sidecar.generation().is_some_and(|generation| generation < named)
        })
        .check();
}

#[test]
fn the_leader_changes() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), ChangeLeader, members("a")])
        .events(&[TimeOut(0)])
        .deep(&[Tick, Tick])
        .reaches("the old leader publishes", |_, state| {
            let (operators, ring) = (&state.world.operators, state.world.api.rings.last());
            operators.len() == 2 && operators[0].published.as_ref() != ring
        })
        .check();
}

/// Pod 0 has the key, and pod 1 gets it if pod 0 leaves.
fn takeover(spec: Spec) -> Scenario {
    Scenario::new(spec, "ab", 2).prompt(1).reaches("the Lease is revoked", is_revoked)
}

#[test]
fn a_silent_member_is_taken_over() {
    takeover(TAKEOVER)
        .events(&[Tick, Tick, Tick])
        .events(&[TimeOut(0)])
        .deep(&[Hangup(0), Tick])
        .reaches("a request is cut", app_outlives_its_connection)
        .check();
}

#[test]
fn a_sidecar_restarts_during_a_takeover() {
    takeover(TAKEOVER).events(&[Tick, Tick, Tick]).events(&[Start(0)]).deep(&[Tick]).check();
}

#[test]
fn the_leader_changes_during_a_takeover() {
    takeover(TAKEOVER).events(&[Tick, Tick, Tick, ChangeLeader]).deep(&[TimeOut(0)]).check();
}

#[test]
fn takeover_is_turned_off() {
    takeover(TAKEOVER)
        .events(&[Tick, Tick, Tick])
        .events(&[Apply(Spec { takeover: false, ..TAKEOVER })])
        .deep(&[TimeOut(0)])
        .check();
}

#[test]
fn takeover_is_turned_on() {
    takeover(Spec { takeover: false, ..TAKEOVER })
        .events(&[Apply(TAKEOVER), TimeOut(0), Tick, Tick, Tick])
        .check();
}

#[test]
fn a_pod_terminates() {
    Scenario::new(Spec { members: "ab", release_path: true, ..PLAIN }, "ab", 2)
        .events(&[Terminate(0), StopApp(0), Exit(0)])
        .events(&[Apply(Spec { members: "b", release_path: true, ..PLAIN })])
        .events(&[Tick, Tick])
        .deep(&[Start(0)])
        .reaches("its mark says so", |_, state| {
            state.world.api.rings.last().unwrap().full.handover.marks.iter().any(|mark| mark.terminating)
        })
        .check();
}

#[test]
fn a_new_pod_has_an_old_pods_name() {
    // The old pod still runs, as it does when its node has not yet heard that it is deleted.
    Scenario::new(PLAIN, "aa", 1)
        .events(&[Terminate(0), Start(1), Exit(0)])
        .deep(&[Tick, Tick])
        .reaches("the new pod is named while the old one works", |_, state| {
            let holders = &state.world.api.rings.last().unwrap().full.handover.holders;
            holders.get("a").is_some_and(|uid| uid == "1") && state.world.members[0].work.is_some()
        })
        .check();
}

fn damage(config_map: ConfigMap) {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b")])
        .events(&[Damage(config_map), RestartOperator])
        .deep(&[TimeOut(0)])
        .reaches("everything is marked", everything_is_marked)
        .check();
}

#[test]
fn the_config_map_is_edited() {
    damage(ConfigMap::Edited);
}

#[test]
fn the_table_is_lost() {
    damage(ConfigMap::Missing);
}

#[test]
fn an_old_ring_is_put_back() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), PutBack(0)])
        .prompt(1)
        .events(&[Start(0)])
        .deep(&[Tick, Tick])
        .reaches("everything is marked", everything_is_marked)
        .check();
}

#[test]
fn an_old_leader_replaces_a_deleted_config_map() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[ChangeLeader, members("b"), Damage(ConfigMap::Missing)])
        .reaches("everything is marked", everything_is_marked)
        .check();
}

#[test]
fn exclusive_is_turned_off_as_the_table_is_lost() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b"), Damage(ConfigMap::Missing), RestartOperator, Apply(OFF)])
        .reaches("two apps work", two_apps_work)
        .check();
}

#[test]
fn the_config_map_is_full() {
    Scenario::new(Spec { members: "a", ..TWO_SLOTS }, "ab", 2)
        .events(&[Apply(TWO_SLOTS), Apply(Spec { members: "b", ..TWO_SLOTS })])
        .events(&[FillConfigMap])
        .deep(&[Tick, Tick])
        .reaches("everything is marked", everything_is_marked)
        .check();
}

fn change_table(spec: Spec) {
    Scenario::new(TWO_SLOTS, "ab", 2)
        .events(&[Apply(spec)])
        .events(&[Tick, Tick])
        .deep(&[Start(0)])
        .reaches("everything is marked", everything_is_marked)
        .check();
}

#[test]
fn the_hash_changes() {
    change_table(Spec { hash: "md5", ..TWO_SLOTS });
}

#[test]
fn the_table_size_changes() {
    change_table(Spec { table_size: 3, ..TWO_SLOTS });
}

#[test]
fn the_key_source_changes() {
    change_table(Spec { key_header: "X-Other", ..TWO_SLOTS });
}

#[test]
fn exclusive_is_turned_on() {
    Scenario::new(OFF, "ab", 2)
        .events(&[Hangup(1), Apply(PLAIN), Start(1), members("b")])
        .deep(&[Tick])
        .reaches("two apps work", two_apps_work)
        .check();
}

#[test]
fn exclusive_is_turned_on_while_time_passes() {
    Scenario::new(OFF, "ab", 2)
        .events(&[Apply(Spec { members: "b", ..PLAIN })])
        .events(&[Hangup(0), Tick, Tick])
        .reaches("a request is cut", app_outlives_its_connection)
        .check();
}

#[test]
fn exclusive_is_turned_off_and_on() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[Apply(OFF), members("b")])
        .events(&[Tick, Tick])
        .deep(&[Start(0)])
        .reaches("two apps work", two_apps_work)
        .reaches("everything is marked", everything_is_marked)
        .check();
}

#[test]
fn a_lease_is_deleted() {
    Scenario::new(PLAIN, "ab", 2)
        .events(&[members("b")])
        .events(&[DeleteLease(0)])
        .events(&[Tick, Tick])
        .deep(&[Start(0)])
        .reaches("it is replaced", |_, state| state.world.claim(0) == Some(&Claim::Replaced))
        .check();
}

#[test]
fn an_old_leader_replaces_a_deleted_lease() {
    Scenario::new(PLAIN, "ab", 0)
        .events(&[Start(0), ChangeLeader, DeleteLease(0), Start(0), Start(1), members("b")])
        .prompt(1)
        .reaches("it looks unused", |_, state| {
            state.world.claim(0) == Some(&Claim::New) && state.world.members[0].work.is_some()
        })
        .check();
}

/// What the protocol cannot survive. docs/testing.md lists these.
mod limits {
    use super::*;

    #[test]
    fn a_lease_and_the_table_are_lost_while_no_operator_runs() {
        let events = [DeleteLease(0), Damage(ConfigMap::Missing), RestartOperator, members("b")];
        assert!(Scenario::new(PLAIN, "ab", 2).events(&events).finds_two_owners());
    }

    #[test]
    fn a_new_operator_cannot_tell_that_an_old_ring_was_put_back() {
        let events = [members("b"), PutBack(1), RestartOperator, members("a")];
        assert!(Scenario::new(PLAIN, "ab", 2).events(&events).finds_two_owners());
    }

    #[test]
    fn a_sidecar_restarts_on_a_ring_from_before_exclusive() {
        let events = [Apply(PLAIN), StartStale(1)];
        assert!(Scenario::new(OFF, "ab", 2).events(&events).prompt(0).finds_two_owners());
    }
}

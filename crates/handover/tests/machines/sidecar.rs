//! What the sidecar of pod `a` admits, when it calls its app, and what it writes. `releaseSeconds` is 10.

use std::time::Duration;

use ringward_handover::sidecar::{Call, Ending, LeaseRequest, Order, Sidecar, Ticket, View};
use ringward_handover::{Claim, Lease, Report};
use ringward_ring::FullDocument;

use crate::support::*;

const CALLS: &str = "releasePath: /release";
const TAKEOVER: &str = "takeoverSeconds: 30";

fn resting() -> FullDocument {
    ring(5, &[("a", "0-3"), ("b", "4-7")])
}

fn moving() -> FullDocument {
    marked(ring(6, &[("a", "0-1"), ("b", "2-7")]), "a", 6, "2-3")
}

fn terminating() -> FullDocument {
    let mut ring = marked(ring(6, &[("b", "0-7")]), "a", 6, "0-3");
    ring.handover.marks[0].terminating = true;
    ring
}

/// A sidecar, and an API server that answers it at once while it is reachable.
struct Pod {
    sidecar: Sidecar,
    now: Duration,
    lease: Lease,
    is_reachable: bool,
    request: Option<LeaseRequest>,
    writes: u32,
    calls: Vec<Call>,
    wake_at: Option<Duration>,
}

impl Pod {
    fn with_lease(report: Report) -> Self {
        Self {
            sidecar: Sidecar::new("this run"),
            now: at(0),
            lease: Lease { version: "0".into(), report },
            is_reachable: true,
            request: None,
            writes: 0,
            calls: Vec::new(),
            wake_at: None,
        }
    }

    fn restarted() -> Self {
        Self::with_lease(report(Claim::Sidecar("an earlier run".into()), 4, 0))
    }

    /// It has claimed a new Lease, and then been named by [`resting`] with this `exclusive` section.
    fn serving(section: &str) -> Self {
        let mut pod = Self::with_lease(report(Claim::New, 0, 0));
        pod.take(with(section, ring(4, &[])));
        pod.take(with(section, resting()));
        pod
    }

    fn step(&mut self) {
        loop {
            let actions = self.sidecar.step(self.now);
            self.calls.extend(actions.calls);
            (self.request, self.wake_at) = (self.request.take().or(actions.lease), actions.wake_at);
            let answer = match self.request.take_if(|_| self.is_reachable) {
                None => return,
                Some(LeaseRequest::Read) => Some(self.lease.clone()),
                Some(LeaseRequest::Write(Lease { version, report })) => {
                    (version == self.lease.version).then(|| {
                        self.writes += 1;
                        self.lease = Lease { version: self.writes.to_string(), report };
                        self.lease.clone()
                    })
                }
            };
            self.sidecar.lease_answered(answer);
        }
    }

    fn take(&mut self, ring: FullDocument) -> bool {
        let is_taken = self.sidecar.take_ring(View::of(&ring, "a", &uid("a")), false, self.now);
        self.step();
        is_taken
    }

    /// Steps only when the sidecar has asked for it.
    fn wait_until(&mut self, second: u64) {
        while let Some(wake_at) = self.wake_at.filter(|wake_at| *wake_at <= at(second)) {
            self.now = wake_at;
            self.step();
        }
        self.now = at(second);
    }

    fn reconnect(&mut self) {
        self.is_reachable = true;
        self.step();
    }

    fn admit(&mut self, slot: u32) -> Ticket {
        self.sidecar.admit(Some(slot), self.now).unwrap()
    }

    fn epoch(&self, slot: u32) -> Option<u64> {
        Some(self.sidecar.clone().admit(Some(slot), self.now)?.held?.1)
    }

    fn order(&self, ticket: Ticket) -> Order {
        self.sidecar.order(ticket, self.now)
    }

    fn finish(&mut self, ticket: Ticket, ending: Ending) {
        if self.sidecar.finish(ticket, ending) {
            self.step();
        }
    }

    fn answer_call(&mut self, succeeded: bool) {
        self.sidecar.call_answered(self.calls.pop().unwrap().generation, succeeded);
        self.step();
    }

    fn released(&self) -> u64 {
        self.lease.report.released
    }

    #[track_caller]
    fn assert_acknowledges_at(&mut self, second: u64) {
        self.wait_until(second - 1);
        assert_eq!(self.released(), 0);
        self.wait_until(second);
        assert_eq!(self.released(), 6);
    }
}

#[test]
fn it_serves_its_own_unmarked_slots_and_only_after_it_has_claimed_its_lease() {
    let mut pod = Pod { is_reachable: false, ..Pod::restarted() };
    pod.take(marked(resting(), "c", 5, "3"));
    assert_eq!(pod.epoch(0), None);
    pod.reconnect();
    assert_eq!([0, 3, 4].map(|slot| pod.epoch(slot)), [Some(5), None, None]);
    assert_eq!(pod.sidecar.admit(None, pod.now), None);
}

#[test]
fn another_pod_of_its_name_gives_it_nothing() {
    let (mut pod, mut ring) = (Pod::restarted(), resting());
    ring.handover.holders.insert("a".into(), "another".into());
    pod.take(ring);
    assert_eq!(pod.epoch(0), None);
}

#[test]
fn by_default_it_writes_once_and_serves_without_the_api_server() {
    let mut pod = Pod::serving("{}");
    pod.take(ring(6, &[("a", "0-7")]));
    assert_eq!((pod.writes, pod.wake_at), (1, None));
    pod.is_reachable = false;
    pod.wait_until(1_000_000);
    assert_eq!((pod.epoch(0), pod.epoch(7)), (Some(5), Some(6)));
}

#[test]
fn a_release_waits_for_its_own_requests_and_then_for_the_app() {
    let mut pod = Pod::serving(CALLS);
    let [stays, first, second] = [0, 2, 2].map(|slot| pod.admit(slot));
    pod.take(with(CALLS, moving()));
    assert_eq!((pod.epoch(0), pod.epoch(2)), (Some(5), None));
    assert_eq!((pod.order(stays), pod.order(first)), (Order::Continue, Order::EndStream));
    pod.finish(first, Ending::Answered);
    assert_eq!(pod.calls, []);
    pod.finish(second, Ending::Answered);
    assert_eq!(pod.calls, [Call { generation: 6, slots: Some("2-3".parse().unwrap()) }]);
    pod.answer_call(false);
    assert_eq!(pod.released(), 0);
    pod.answer_call(true);
    assert_eq!(pod.lease.report, report(Claim::Sidecar("this run".into()), 6, 6));
}

#[test]
fn a_request_is_cut_at_half_time_and_the_app_then_has_the_other_half() {
    let mut pod = Pod::serving("{}");
    let ticket = pod.admit(2);
    pod.take(moving());
    assert_eq!(pod.wake_at, Some(at(5)));
    pod.wait_until(4);
    assert_eq!(pod.order(ticket), Order::EndStream);
    pod.wait_until(5);
    assert_eq!(pod.order(ticket), Order::Cut);
    pod.finish(ticket, Ending::Cut);
    pod.assert_acknowledges_at(10);
}

#[test]
fn a_request_that_was_cut_long_ago_delays_no_release() {
    let mut pod = Pod::serving("{}");
    let ticket = pod.admit(2);
    pod.finish(ticket, Ending::Cut);
    pod.wait_until(10);
    pod.take(moving());
    assert_eq!(pod.released(), 6);
}

#[test]
fn a_call_that_hangs_is_given_up_at_the_deadline() {
    let mut pod = Pod::serving(CALLS);
    pod.take(with(CALLS, moving()));
    assert!(pod.sidecar.is_calling(6));
    pod.assert_acknowledges_at(10);
    assert!(!pod.sidecar.is_calling(6));
}

#[test]
fn a_later_mark_is_not_acknowledged_before_an_earlier_one() {
    let mut pod = Pod::serving("{}");
    let ticket = pod.admit(2);
    pod.take(marked(marked(ring(7, &[("b", "0-7")]), "a", 6, "2-3"), "a", 7, "0-1"));
    assert_eq!(pod.released(), 0);
    pod.finish(ticket, Ending::Answered);
    assert_eq!(pod.released(), 7);
}

#[test]
fn a_terminating_pod_waits_for_its_app_to_answer_or_to_stop() {
    let ends: [fn(&mut Pod); 2] = [|pod| pod.answer_call(true), |pod| pod.sidecar.app_has_stopped()];
    for end in ends {
        let mut pod = Pod::serving(CALLS);
        pod.take(with(CALLS, terminating()));
        pod.wait_until(1_000);
        pod.answer_call(false);
        assert_eq!(pod.released(), 0);
        end(&mut pod);
        pod.step();
        assert_eq!(pod.released(), 6);
    }
}

#[test]
fn a_terminating_pod_with_no_release_path_waits_only_for_its_requests() {
    let mut pod = Pod::serving("{}");
    let ticket = pod.admit(0);
    pod.take(terminating());
    assert_eq!(pod.released(), 0);
    pod.finish(ticket, Ending::Answered);
    assert_eq!(pod.released(), 6);
}

#[test]
fn after_a_restart_the_app_gets_the_whole_time_even_if_the_lease_looks_unused() {
    for mut pod in [Pod::restarted(), Pod::with_lease(report(Claim::New, 0, 0))] {
        pod.take(with(CALLS, moving()));
        assert_eq!(pod.calls, []);
        pod.wait_until(5);
        pod.answer_call(true);
        pod.assert_acknowledges_at(10);
    }
}

#[test]
fn the_app_is_called_although_the_lease_took_long_to_read() {
    let mut pod = Pod { is_reachable: false, ..Pod::restarted() };
    pod.take(with(CALLS, moving()));
    pod.wait_until(60);
    pod.reconnect();
    assert_eq!((pod.calls.len(), pod.released()), (1, 0));
    assert_eq!(pod.sidecar.releasing().collect::<Vec<_>>(), [(6, at(0))]);
}

#[test]
fn a_mark_that_an_earlier_run_acknowledged_is_not_released_again() {
    let mut pod = Pod::with_lease(report(Claim::Sidecar("an earlier run".into()), 6, 6));
    pod.take(with(CALLS, moving()));
    pod.wait_until(10);
    assert_eq!((pod.calls.len(), pod.released()), (0, 6));
}

#[test]
fn an_older_ring_is_refused_and_the_operator_is_told() {
    let mut pod = Pod::serving("{}");
    pod.take(ring(9, &[("a", "0-7")]));
    assert!(!pod.take(resting()) && !pod.take(resting().with_exclusive(None)));
    assert_eq!((pod.epoch(7), pod.lease.report.generation), (Some(9), 9));
}

#[test]
fn only_a_new_hash_ring_that_turns_exclusive_on_or_off_may_begin_again() {
    let view = |generation, is_exclusive: bool| {
        let mut ring = ring(generation, &[]);
        ring.exclusive.take_if(|_| !is_exclusive);
        View::of(&ring, "a", &uid("a"))
    };
    for (was_exclusive, is_exclusive, is_other, is_taken) in [
        (true, true, true, false),
        (true, false, true, true),
        (false, true, true, true),
        (false, true, false, false),
    ] {
        let mut sidecar = Sidecar::new("this run");
        sidecar.take_ring(view(9, was_exclusive), false, at(0));
        assert_eq!(sidecar.take_ring(view(1, is_exclusive), is_other, at(0)), is_taken);
    }
}

#[test]
fn a_ring_that_is_older_than_its_lease_grants_nothing() {
    let mut pod = Pod::with_lease(report(Claim::Sidecar("an earlier run".into()), 7, 6));
    pod.take(resting());
    assert_eq!(pod.epoch(0), None);
    assert!(!pod.take(ring(6, &[]).with_exclusive(None)));
    pod.take(ring(7, &[("a", "0-7")]));
    assert_eq!(pod.epoch(0), Some(7));
}

#[test]
fn what_its_lease_says_of_another_ring_is_dropped() {
    let mut pod = Pod::with_lease(Report { ring: "other".into(), ..report(Claim::Replaced, 99, 99) });
    pod.take(resting());
    assert_eq!(pod.lease.report, report(Claim::Sidecar("this run".into()), 5, 0));
}

#[test]
fn with_takeover_it_stops_two_thirds_after_its_last_renewal() {
    let mut pod = Pod::serving(TAKEOVER);
    let ticket = pod.admit(0);
    pod.wait_until(30);
    assert_eq!((pod.writes, pod.lease.report.takeover_seconds), (7, Some(30)));
    pod.is_reachable = false;
    pod.wait_until(49);
    assert_eq!((pod.order(ticket), pod.wake_at), (Order::Continue, Some(at(50))));
    pod.wait_until(50);
    assert_eq!((pod.order(ticket), pod.epoch(0)), (Order::Cut, None));
    pod.reconnect();
    assert_eq!(pod.epoch(0), Some(5));
}

#[test]
fn a_revoked_sidecar_catches_up_before_it_serves_again() {
    let mut pod = Pod::serving(TAKEOVER);
    let ticket = pod.admit(0);
    pod.is_reachable = false;
    pod.wait_until(40);
    pod.lease = Lease { version: "revoked".into(), report: report(Claim::Revoked, 6, 6) };
    pod.reconnect();
    assert_eq!(pod.epoch(0), None);
    pod.take(with(TAKEOVER, ring(9, &[("a", "0-7")])));
    assert_eq!((pod.epoch(0), pod.order(ticket)), (Some(9), Order::Cut));
}

#[test]
fn a_sidecar_whose_lease_ran_out_has_its_app_save_only_what_was_not_taken_over() {
    let section = format!("{{{CALLS}, {TAKEOVER}}}");
    for (released, calls) in [(6, 0), (0, 1)] {
        let mut pod = Pod::serving(&section);
        pod.is_reachable = false;
        pod.wait_until(40);
        pod.lease = Lease { version: "revoked".into(), report: report(Claim::Revoked, 6, released) };
        pod.take(with(&section, moving()));
        assert_eq!(pod.calls.len(), 0);
        pod.reconnect();
        assert_eq!(pod.calls.len(), calls);
    }
}

#[test]
fn it_claims_its_lease_only_when_the_requests_from_before_exclusive_have_ended() {
    let mut pod = Pod::with_lease(report(Claim::New, 0, 0));
    pod.take(ring(4, &[]).with_exclusive(None));
    let ticket = pod.sidecar.admit(None, pod.now).unwrap();
    pod.take(resting());
    assert_eq!((pod.order(ticket), pod.writes, pod.epoch(0)), (Order::EndStream, 0, None));
    pod.finish(ticket, Ending::Answered);
    assert_eq!((pod.writes, pod.epoch(0)), (1, Some(5)));
}

#[test]
fn turning_exclusive_off_ends_no_request_and_no_more_is_written() {
    let mut pod = Pod::serving(TAKEOVER);
    let ticket = pod.admit(0);
    pod.take(ring(6, &[]).with_exclusive(None));
    pod.wait_until(100);
    assert_eq!((pod.order(ticket), pod.writes), (Order::Continue, 1));
    assert!(pod.sidecar.admit(None, pod.now).is_some());
}

#[test]
fn a_pod_whose_lease_was_replaced_lets_its_requests_finish_before_it_claims_the_new_one() {
    let mut pod = Pod::serving("{}");
    pod.wait_until(60);
    let open = pod.admit(0);
    pod.lease = Lease { version: "new".into(), report: report(Claim::Replaced, 5, 0) };
    let mut unnamed = marked(ring(6, &[("a", "0-3"), ("b", "4-7")]), "a", 6, "0-3");
    unnamed.handover.holders.remove("a");
    pod.take(unnamed);
    pod.wait_until(64);
    assert_eq!(pod.sidecar.order(open, pod.now), Order::EndStream);

    pod.sidecar.finish(open, Ending::Answered);
    pod.step();
    assert_eq!(pod.lease.report, report(Claim::Sidecar("this run".into()), 6, 6));
}

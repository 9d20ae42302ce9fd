//! One step for one HashRing: its members' Leases and its ConfigMap first, then its readers' rights, then its status.

use super::access::Access;
use super::input::{Answer, Cluster, Grantee, Input, TOLERATED_LAG};
use super::members::Members;
use super::output::{Output, Progress};
use super::publish::Publisher;
use super::status::StatusWriter;
use crate::objects::Ring;
use crate::problem::Problem;

/// What one step passes on to the next. None of it has to outlast the process.
pub(crate) struct Reconciler {
    publisher: Publisher,
    access: Access,
    members: Members,
    status: StatusWriter,
}

impl Reconciler {
    /// For the HashRing of this UID alone. `seed` decides the jitter of its retries.
    pub fn new(ring: &Ring, seed: u64) -> Self {
        Self {
            publisher: Publisher::new(ring, seed),
            access: Access::for_readers(seed),
            members: Members::new(seed),
            status: StatusWriter::new(seed),
        }
    }

    /// Decides what to do now. It may be called at any time, and must be called when an input has changed,
    /// an answer has come or [`Output::wake_in`] has passed. It never waits for an answer, so the status can
    /// tell of a write that hangs.
    pub fn step(&mut self, input: &Input, cluster: &dyn Cluster) -> Output {
        let (ring, now) = (&input.stored.ring, input.now);
        let mut out = Output::default();
        self.take_in(input, &mut out);
        if ring.deleting || input.lead_confirmed_at.is_none() {
            self.pause();
            return out;
        }

        let (done, problem) =
            if input.watches.listed { self.write_objects(input, cluster, &mut out) } else { (false, None) };
        let failing =
            input.watches.failing.as_ref().filter(|(since, _)| out.is_due(*since + TOLERATED_LAG, now));
        let problem = problem.or(failing.map(|(_, problem)| problem.clone()));
        // `Ready` promises that routers can read the ring, so only trouble is told ahead of the writes.
        if done || problem.is_some() {
            self.status.step(input, &self.publisher, &self.members, problem, &mut out);
        }
        out
    }

    fn take_in(&mut self, Input { stored, changes, answers, now, .. }: &Input, out: &mut Output) {
        self.publisher.note_changes(*changes, *now);
        self.publisher.config_map.note_cached(&stored.config_map);
        self.access.note_cached(&stored.readers);
        self.members.begin_step(stored, *changes);
        for answer in answers {
            match answer {
                Answer::ConfigMap(answer) => self.publisher.answered(answer, *now, out),
                Answer::Role(to, answer) => _ = self.access_of(*to).role.answered(answer, *now),
                Answer::Binding(to, answer) => _ = self.access_of(*to).binding.answered(answer, *now),
                Answer::Lease(name, answer) => self.members.leases.answered(name, answer, *now, out),
                Answer::AllLeases(answer) => self.members.census.answered(answer, *now),
                Answer::Pod(uid, answer) => self.members.live_pods.answered(uid, answer, *now),
                Answer::Status(answer) => self.status.answered(answer, *now),
            }
        }
    }

    fn access_of(&mut self, grantee: Grantee) -> &mut Access {
        match grantee {
            Grantee::Readers => &mut self.access,
            Grantee::Members => &mut self.members.access,
        }
    }

    fn pause(&mut self) {
        self.publisher.pause();
        self.access.pause();
        self.members.pause();
        self.status.pause();
    }

    /// Returns whether nothing is left to write, and what is in the way.
    fn write_objects(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        out: &mut Output,
    ) -> (bool, Option<Problem>) {
        let (ring, now) = (&input.stored.ring, input.now);
        let publishing = match self.publisher.resume(input, cluster, out) {
            Ok(found) => {
                let published = self.publisher.last.full();
                let for_members = self.members.step(input, cluster, published, out);
                let for_round = self.publisher.rounds.step(published, &self.members.roster, now, out);
                self.publisher.note_urgency(for_members.max(for_round), now);
                self.publisher.step(input, cluster, found.as_ref(), &mut self.members, out)
            }
            Err(progress) => progress,
        };
        let trouble =
            self.publisher.config_map.problem(now, out).or_else(|| self.members.census.problem(now, out));
        let has_config_map = self.publisher.last.config_map_uid.is_some();
        let access = match (&publishing, &trouble) {
            (Progress::Busy, None) => Progress::Busy,
            // A reader that was removed must lose its right even while the ring cannot be written.
            _ if has_config_map => self.access.grant_config_map(ring, now, out),
            // The ConfigMap is on its way back.
            (Progress::Busy, Some(Problem::WriteFailed { .. })) => Progress::Busy,
            (Progress::Done, _) if self.publisher.last.published.is_some() => Progress::Busy,
            // A right to a name would also cover whatever somebody else makes under that name.
            _ => self.access.revoke(ring, now, out),
        };
        let trouble = trouble.or_else(|| self.access.problem(now, out));
        match (publishing, access) {
            (Progress::Busy, _) | (_, Progress::Busy) => (false, trouble),
            (Progress::Blocked(conflict), _) | (_, Progress::Blocked(conflict)) => (true, Some(conflict)),
            (Progress::Done, Progress::Done) => (true, trouble),
        }
    }
}

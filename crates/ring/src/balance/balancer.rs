//! One ring's rounds: reports go in, and the next table comes out.

use jiff::Timestamp;

use super::even_out::even_out;
use super::judge::{Standing, has_lasted, is_surely_uneven, standings};
use super::loads::Loads;
use super::report::Ignored;
use super::round::{MemberLoad, Reason, Round};
use super::shed::shed;
use crate::evolve::evolve_guided;
use crate::uneven_table::{Guidance, Move};
use crate::{Document, Error, FullDocument, Member, Rebalance, SlotSet};

/// For how many rounds slots may move once the ring was shown to be uneven. The first moves leave a smaller
/// imbalance, which would take long to prove by itself.
const ACTIVE_ROUNDS: u32 = 8;

/// Balances one ring. The same calls always give the same tables.
///
/// Nothing in it has to be stored. A new one leaves the table as it is until it has two reports from each member.
#[derive(Clone, Debug, Default)]
pub struct Balancer {
    loads: Option<Loads>,
    active_rounds: u32,
    /// Those of the last round, which hold only for the ring of that generation.
    moves: Vec<Move>,
    moves_generation: u64,
}

impl Balancer {
    /// Takes the text of a member's load report, for the next round. A newer one replaces it.
    ///
    /// The same text again is no news and no error, so that each bad report is counted once. Nor is any report an
    /// error if the ring has no `rebalance` or no such member, since a Lease outlasts both.
    pub fn receive(&mut self, ring: &FullDocument, member: &str, text: &str) -> Result<(), Ignored> {
        let members = &ring.document.members;
        let found = members.binary_search_by_key(&member, |it| &it.name).ok();
        match (&ring.rebalance, found.or_else(|| members.iter().position(|it| it.name == member))) {
            (Some(settings), Some(index)) => {
                self.follow(&ring.document, settings).receive(&ring.document.name, settings, index, text)
            }
            _ => Ok(()),
        }
    }

    /// Ends a round, and picks the slots that [`evolve`](Self::evolve) will move.
    pub fn round(&mut self, ring: &FullDocument) -> Round {
        (self.moves, self.moves_generation) = (Vec::new(), ring.document.generation);
        self.active_rounds = self.active_rounds.saturating_sub(1);
        let marked = ring.handover.marked();
        let round = match (&ring.rebalance, &ring.evening_out) {
            (Some(settings), _) => self.balance(&ring.document, settings, marked),
            (None, Some(pace)) => {
                self.loads = None;
                let budget = pace.budget(ring.document.settings.scheme().table_size);
                self.moves =
                    marked.map(|marked| even_out(&ring.document, &marked, budget)).unwrap_or_default();
                Round::unjudged(Reason::EveningOut)
            }
            (None, None) => {
                self.loads = None;
                Round::unjudged(Reason::Off)
            }
        };
        Round { moved: self.moves.len(), ..round }
    }

    /// Like [`evolve_full`](crate::evolve_full), with what the balancer knows.
    ///
    /// It makes the last round's moves if `last` is still that round's ring, and the members, their weights and
    /// `rebalance` stay the same. Otherwise a join takes from the busiest members, and a leaver's slots go to the
    /// idlest.
    pub fn evolve(
        &self,
        wanted: FullDocument,
        last: Option<&FullDocument>,
        now: Timestamp,
        may_return: &dyn Fn(&Member) -> bool,
    ) -> Result<FullDocument, Error> {
        let mut guidance = Guidance::default();
        if let Some(last) = last {
            if last.document.generation == self.moves_generation && last.rebalance == wanted.rebalance {
                guidance.moves = &self.moves;
            }
            let applies = |loads: &&Loads| {
                wanted.rebalance.as_ref().is_some_and(|settings| loads.applies_to(&last.document, settings))
            };
            if let Some(loads) = self.loads.as_ref().filter(applies).filter(|loads| loads.rounds > 1) {
                guidance.slot_loads = Some(loads.slots.iter().map(|slot| slot.load.mean).collect());
                guidance.pinned_loads = loads.members.iter().map(|it| (&*it.name, it.pinned.mean)).collect();
            }
        }
        evolve_guided(wanted, last, now, may_return, &guidance)
    }

    fn follow(&mut self, ring: &Document, settings: &Rebalance) -> &mut Loads {
        self.loads.take_if(|loads| !loads.applies_to(ring, settings));
        let loads = self.loads.get_or_insert_with(|| Loads::new(ring, settings));
        loads.follow(ring);
        loads
    }

    /// `marked` is `None` if every slot is being handed over.
    fn balance(&mut self, ring: &Document, settings: &Rebalance, marked: Option<SlotSet>) -> Round {
        let loads = self.follow(ring, settings);
        let Some(marked) = marked else { return Round::unjudged(Reason::Handover) };
        let mut standings = match loads.learn(ring) {
            Ok(members) => standings(ring, loads, &members, &marked),
            Err(reason) => return Round::unjudged(reason),
        };
        let total: f64 = standings.iter().map(|it| it.fair).sum();
        let describe = |it: &Standing| MemberLoad {
            name: ring.members[it.member].name.clone(),
            share: it.load / total,
            ratio: it.load / it.fair,
        };
        let members = Vec::from_iter(standings.iter().map(describe));

        let tolerance = f64::from(settings.tolerance_percent()) / 100.0;
        if has_lasted(&standings, loads, tolerance) || is_surely_uneven(&standings, tolerance) {
            self.active_rounds = ACTIVE_ROUNDS;
        }
        if self.active_rounds > 0 {
            self.moves = shed(&mut standings, tolerance, settings.budget(ring.settings.scheme().table_size));
        }
        let imbalance = members.iter().map(|member| member.ratio).reduce(f64::max);
        Round { moved: 0, reason: self.reason(ring, &standings, tolerance), imbalance, members }
    }

    /// What no move can mend comes first, also while its member sheds the rest.
    fn reason(&self, ring: &Document, standings: &[Standing], tolerance: f64) -> Reason {
        let name = |it: &Standing| ring.members[it.member].name.clone();
        let worst = |ratio: fn(&Standing) -> f64, least: f64| {
            standings.iter().filter(|it| ratio(it) > least).max_by(|a, b| ratio(a).total_cmp(&ratio(b)))
        };
        if let Some(limited) = worst(|it| it.floor() / it.fair, 1.0 + tolerance) {
            return match limited.heaviest.filter(|(load, _)| *load > limited.pinned) {
                Some((_, slot)) => Reason::SingleSlot { member: name(limited), slot },
                None => Reason::PinnedKeys { member: name(limited) },
            };
        }
        match worst(|it| it.load / it.fair, 1.0 + tolerance) {
            _ if !self.moves.is_empty() => Reason::Moving,
            None => Reason::Balanced,
            Some(busiest) if self.active_rounds > 0 && busiest.should_shed(tolerance) => {
                Reason::NothingFits { member: name(busiest) }
            }
            Some(_) => Reason::Unconfirmed,
        }
    }
}

//! What a member's sidecar does with a request that another router has sent it.

use ringward_ring::{OnUnavailable, Ring};

use super::aim::{Aim, Wanted};
use super::choose::Policy;
use super::note::{Told, Why};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Hand it to the app.
    Deliver,
    /// The other router may know a ring in which this member owns the key. Wait for that ring.
    CatchUp,
    /// Choose a member, as for a request from a client.
    Route,
}

/// A note cannot be told from a forged one, so it is believed only where the ring's own settings let this
/// member serve the request. `own` is this member's name, and `hops` the routers passed.
pub fn judge(told: &Told, own: &str, hops: u8, ring: &Ring, policy: &Policy, wanted: Wanted<'_>) -> Verdict {
    let owner =
        || wanted.intended(ring).map(|index| &ring.members()[index]).filter(|member| member.name == own);
    let note = match (told, wanted.aim) {
        (Told::OnlyChoice, Aim::Owner) if owner().is_none() => return Verdict::CatchUp,
        (Told::OnlyChoice | Told::Note(_, false), _) => return Verdict::Route,
        (Told::Note(..), Aim::Member(name)) if **name != *own => return Verdict::Route,
        (Told::Note(..), Aim::Any | Aim::Member(_) | Aim::Session { .. }) => return Verdict::Deliver,
        (Told::Note(note, true), Aim::Owner) => note,
    };
    let generation = ring.document().generation;
    match (note.why, owner()) {
        (Why::Failover, _) if policy.on_unavailable == OnUnavailable::Failover => Verdict::Deliver,
        (Why::Spill, _) if policy.spills() => Verdict::Deliver,
        (_, Some(own)) if own.is_ready() || note.generation > generation => Verdict::Deliver,
        (_, Some(_)) => Verdict::Route,
        // Files that are edited by hand have no generations. A request that has been passed on once already may
        // be going back and forth between a sidecar that has the edit and one that does not.
        (_, None) if note.generation > generation || (note.generation == generation && hops > 1) => {
            Verdict::CatchUp
        }
        (_, None) => Verdict::Route,
    }
}

#[cfg(test)]
mod tests {
    use ringward_ring::Document;

    use super::super::note::Note;
    use super::Verdict::{CatchUp, Deliver, Route};
    use super::*;

    /// For the member `me`, with a ring of generation 5. The keys `mine` and `theirs` are pinned.
    fn verdict(settings: &str, told: Told, hops: u8, aim: Aim, key: &str) -> Verdict {
        let text = format!(
            "{{generation: 5, settings: {{pins: {{mine: me, theirs: other}}, {settings}}},
              members: [{{name: me, address: 'a:1'}}, {{name: other, address: 'b:1'}}]}}"
        );
        let ring = Ring::new(Document::parse(&text).unwrap().document).unwrap();
        judge(
            &told,
            "me",
            hops,
            &ring,
            &Policy::of(&ring),
            Wanted { aim: &aim, key: key.as_bytes(), replica: None },
        )
    }

    fn chosen(why: Why, generation: u64) -> Told {
        Told::Note(Note { why, generation, ..Note::default() }, true)
    }

    #[test]
    fn a_choice_is_believed_only_as_far_as_the_settings_allow() {
        let (reject, spills) = ("onUnavailable: reject", "maxLoadPercent: 150");
        for (settings, told, hops, key, expected) in [
            (reject, chosen(Why::Owner, 1), 1, "mine", Deliver),
            (spills, chosen(Why::Owner, 9), 1, "mine", Deliver),
            ("", chosen(Why::Owner, 4), 2, "theirs", Route),
            ("", chosen(Why::Owner, 5), 1, "theirs", Route),
            ("", chosen(Why::Owner, 5), 2, "theirs", CatchUp),
            ("", chosen(Why::Owner, 6), 1, "theirs", CatchUp),
            ("", chosen(Why::Failover, 4), 1, "theirs", Deliver),
            (reject, chosen(Why::Failover, 5), 1, "theirs", Route),
            (spills, chosen(Why::Spill, 5), 1, "theirs", Deliver),
            ("", chosen(Why::Spill, 5), 1, "theirs", Route),
            ("", chosen(Why::Any, 5), 1, "theirs", Route),
            ("", chosen(Why::Session, 5), 1, "theirs", Route),
            ("", chosen(Why::Member, 5), 1, "theirs", Route),
            ("", Told::Note(Note { why: Why::Failover, ..Note::default() }, false), 1, "theirs", Route),
            ("", Told::OnlyChoice, 1, "mine", Route),
            ("", Told::OnlyChoice, 1, "theirs", CatchUp),
        ] {
            assert_eq!(
                verdict(settings, told.clone(), hops, Aim::Owner, key),
                expected,
                "{settings} {told:?} {key}"
            );
        }
    }

    #[test]
    fn a_request_with_no_key_stays_unless_it_names_another_member() {
        for (aim, expected) in
            [(Aim::Any, Deliver), (Aim::Member("me".into()), Deliver), (Aim::Member("other".into()), Route)]
        {
            assert_eq!(verdict("", chosen(Why::Any, 1), 1, aim, ""), expected);
        }
    }
}

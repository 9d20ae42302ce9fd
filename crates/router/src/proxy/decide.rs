//! Finds what a request asks for, and reads as much of its body as that takes.

use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::headers;
use super::read_ahead::ReadAhead;
use super::reasons::CountedRules;
use super::sidecar::session_as_told;
use super::table::Table;
use super::view::LocalRing;
use crate::http1::RequestHead;
use crate::route::{self, Aim, Code, Decision, KeyHash, Reason, Refusal, Request, Search, Told};

/// False if the head alone does not decide.
#[inline]
pub fn by_head<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    table: &Table,
    head: &mut RequestHead,
) -> Result<bool, Refusal> {
    if let Some(own) = &table.own {
        exchange.told = Told::read(&head.fields, exchange.facts.hops, &table.escaped_name, &own.escaped_name)
            .map(Box::new);
    }
    table.check_path(head)?;
    if table.is_exclusive() {
        headers::prepare_for_key(head);
    }
    let client = table.rules.rules.keys.client(head, exchange.caller.address().socket.ip());
    exchange.client = client.map(|own| Box::new(exchange.note().and_then(|note| note.client).unwrap_or(own)));
    let request = Request { head, client: exchange.client.as_deref().copied(), json: &[] };
    match table
        .rules
        .rules
        .decide(request, table.ring())
        .inspect_err(|refusal| count_refusal(&table.rules, refusal))?
    {
        Search::Done(decision) => adopt(exchange, table, &table.rules, head, decision).map(|()| true),
        Search::Needs(_) => Ok(false),
    }
}

/// The rules stay those that the request began with, however long its body takes.
pub async fn by_body<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    head: &mut RequestHead,
) -> Result<(), Stop> {
    let counted = ring.loaded_view()?.table.rules.clone();
    let mut ahead = ReadAhead::new(exchange, head.length);
    loop {
        let query = {
            let view = ring.loaded_view()?;
            let request = Request { head, client: exchange.client.as_deref().copied(), json: &ahead.values };
            let search = counted.rules.decide(request, view.table.ring());
            match search.inspect_err(|refusal| count_refusal(&counted, refusal))? {
                Search::Needs(query) => query,
                Search::Done(decision) => {
                    adopt(exchange, &view.table, &counted, head, decision)?;
                    return Ok(ahead.finish(exchange)?);
                }
            }
        };
        ahead.read(exchange, query).await?;
    }
}

/// Only the first router counts a request by its source and its trial, and handles its session.
#[inline]
fn adopt<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    table: &Table,
    counted: &CountedRules,
    head: &mut RequestHead,
    Decision { aim, key, reason }: Decision,
) -> Result<(), Refusal> {
    (exchange.aim, exchange.key, exchange.reason) = (aim, key, Some(reason));
    exchange.key_epoch = counted.key_epoch;
    if exchange.key.is_empty() {
        exchange.keyless_hash = KeyHash::of_keyless(head, exchange.caller.address().socket.ip());
    }
    if let (Some(told @ Told::Note(..)), Some(own)) = (exchange.told.as_deref(), &table.own) {
        session_as_told(&mut exchange.aim, told, &own.name);
        exchange.replica = route::replica(head, table.policy.replicas)?;
        return Ok(());
    }
    counted.count(reason);
    if reason == Reason::NoKey {
        counted.note_sent_to_any(&table.loaded.name);
    }
    if let Some(sessions) = &counted.rules.sessions {
        sessions.prepare_request(&mut head.fields);
        exchange.has_sessions = true;
    }
    let replica = route::replica(head, table.policy.replicas)?;
    if matches!(exchange.aim, Aim::Owner) {
        exchange.replica = replica;
        if let Some((main, trial)) = table.ring().trial_owners(&exchange.key) {
            table.members[main].stats.trial[0].add(1);
            table.members[trial].stats.trial[1].add(1);
            table.members[main].ring_stats.trial_moved.add(u64::from(main != trial));
        }
    }
    Ok(())
}

#[cold]
fn count_refusal(counted: &CountedRules, refusal: &Refusal) {
    if refusal.code == Code::MissingKey {
        counted.count(Reason::NoKey);
    }
}

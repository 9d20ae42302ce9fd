//! `/ring` and `/lookup`.

use http::{StatusCode, Uri};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::query::parameter;
use super::reply::Problem;
use crate::proxy::Table;

pub fn describe(table: &Table) -> Value {
    let (ring, document) = (table.ring(), table.ring().document());
    let members =
        ring.members().iter().zip(ring.shares()).zip(&table.members).map(|((member, share), served)| {
            json!({
                "name": member.name,
                "address": member.address,
                "weight": member.weight,
                "zone": member.zone,
                "state": member.state,
                "share": share,
                "reachable": served.is_reachable(),
                "ejected": served.is_ejected(),
                "requests": served.stats.requests(),
                "inFlight": served.stats.open_requests(),
            })
        });
    let mut settings = document.settings.written_out();
    // Pins are keys.
    settings.pins = Default::default();
    json!({
        "name": table.loaded.name,
        "generation": document.generation,
        "digest": ring.digest().to_string(),
        "loadedAt": table.loaded.at,
        "member": table.own.as_ref().map(|own| &own.name),
        "settings": settings,
        "routing": ring.routing(),
        "exclusive": ring.full_document().exclusive,
        "rebalance": ring.full_document().rebalance,
        "marks": ring.full_document().handover.marks,
        "members": members.collect::<Vec<_>>(),
    })
}

pub fn lookup(table: &Table, uri: &Uri) -> Result<Value, Problem> {
    let key = parameter(uri, "key").filter(|key| !key.is_empty());
    let key = key.ok_or((StatusCode::BAD_REQUEST, "give a key, as in /lookup?key=user-42".to_owned()))?;
    let ring = table.ring();
    let owner = ring.owner(&key).map(|index| &ring.members()[index]);
    let owner =
        owner.ok_or((StatusCode::SERVICE_UNAVAILABLE, "the ring has no member that owns keys".to_owned()))?;
    let replicas = ring.preference_list(&key).into_iter().map(|index| &ring.members()[index]);
    let previous = ring.previous_owners(&key, Timestamp::now());
    Ok(json!({
        "key": String::from_utf8_lossy(&key),
        "owner": owner.name,
        "address": owner.address,
        "state": owner.state,
        "replicas": replicas.map(|member| json!({"name": member.name, "address": member.address})).collect::<Vec<_>>(),
        "previousOwners": previous.map(|owner| json!({"name": owner.name, "address": owner.address})).collect::<Vec<_>>(),
        "generation": ring.document().generation,
    }))
}

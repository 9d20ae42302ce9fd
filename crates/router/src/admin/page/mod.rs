//! The status page: its files, and the JSON that only its scripts read.

mod arcs;
mod change;
mod picture;
mod transit;

use std::sync::atomic::Ordering::Relaxed;

use http::header::CONTENT_SECURITY_POLICY;
use http::{HeaderValue, StatusCode, Uri};
use serde_json::{Value, json};

pub use self::picture::Pictures;
use super::query::{chosen_ring, parameter};
use super::reply::{Answer, Problem, content, json};
use super::ring;
use crate::proxy::{Shared, Table};

/// Nothing loads from elsewhere, and no text on the page can become a script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, content type and content.
const FILES: [(&str, &str, &str); 13] = [
    ("/", "text/html; charset=utf-8", include_str!("../../../assets/index.html")),
    ("/page/icon.svg", "image/svg+xml", include_str!("../../../assets/icon.svg")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("../../../assets/style.css")),
    ("/page/api.js", SCRIPT, include_str!("../../../assets/api.js")),
    ("/page/change.js", SCRIPT, include_str!("../../../assets/change.js")),
    ("/page/circle.js", SCRIPT, include_str!("../../../assets/circle.js")),
    ("/page/load.js", SCRIPT, include_str!("../../../assets/load.js")),
    ("/page/lookup.js", SCRIPT, include_str!("../../../assets/lookup.js")),
    ("/page/main.js", SCRIPT, include_str!("../../../assets/main.js")),
    ("/page/members.js", SCRIPT, include_str!("../../../assets/members.js")),
    ("/page/sources.js", SCRIPT, include_str!("../../../assets/sources.js")),
    ("/page/transit.js", SCRIPT, include_str!("../../../assets/transit.js")),
    ("/page/view.js", SCRIPT, include_str!("../../../assets/view.js")),
];

pub fn has(path: &str) -> bool {
    path == "/" || path.starts_with("/page/")
}

pub async fn answer(shared: &Shared, pictures: &Pictures, uri: &Uri) -> Result<Answer, Problem> {
    let table = || chosen_ring(shared, uri).map(|(_, table)| table);
    match uri.path() {
        "/page/status" => Ok(json(&status(shared, uri))),
        "/page/picture" => Ok(content("application/json", pictures.of(table()?.loaded.clone()).await?)),
        "/page/arcs" => Ok(json(&member_arcs(&*table()?, uri))),
        "/page/key" => Ok(json(&place_key(&*table()?, uri)?)),
        path => {
            let file = FILES.iter().find(|(known, ..)| *known == path);
            let (_, content_type, body) =
                file.ok_or((StatusCode::NOT_FOUND, "the page has no such file".into()))?;
            let mut answer = content(content_type, *body);
            answer.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
            Ok(answer)
        }
    }
}

/// What changes between two versions of a ring. The page asks every second, so this only reads counters.
fn status(shared: &Shared, uri: &Uri) -> Value {
    let rings = shared.ring_names();
    let (slot, table) = match chosen_ring(shared, uri) {
        Ok(chosen) => chosen,
        Err((_, problem)) => return json!({"rings": rings, "problem": problem, "ring": null}),
    };
    let traffic = table.members.iter().map(|member| {
        json!({
            "reachable": member.is_reachable(),
            "ejected": member.is_ejected(),
            "requests": member.stats.requests(),
            "inFlight": member.stats.open_requests(),
            "load": member.stats.load.get(),
            "chosenInFlight": member.stats.in_flight.get(),
            "errors": member.stats.errors.iter().map(|(_, count)| count).sum::<u64>(),
        })
    });
    let problem = (!slot.is_followed.load(Relaxed)).then(|| {
        let cause = slot.problem().unwrap_or_else(|| "it has not answered yet".into());
        format!("the router cannot get updates to the ring, so this is the last good ring: {cause}")
    });
    let sources =
        table.rules.counts().map(|(source, requests)| json!({"source": source, "requests": requests}));
    let ring = json!({
        "version": table.loaded.at,
        "traffic": traffic.collect::<Vec<_>>(),
        "sources": sources.collect::<Vec<_>>(),
    });
    json!({"rings": rings, "problem": problem, "ring": ring})
}

/// Where one member's positions lie, which the picture of a large ring is too coarse to tell.
fn member_arcs(table: &Table, uri: &Uri) -> Value {
    let name = parameter(uri, "member").unwrap_or_default();
    let member = table.ring().index_of(&String::from_utf8_lossy(&name));
    let layout = table.ring().layout();
    let spans = layout.spans().filter(|span| Some(span.owner) == member);
    json!(arcs::marks(layout.scheme(), spans.map(|span| (span.start, span.end))))
}

/// `/lookup`, and where on the circle the key lies.
fn place_key(table: &Table, uri: &Uri) -> Result<Value, Problem> {
    let mut found = ring::lookup(table, uri)?;
    let key = parameter(uri, "key").unwrap_or_default();
    let scheme = table.ring().layout().scheme();
    let position = scheme.position(&key);
    found["position"] = position.to_string().into();
    found["turn"] = arcs::turn(scheme, position.into()).into();
    found["pinned"] = table.ring().is_pinned(&key).into();
    found["onTrial"] = table.ring().is_in_trial(&key).into();
    Ok(found)
}

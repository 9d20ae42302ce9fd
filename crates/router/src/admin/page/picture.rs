//! All that the page shows of one version of a ring.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use bytes::Bytes;
use http::StatusCode;
use ringward_ring::{Layout, OnMissingKey, Rebalance, Scheme};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::arcs::{exact_arcs, sampled_arcs};
use super::{change, transit};
use crate::admin::reply::Problem;
use crate::source::Loaded;

type Picture = Arc<OnceCell<Bytes>>;

/// The pictures of the rings in use, as JSON. Each is drawn when someone first looks.
#[derive(Default)]
pub struct Pictures(Mutex<Vec<(Weak<Loaded>, Picture)>>);

impl Pictures {
    /// A large ring takes a while, so it is drawn on a blocking thread, where it holds up no probe, and by a
    /// task of its own, so that a browser that gives up does not make the next one start again.
    pub(super) async fn of(&self, loaded: Arc<Loaded>) -> Result<Bytes, Problem> {
        let picture = self.find_or_add(&loaded);
        let drawing = tokio::spawn(async move {
            let draw = || tokio::task::spawn_blocking(move || Bytes::from(draw(&loaded).to_string()));
            picture.get_or_try_init(draw).await.cloned()
        });
        drawing.await.flatten().map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
    }

    fn find_or_add(&self, loaded: &Arc<Loaded>) -> Picture {
        let mut pictures = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        pictures.retain(|(of, _)| of.strong_count() > 0);
        let known = pictures.iter().find(|(of, _)| of.as_ptr() == Arc::as_ptr(loaded));
        known.map(|(_, picture)| picture.clone()).unwrap_or_else(|| {
            let picture = Picture::default();
            pictures.push((Arc::downgrade(loaded), picture.clone()));
            picture
        })
    }
}

fn draw(loaded: &Loaded) -> Value {
    let (ring, document) = (&loaded.ring, loaded.ring.document());
    let trial_shares = ring.trial_layout().map(Layout::shares);
    let members = ring.members().iter().zip(ring.shares()).enumerate().map(|(index, (member, share))| {
        json!({
            "name": member.name,
            "address": member.address,
            "zone": member.zone,
            "weight": member.weight,
            "ready": member.is_ready(),
            "share": share,
            "trialShare": trial_shares.as_ref().map(|shares| shares[index]),
        })
    });
    let trial = ring.trial_layout().map(
        |layout| json!({"scheme": describe(layout.scheme()), "percent": document.settings.trial_percent()}),
    );
    let routing = json!({
        "sessions": ring.routing().sessions.as_ref().map(ToString::to_string),
        "takesKeyless": ring.routing().on_missing_key() == OnMissingKey::Any,
        "keysChanged": loaded.before.as_ref().is_some_and(|before| !before.finds_same_keys(ring.full_document())),
    });
    let exact_arcs = exact_arcs(ring.layout());
    json!({
        "name": loaded.name,
        "version": loaded.at,
        "generation": document.generation.to_string(),
        "digest": ring.digest(),
        "scheme": describe(ring.layout().scheme()),
        "trial": trial,
        "routing": routing,
        "loadMeasure": ring.full_document().rebalance.as_ref().map(Rebalance::by),
        "members": members.collect::<Vec<_>>(),
        "sampled": exact_arcs.is_none(),
        "arcs": exact_arcs.unwrap_or_else(|| sampled_arcs(ring.layout())),
        "change": change::describe(loaded),
        "transit": transit::describe(ring.full_document()),
    })
}

fn describe(scheme: &Scheme) -> String {
    let size = match scheme.table_size {
        0 => format!("{} virtual nodes", scheme.virtual_nodes),
        slots => format!("{slots} slots"),
    };
    format!("{}, {size}, {}", scheme.algorithm, scheme.hash)
}

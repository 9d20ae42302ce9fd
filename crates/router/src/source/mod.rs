//! Where rings come from. Each source hands documents to a [`Loader`], which keeps the last good one.

mod config_map;
mod file;
mod loader;
mod slot;

use std::collections::HashSet;
use std::sync::Arc;

use ringward_ring::{Document, FullDocument, FullParsed};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::error;

use self::config_map::{Cluster, ConfigMapFollower};
use self::file::FileFollower;
use self::loader::Loader;
pub use self::slot::{Loaded, Slot};
use crate::config::{Config, Source};
use crate::error::Error;
use crate::gate::{Gate, Origin};

/// The sources, once they have started.
pub struct Sources {
    pub slots: Vec<Arc<Slot>>,
    /// The API server and the namespace of the first ring, if it comes from there.
    pub first_home: Option<(kube::Client, String)>,
}

/// Loads what is at hand, and adds to `tasks` what follows each source from then on. `gate` is
/// offered each version of the first ring.
pub async fn start(
    config: &Config,
    mut gate: Option<Arc<Gate>>,
    tasks: &mut JoinSet<()>,
) -> Result<Sources, Error> {
    let sources = &config.sources;
    if sources.is_empty() {
        return Err(Error::Source("no ring to serve; give --ring or --ring-file".into()));
    }
    let needs_cluster = sources.iter().any(|source| matches!(source, Source::HashRing { .. }));
    let cluster = needs_cluster.then(|| Cluster::find(config.api_server));
    let (mut slots, mut first_home) = (Vec::new(), None);
    for source in sources {
        let gate = gate.take();
        let loader = match source.clone() {
            Source::File(path) => {
                let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
                let loader = Loader::new(Slot::named_by_document(stem), gate);
                let mut follower = FileFollower::new(path, loader.clone());
                follower.load_first().await.map_err(Error::Source)?;
                tasks.spawn(follower.follow());
                loader
            }
            Source::HashRing { namespace, name, start_from } => {
                let cluster = cluster.clone().unwrap_or_else(|| Err(String::new()));
                let default_namespace = cluster.as_ref().map_or("default", Cluster::namespace);
                let namespace = namespace.unwrap_or_else(|| default_namespace.into());
                let qualified = format!("{namespace}/{name}");
                let has_name =
                    |other: &&Source| matches!(other, Source::HashRing { name: n, .. } if *n == name);
                let shown = if sources.iter().filter(has_name).count() > 1 { &qualified } else { &name };
                let loader = Loader::new(Slot::new(shown.clone(), Some(qualified.clone())), gate);
                let mut copy = start_from.map(|path| FileFollower::new(path, loader.clone()).standing_in());
                if let Some(copy) = &mut copy
                    && (loader.gate.is_none() || cluster.is_err())
                    && let Err(problem) = copy.load_first().await
                {
                    loader.reject(&problem);
                }
                match (cluster, copy) {
                    (Ok(cluster), copy) => {
                        if slots.is_empty() {
                            first_home = Some((cluster.0.clone(), namespace.clone()));
                        }
                        tasks.spawn(
                            ConfigMapFollower::new(cluster, namespace, name, loader.clone()).follow(copy),
                        );
                    }
                    (Err(problem), Some(copy)) => {
                        error!(ring = shown, "using only the --start-from file: {problem}");
                        tasks.spawn(copy.follow());
                    }
                    (Err(problem), None) => return Err(Error::Source(problem)),
                }
                loader
            }
            Source::Channel { name, mut documents } => {
                let loader = Loader::new(Slot::new(name, None), gate);
                loader.set_up(true);
                let first = documents.borrow_and_update().clone();
                loader.load(Origin::File, || Ok(unparsed(first))).await.map_err(Error::Source)?;
                tasks.spawn(follow_channel(documents, loader.clone()));
                loader
            }
        };
        slots.push(loader.slot);
    }
    let mut names = HashSet::new();
    match slots.iter().map(|slot| slot.name()).find(|name| !names.insert(name.to_lowercase())) {
        Some(name) => Err(Error::Source(format!(
            "two rings are called {name:?}; give each ring once, and each ring file a `name` of its own"
        ))),
        None => Ok(Sources { slots, first_home }),
    }
}

async fn follow_channel(mut documents: watch::Receiver<Document>, loader: Loader) {
    while documents.changed().await.is_ok() {
        let document = documents.borrow_and_update().clone();
        if let Err(problem) = loader.load(Origin::File, || Ok(unparsed(document))).await {
            loader.reject(&problem);
        }
    }
}

fn unparsed(document: Document) -> FullParsed {
    FullDocument::from(document).into()
}

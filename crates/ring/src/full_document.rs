//! A ring document with the sections that [`Document`] has no fields for.

use serde::Serialize;

use crate::document::{to_json, within_config_map};
use crate::{Document, Error, Exclusive, Handover, Rebalance, Routing};

/// All of a ring as it is published. A [`Document`] alone gives every key its owner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FullDocument {
    /// The members, and the settings that place keys on them.
    #[serde(flatten)]
    pub document: Document,
    /// How a request's key is found.
    #[serde(skip_serializing_if = "Routing::is_empty")]
    pub routing: Routing,
    /// Set if no two members may work on one key at the same time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exclusive: Option<Exclusive>,
    /// With `exclusive`: which pod may serve which slots now.
    #[serde(skip_serializing_if = "Handover::is_empty")]
    pub handover: Handover,
    /// Set if slots move by measured load. Members then have uneven counts of them on purpose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rebalance: Option<Rebalance>,
    /// The `rebalance` that was removed, while the table returns to even counts at its pace.
    /// [`evolve_full`](crate::evolve_full) sets it, whatever is wanted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evening_out: Option<Rebalance>,
}

impl From<Document> for FullDocument {
    fn from(document: Document) -> Self {
        Self {
            document,
            routing: Routing::default(),
            exclusive: None,
            handover: Handover::default(),
            rebalance: None,
            evening_out: None,
        }
    }
}

impl FullDocument {
    /// The same with this `routing`.
    pub fn with_routing(self, routing: Routing) -> Self {
        Self { routing, ..self }
    }

    /// The same with this `exclusive`.
    pub fn with_exclusive(self, exclusive: Option<Exclusive>) -> Self {
        Self { exclusive, ..self }
    }

    /// The same with this `rebalance`.
    pub fn with_rebalance(self, rebalance: Option<Rebalance>) -> Self {
        Self { rebalance, ..self }
    }

    /// How often the ring needs a [round](crate::balance::Balancer::round), if it needs any.
    pub fn round_seconds(&self) -> Option<u32> {
        self.pace().map(Rebalance::every_seconds)
    }

    pub(crate) fn pace(&self) -> Option<&Rebalance> {
        self.rebalance.as_ref().or(self.evening_out.as_ref())
    }

    /// Checks that a [`Ring`](crate::Ring) can be built from it.
    pub fn validate(&self) -> Result<(), Error> {
        self.document.validate()?;
        self.validate_sections()
    }

    pub(crate) fn validate_sections(&self) -> Result<(), Error> {
        let settings = &self.document.settings;
        self.routing.validate(settings)?;
        self.rebalance.iter().try_for_each(|rebalance| rebalance.validate(settings))?;
        self.evening_out.iter().try_for_each(Rebalance::check).map_err(|error| error.under("eveningOut"))?;
        self.exclusive.as_ref().map_or(Ok(()), |exclusive| exclusive.validate(settings, &self.routing))
    }

    /// Whether every request has the same key in both rings. If not, any request may get another owner, even
    /// where the rings place keys alike.
    pub fn finds_same_keys(&self, other: &Self) -> bool {
        self.routing.key_rules(&self.document.settings) == other.routing.key_rules(&other.document.settings)
    }

    /// As JSON, with one member on each line. With no section, it is the same as [`Document::to_json`].
    pub fn to_json(&self) -> String {
        to_json(self)
    }

    /// The same as [`to_json`](Self::to_json), unless that is more than a ConfigMap holds.
    pub fn to_config_map_json(&self) -> Result<String, Error> {
        within_config_map(self.to_json())
    }

    /// The sections, with a document that says nothing.
    pub(crate) fn sections(&self) -> Self {
        let Self { document: _, routing, exclusive, handover, rebalance, evening_out } = self;
        let document = Document::new("", Default::default(), Vec::new());
        Self {
            document,
            routing: routing.clone(),
            exclusive: exclusive.clone(),
            handover: handover.clone(),
            rebalance: rebalance.clone(),
            evening_out: evening_out.clone(),
        }
    }
}

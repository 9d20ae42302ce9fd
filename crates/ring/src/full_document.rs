//! A ring document with the sections that [`Document`] has no fields for.

use serde::Serialize;

use crate::document::{to_json, within_config_map};
use crate::{Document, Error, Routing};

/// All of a ring as it is published. A [`Document`] alone gives every key its owner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FullDocument {
    /// The members, and the settings that place keys on them.
    #[serde(flatten)]
    pub document: Document,
    /// How a request's key is found.
    #[serde(skip_serializing_if = "Routing::is_empty")]
    pub routing: Routing,
}

impl From<Document> for FullDocument {
    fn from(document: Document) -> Self {
        Self { document, routing: Routing::default() }
    }
}

impl FullDocument {
    /// The same with this `routing`.
    pub fn with_routing(self, routing: Routing) -> Self {
        Self { routing, ..self }
    }

    /// Checks that a [`Ring`](crate::Ring) can be built from it.
    pub fn validate(&self) -> Result<(), Error> {
        self.document.validate()?;
        self.validate_sections()
    }

    pub(crate) fn validate_sections(&self) -> Result<(), Error> {
        self.routing.validate(&self.document.settings)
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

    /// What the sections add to the length of the document's JSON.
    pub(crate) fn section_bytes(&self) -> usize {
        let empty = Self::from(Document::new("", Default::default(), Vec::new()));
        let bare = empty.to_json().len();
        empty.with_routing(self.routing.clone()).to_json().len() - bare
    }
}

//! The settings' enums as the words that documents use.

use std::fmt;
use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::{Algorithm, HashFunction, Identity, LoadMeasure, OnMissingKey, OnUnavailable, RequestPart};

/// Prints and parses an enum by the words that serde gives it.
macro_rules! spelled_as_in_documents {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }

        impl FromStr for $name {
            type Err = serde::de::value::Error;

            fn from_str(word: &str) -> Result<Self, Self::Err> {
                Self::deserialize(word.into_deserializer())
            }
        }
    )*};
}
spelled_as_in_documents!(
    Algorithm,
    HashFunction,
    Identity,
    LoadMeasure,
    OnUnavailable,
    OnMissingKey,
    RequestPart
);

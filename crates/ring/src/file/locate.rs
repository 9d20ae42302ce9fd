//! Finds the line of a field. The parsers give a line only with an error, so this provokes one at the field.

use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

/// Fails at the value of a path such as `members[2].weight`, and succeeds if there is no such value.
#[derive(Clone, Copy)]
pub(super) struct FailAt<'a>(pub(super) &'a str);

impl<'a> FailAt<'a> {
    /// The path's first key or index, and the rest of it.
    fn split<E: Error>(self) -> Result<(&'a str, Self), E> {
        let path = self.0.trim_start_matches(['.', '[', ']']);
        if path.is_empty() {
            return Err(E::custom("here"));
        }
        let (step, rest) = path.split_at(path.find(['.', '[', ']']).unwrap_or(path.len()));
        Ok((step, Self(rest)))
    }
}

impl<'de> DeserializeSeed<'de> for FailAt<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

/// Tells whether a key is the wanted one. At the path's end it fails instead, since the value may be on a later line.
struct Key<'a> {
    wanted: &'a str,
    is_last: bool,
}

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<bool, E> {
        if key == self.wanted && self.is_last { Err(E::custom("here")) } else { Ok(key == self.wanted) }
    }
}

/// A scalar is left to the default methods, which fail.
impl<'de> Visitor<'de> for FailAt<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map or a list")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let (wanted, rest) = self.split()?;
        while let Some(is_wanted) = map.next_key_seed(Key { wanted, is_last: rest.0.is_empty() })? {
            if is_wanted {
                map.next_value_seed(rest)?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let (index, rest) = self.split()?;
        for _ in 0..index.parse().unwrap_or(0usize) {
            list.next_element::<IgnoredAny>()?;
        }
        list.next_element_seed(rest)?;
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(())
    }
}

//! YAML in and out. This is the only caller of serde_yaml, so that the crate can be replaced in one place.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde::{Deserializer, Serialize};

use super::size;
use crate::{Error, ErrorKind};

/// What aliases may add to a text, in values and bytes of strings.
const MAX_ALIAS_GROWTH: usize = 1 << 20;

/// Reads one document.
pub fn from_str<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    read_with(text, PhantomData)
}

/// Reads every document of a stream. An empty one reads as null.
pub fn from_stream<T: DeserializeOwned>(text: &str) -> Result<Vec<T>, Error> {
    check_cost(text)?;
    serde_yaml::Deserializer::from_str(text)
        .map(|document| T::deserialize(document).map_err(malformed))
        .collect()
}

/// Writes one document, with no `---` before it.
pub fn to_string<T: Serialize + ?Sized>(value: &T) -> Result<String, Error> {
    serde_yaml::to_string(value).map_err(malformed)
}

pub(super) fn read_with<'a, S: DeserializeSeed<'a>>(text: &'a str, seed: S) -> Result<S::Value, Error> {
    check_cost(text)?;
    seed.deserialize(serde_yaml::Deserializer::from_str(text)).map_err(|error| {
        // The parser hands on what it read before a syntax error, so that a field can seem to be
        // missing or of the wrong type. The syntax error is the cause.
        match serde_yaml::from_str::<de::IgnoredAny>(text) {
            Ok(_) => malformed(error),
            Err(syntax_error) if syntax_error.to_string().contains("more than one document") => Error::new(
                ErrorKind::Malformed,
                "there are several YAML documents, divided by `---`; give each a file of its own",
            ),
            Err(syntax_error) => with_hint(malformed(syntax_error), text),
        }
    })
}

/// Names what the parser's words do not, when text was pasted from a web page or indented with tabs.
fn with_hint(error: Error, text: &str) -> Error {
    let number = error.line().unwrap_or(1);
    let line = text.lines().nth(number - 1).unwrap_or_default();
    if line.trim_start_matches(' ').starts_with('\t') {
        error.with_fix("YAML is indented with spaces, not tabs")
    } else if line.starts_with("```") {
        error.with_fix("remove the Markdown fence")
    } else if text.lines().take(number).skip(number.saturating_sub(2)).any(|line| line.contains('\u{a0}')) {
        error.with_fix(
            "there is a no-break space on this line or the one before, which YAML does not treat as a space; replace it",
        )
    } else {
        error
    }
}

fn malformed(error: serde_yaml::Error) -> Error {
    Error::from_parser(&error, error.location().map(|place| (place.line(), place.column())))
}

/// Refuses a small text that would take long to read or much memory to hold.
fn check_cost(text: &str) -> Result<(), Error> {
    size::check_yaml(text)?;
    if !(text.contains('&') && text.contains('*')) {
        return Ok(());
    }
    let left = Cell::new(Some(2 * text.len() + MAX_ALIAS_GROWTH));
    // Other errors are left to the real reading, which knows what it expects.
    let failure = serde_yaml::Deserializer::from_str(text)
        .find_map(|document| Budget(&left).deserialize(document).err());
    if left.get().is_none() || failure.is_some_and(|error| error.to_string().contains("repetition limit")) {
        return Err(Error::new(ErrorKind::TooLarge, "YAML aliases expand too far; write the values out"));
    }
    Ok(())
}

/// Visits a document with its aliases expanded, and fails when what is left runs out.
#[derive(Clone, Copy)]
struct Budget<'a>(&'a Cell<Option<usize>>);

impl Budget<'_> {
    fn spend<E: de::Error>(self, cost: usize) -> Result<(), E> {
        self.0.set(self.0.get().and_then(|left| left.checked_sub(cost)));
        self.0.get().map(drop).ok_or_else(|| E::custom("over budget"))
    }
}

impl<'de> DeserializeSeed<'de> for Budget<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        self.spend(1)?;
        deserializer.deserialize_any(self)
    }
}

macro_rules! cost_nothing_more {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E>(self $(, _: $type)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for Budget<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    cost_nothing_more!(
        visit_unit(),
        visit_none(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_i128(i128),
        visit_u128(u128),
        visit_f64(f64)
    );

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while map.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        tagged.variant_seed(self)?.1.newtype_variant_seed(self)
    }
}

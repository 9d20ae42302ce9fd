//! Tells a ring that an operator wrote from one that somebody edited.
//!
//! Beside each ring, in the same write, goes an annotation with the HashRing's UID, the generation and a
//! checksum. An edit breaks the checksum, and an old copy that is put back has a lower generation. This
//! guards against accidents; RBAC decides who may write.

use std::sync::Arc;

use kube::api::ObjectMeta;

/// The annotation that holds the seal.
pub const SEAL_ANNOTATION: &str = "ringward.dev/seal";
/// Tells a ring that was restored from one that was copied out of another namespace. Older rings lack it.
pub const NAMESPACE_ANNOTATION: &str = "ringward.dev/namespace";

/// A ring just as an operator wrote it.
#[derive(Clone, Debug, PartialEq)]
pub struct Sealed {
    /// The UID of its HashRing.
    pub ring_uid: String,
    /// Its generation.
    pub generation: u64,
    /// Its `ring.json`.
    pub text: Arc<str>,
}

impl Sealed {
    /// `None` unless the annotation was made for exactly this text.
    pub fn check(meta: &ObjectMeta, text: &Arc<str>) -> Option<Self> {
        let annotation = meta.annotations.as_ref()?.get(SEAL_ANNOTATION)?;
        let mut parts = annotation.split('/');
        let ring_uid = parts.next()?.to_owned();
        let sealed = Self { ring_uid, generation: parts.next()?.parse().ok()?, text: text.clone() };
        (sealed.annotation() == *annotation).then_some(sealed)
    }

    /// The value of [`SEAL_ANNOTATION`].
    pub fn annotation(&self) -> String {
        let label = format!("{}/{}", self.ring_uid, self.generation);
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(label.as_bytes());
        checksum.update(self.text.as_bytes());
        format!("{label}/{:08x}", checksum.finalize())
    }

    /// Whether it is another ring than `known`, and not an older one.
    pub fn supersedes(&self, known: &Self) -> bool {
        self.generation >= known.generation && self != known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn annotated(seal: String) -> ObjectMeta {
        ObjectMeta { annotations: Some([(SEAL_ANNOTATION.to_owned(), seal)].into()), ..ObjectMeta::default() }
    }

    #[test]
    fn any_edit_breaks_the_seal() {
        let sealed = Sealed { ring_uid: "uid".into(), generation: 7, text: "{}".into() };
        assert_eq!(Sealed::check(&annotated(sealed.annotation()), &sealed.text), Some(sealed.clone()));
        assert_eq!(Sealed::check(&annotated(sealed.annotation()), &"{ }".into()), None);
        assert_eq!(Sealed::check(&annotated(sealed.annotation().replace("/7/", "/8/")), &sealed.text), None);
        assert_eq!(Sealed::check(&annotated("nonsense".into()), &sealed.text), None);
        assert_eq!(Sealed::check(&ObjectMeta::default(), &sealed.text), None);
    }
}

//! Which rings depend on which objects of one kind.

use std::collections::{HashMap, HashSet};

#[derive(Default)]
pub(super) struct Dependents {
    rings_of_object: HashMap<String, Vec<String>>,
    objects_of_ring: HashMap<String, HashSet<String>>,
}

impl Dependents {
    pub fn of(&self, object: &str) -> &[String] {
        self.rings_of_object.get(object).map_or(&[], Vec::as_slice)
    }

    /// From now on `ring` depends on these objects alone, whether or not they exist.
    pub fn set<'a>(&mut self, ring: &str, objects: impl IntoIterator<Item = &'a str>) {
        let wanted: HashSet<&str> = objects.into_iter().collect();
        let mut held = self.objects_of_ring.remove(ring).unwrap_or_default();
        for object in held.extract_if(|object| !wanted.contains(object.as_str())) {
            let Some(rings) = self.rings_of_object.get_mut(&object) else { continue };
            rings.retain(|other| other != ring);
            if rings.is_empty() {
                self.rings_of_object.remove(&object);
            }
        }
        for object in wanted {
            if !held.contains(object) {
                held.insert(object.to_owned());
                self.rings_of_object.entry(object.to_owned()).or_default().push(ring.to_owned());
            }
        }
        if !held.is_empty() {
            self.objects_of_ring.insert(ring.to_owned(), held);
        }
    }
}

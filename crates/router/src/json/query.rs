//! What a scanner looks for.

/// A JSON Pointer (RFC 6901), and how much of its value is wanted.
#[derive(Debug)]
pub struct Query {
    pub(super) steps: Vec<Step>,
    pub(super) max_bytes: usize,
}

#[derive(Debug)]
pub(super) struct Step {
    pub name: Vec<u8>,
    /// What the name means in an array.
    pub index: Option<usize>,
}

impl Query {
    pub fn new(pointer: &str, max_bytes: usize) -> Self {
        let step = |escaped: &str| {
            let name = escaped.replace("~1", "/").replace("~0", "~");
            let index = name.parse().ok().filter(|index: &usize| index.to_string() == name);
            Step { name: name.into_bytes(), index }
        };
        Self { steps: pointer.split('/').skip(1).map(step).collect(), max_bytes }
    }
}

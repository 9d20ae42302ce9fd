//! The router's HTTP/1, its JSON scanner and their checks, compiled with nothing else of the router.

#[path = "../../../crates/router/src/http1/tests/checks.rs"]
mod checks;
#[path = "../../../crates/router/src/http1/mod.rs"]
pub mod http1;
#[path = "../../../crates/router/src/json/mod.rs"]
pub mod json;
#[path = "../../../crates/router/src/json/tests/checks.rs"]
mod json_checks;

pub use checks::Kind;

/// The first two bytes of `input` say how the rest is split.
pub fn fuzz(kind: Kind, input: &[u8]) {
    if let Some((piece_sizes, bytes)) = input.split_at_checked(2) {
        checks::check(kind, bytes, piece_sizes);
    }
}

/// Two bytes say how the text is split, and one how much of the value is wanted. A line with the pointer follows.
pub fn fuzz_json(input: &[u8]) {
    let [first, second, max_bytes, rest @ ..] = input else { return };
    let Some(line_end) = rest.iter().position(|byte| *byte == b'\n') else { return };
    let max_bytes = if (1..32).contains(max_bytes) { usize::from(*max_bytes) } else { usize::MAX };
    let pointer = String::from_utf8_lossy(&rest[..line_end]);
    json_checks::check(&pointer, max_bytes, &rest[line_end + 1..], &[*first, *second]);
}

//! Each side of the protocol alone, on a clock that the test holds. The `model` tests run them together.

mod operator;
mod sidecar;
mod support;

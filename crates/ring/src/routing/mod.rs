//! The `routing` section: how a request's key is found, and where a request with none goes.

mod network;
mod pattern;
mod section;
mod source;
mod validate;

pub use self::network::Network;
pub use self::pattern::Pattern;
pub use self::section::{OnMissingKey, Routing, Sessions};
pub use self::source::{KeySource, RequestPart};

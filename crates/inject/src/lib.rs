//! Adds the Ringward sidecar to the pods of a YAML or JSON text, as the chart's admission policy would.
//!
//! ```
//! let pod = "kind: Pod\nmetadata: {labels: {ringward.dev/inject: cache}}\nspec:\n  containers: []\n";
//! let mut output = Vec::new();
//! let injector = ringward_inject::Injector::new("ringward:0.2.0", "IfNotPresent");
//! assert_eq!(injector.inject(pod, &mut output, |_| {})?, 1);
//! assert!(String::from_utf8(output)?.contains("--ring=cache"));
//! # anyhow::Ok(())
//! ```
//!
//! The sidecar is spliced into the text. Writing a document out again would drop its comments, and could
//! change what Kubernetes reads from values such as `0644` and `"on"`.

mod dialect;
mod documents;
mod injector;
mod node;
mod options;
mod parse;
mod pods;
mod resources;
mod sidecar;
mod splice;

pub use injector::{Injector, Remark};
pub use options::LABEL;

//! How Ringward finds and connects to the Kubernetes API server, and when it retries.
//!
//! ```
//! use std::time::Duration;
//!
//! let mut backoff = ringward_kube::Backoff::new(Duration::from_millis(100), Duration::from_secs(2));
//! assert!(backoff.next_wait(None) <= Duration::from_millis(100));
//!
//! let retry_after = Duration::from_secs(7);
//! assert!(backoff.next_wait(Some(retry_after)) >= retry_after);
//! ```

mod backoff;
mod client;
mod config;
pub mod member_lease;
mod proxy;
pub mod seal;

pub use backoff::Backoff;
pub use client::{client, retry_after};
pub use config::{infer_config, load_config};

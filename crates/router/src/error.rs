//! Why a router did not start.

use std::io;
use std::net::SocketAddr;

/// Why a router did not start. Once started, it reports failures and carries on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A port could not be opened.
    #[error("cannot listen on {address}: {cause}; free that address or give another with {flag}")]
    Listen {
        /// The address asked for.
        address: SocketAddr,
        /// The flag that sets it.
        flag: &'static str,
        /// What the system said.
        cause: io::Error,
    },
    /// A ring source is unusable.
    #[error("{0}")]
    Source(String),
    /// A certificate or key is unusable.
    #[error("{0}")]
    Tls(String),
    /// A worker thread could not be made.
    #[error("cannot start a worker thread: {0}; lower --threads")]
    Thread(io::Error),
}

/// An error and its causes on one line, since libraries keep the useful part at the bottom.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    let mut source = error.source();
    while let Some(cause) = source {
        let cause_text = cause.to_string();
        if !text.contains(&cause_text) {
            text = format!("{text}: {cause_text}");
        }
        source = cause.source();
    }
    text
}

//! The Ringward router: follows one or more rings and forwards each request to the owner of its key.
//!
//! ```no_run
//! use ringward_router::{Config, Router, Source};
//!
//! # async fn example() -> Result<(), ringward_router::Error> {
//! let router = Router::start(Config::new(vec![Source::File("ring.yaml".into())])).await?;
//! println!("listening on {}", router.listen_address());
//! router.shutdown().await;
//! # Ok(())
//! # }
//! ```

mod admin;
mod config;
mod error;
mod explain;
mod gate;
mod handover;
mod http1;
mod inbound;
mod json;
mod messages;
mod net;
mod outbound;
mod proxy;
mod route;
mod server;
mod source;
mod transport;

pub use config::{
    Config, EjectionPolicy, KeyPair, Limits, ListenerTls, MemberSidecar, MemberTls, Source, Timeouts,
};
pub use error::Error;
pub use explain::{Explanation, Refused, SampleRequest, explain};
pub use server::Router;

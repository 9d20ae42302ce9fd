//! The step, driven by a simulated API server and clock.

mod api_server;
mod backups;
mod members;
mod properties;
mod routing;
mod trouble;
mod world;

//! The step, driven by a simulated API server and clock.

mod api_server;
mod backups;
mod exclusive;
mod leases;
mod members;
mod properties;
mod rebalance;
mod routing;
mod sidecars;
mod trouble;
mod world;

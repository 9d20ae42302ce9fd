//! The step, driven by a simulated API server and clock.

mod api_server;
mod apply_order;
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

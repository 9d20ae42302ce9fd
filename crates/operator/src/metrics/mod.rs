//! The operator's Prometheus metrics.

mod all;
mod balance;
mod exclusive;
mod series;

pub(crate) use self::all::Metrics;

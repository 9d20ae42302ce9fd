//! The planner, through its public interface and on a clock that the tests move.

mod membership;
mod properties;
mod rollouts;
mod routing;
mod world;

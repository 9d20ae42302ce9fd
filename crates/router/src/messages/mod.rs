//! Where one message of a stream ends and the next begins. Bytes go in, in pieces of any size, and none are kept.

mod envelopes;
mod events;
mod position;
mod rpc;
#[cfg(test)]
mod tests;
mod web_text;
mod websocket;

pub use position::{Format, Place, Position};
pub use rpc::{Rpc, media_type};
pub use websocket::{GOING_AWAY, SERVICE_RESTART, close_frame};

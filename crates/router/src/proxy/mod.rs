//! One exchange: from a request's key to a member, and the member's response back. Start at [`handle`].

mod access_log;
mod answer;
mod assign;
mod attempt;
mod caller;
mod decide;
mod exchange;
mod forward;
mod handle;
mod headers;
mod health;
mod hold;
mod key_memory;
mod key_moved;
mod member;
mod read_ahead;
mod reasons;
mod relay;
mod replay;
mod shared;
mod stats;
mod table;
mod tracked;
mod tunnel;
mod upload;
mod view;
mod websocket;

pub use caller::{Caller, CallerAddress};
pub use handle::{handle, refuse};
pub use member::Member;
pub use shared::Shared;
pub use stats::{Count, ErrorCounts, LATENCY_BOUNDS, MemberStats};
pub use table::{ServedRing, Table};
pub use view::Proxy;

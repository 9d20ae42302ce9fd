//! Sockets and timers, as both sides of the proxy use them.

mod ack_timeout;
mod alarm;
mod outbox;
mod record;
mod stream;
mod wire;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

pub use alarm::Alarm;
pub use outbox::run_outbox;
use socket2::{Domain, Socket, TcpKeepalive, Type};
pub use stream::Stream;
pub use wire::{Wire, WireIo};

use crate::Limits;

/// The kernel lowers this to its own limit.
const BACKLOG: i32 = 8192;

/// Opens a port. Accepted sockets inherit its options, which saves system calls on each connection.
pub fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    if !address.ip().is_loopback() {
        // Finds callers whose host has vanished.
        let probes = TcpKeepalive::new().with_time(Duration::from_secs(60));
        socket.set_tcp_keepalive(&probes.with_interval(Duration::from_secs(10)))?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    let listener = TcpListener::from(socket);
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

/// Whether this process or machine has run out of something, which is no fault of the other end.
pub fn is_exhaustion(error: &io::Error) -> bool {
    use rustix::io::Errno;
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM))
}

/// How much of one HTTP/2 stream the router takes in before the other side has read it.
pub const STREAM_WINDOW: u32 = 256 * 1024;

/// The most that hyper buffers of an HTTP/1 connection in each direction. A head has to fit.
pub fn buffer_size(limits: &Limits) -> usize {
    (limits.header_bytes as usize).max(256 * 1024)
}
